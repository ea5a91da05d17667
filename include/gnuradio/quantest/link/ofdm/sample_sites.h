// The time side of the receiver: what a run of ADC samples says about the signal before the ADC.
#pragma once

#include <gnuradio/quantest/core/pooled_sites.h>
#include <gnuradio/quantest/link/ofdm/format.h>

namespace quantest::ofdm {

// The ADC sees  carrier[n] * x[n] + dc_offset,  with x ~ CN(predicted[n], variance).
struct Prediction {
  const Complex* carrier;
  Complex dc_offset;
  const Complex* predicted;
  float variance;
};

// One of these serves every run of a frame at one antenna.
class SampleSites {
 public:
  static constexpr double kOutlierFalseAlarm = 2.2e-3;  // for each sample

  explicit SampleSites(const Quantizer* quantizer) : quantizer_(quantizer) {}

  // `count` samples from `first` on, in units of `scale`. Those outside the recording are missing.
  CellBounds read(const Recording& recording, ptrdiff_t first, size_t count, double scale);

  // The mean and RMS deviation of a Gaussian that fits the samples. Signs alone give any scale.
  void fit_gaussian(const Recording& recording, ptrdiff_t first, size_t count, Complex& scaled_mean,
                    double& scale);

  // Writes `observed` and returns w, such that observed = x + CN(0, w) stands in for the cells.
  float observe(const CellBounds& cells, const Prediction& x, Complex* observed);

  // Makes samples count as missing if their cells lie far from the prediction, unless more than
  // `most` do. Returns their number.
  size_t drop_outliers(CellBounds& cells, const Prediction& x, size_t most);

 private:
  void load(const Recording& recording, ptrdiff_t first, size_t count);
  void match(const CellBounds& cells, const Prediction& x);

  const Quantizer* quantizer_;
  std::vector<Complex> levels_;
  std::vector<float> gains_;
  ObservedCells cells_;
  PooledSites sites_;
};

}  // namespace quantest::ofdm
