// The time side of the receiver: what a run of ADC samples says about the signal before the ADC.
#pragma once

#include <gnuradio/quantest/core/quantizer.h>
#include <gnuradio/quantest/link/ofdm/format.h>

namespace quantest::ofdm {

// The ADC sees  carrier[n] * x[n] + dc_offset,  with x the signal and its noise.
struct Mixer {
  const Complex* carrier;
  Complex dc_offset;
};

// One antenna's samples, each kept as the cell that it fell in. Samples that are outside the
// recording, not finite or no level of the quantizer count as missing.
class SampleCells {
 public:
  // Takes `count` samples from `first` on, in units of `scale`. A null quantizer means none.
  SampleCells(const Recording& recording, ptrdiff_t first, size_t count, const Quantizer* quantizer,
              double scale);

  // The mean and RMS deviation of a Gaussian that fits the samples. Signs alone give any scale.
  static void fit_gaussian(const Recording& recording, ptrdiff_t first, size_t count,
                           const Quantizer* quantizer, Complex& scaled_mean, double& scale);

  // The E-step, as expectation propagation needs it. Given x ~ CN(predicted, variance), writes
  // `observed` and returns w, such that observed = x + CN(0, w) has the same effect as the cells:
  //
  //   observed = predicted + (E[x | cell] - predicted) / (1 - k),   w = variance * k / (1 - k),
  //
  // with k the mean of Var[x | cell] / variance.
  float observe(const Mixer& mixer, const Complex* predicted, float variance,
                Complex* observed) const;

  // Makes samples count as missing if their cells lie far from such a prediction, unless more
  // than `most` do. Returns their number.
  size_t drop_outliers(const Mixer& mixer, const Complex* predicted, float variance, size_t most);

 private:
  struct Moments;
  Moments& moments(const Mixer& mixer, const Complex* predicted, float rail_std) const;

  size_t count_;
  bool quantized_;
  std::vector<float> lower_, upper_;  // I and Q in turn; equal where there is no quantizer
};

}  // namespace quantest::ofdm
