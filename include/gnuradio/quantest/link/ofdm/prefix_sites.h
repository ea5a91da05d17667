// The cyclic prefix as a second look at some of a symbol's samples.
#pragma once

#include <gnuradio/quantest/link/ofdm/sample_sites.h>

namespace quantest::ofdm {

// Where no echo of a neighbouring symbol reaches, the samples just outside the FFT window repeat
// those at its other end. The frequency offset has turned them, so the ADC cuts them elsewhere, and
// with few bits they tell almost as much as new samples.
class PrefixSites {
 public:
  // `profile` has each tap's share of the power. With the first tap alone, the window would begin
  // `window` samples into the symbol.
  PrefixSites(const Format& format, const std::vector<float>& profile, int window);

  // How much later the seams lie than the taps suggest, from where the samples match their twins.
  // A transmit antenna's cyclic shift moves the taps alone. The first window begins at `first`.
  int seam_shift(const Recordings& recordings, ptrdiff_t first, size_t symbols,
                 double frequency_offset) const;

  bool empty() const { return positions_.empty(); }
  // In cycles a sample: the offset that the window's carrier has, and the best estimate.
  void set_frequency(double in_window, double frequency_offset);
  // The repeats around the window that begins at `first`.
  CellBounds read(SampleSites& sites, const Recording& recording, ptrdiff_t first,
                  double scale) const;
  // Takes them into `observed` and its `variance`, as `SampleSites::observe` left those for `x`.
  // Returns the new variance. Each repeat has its own noise, of variance `noise`.
  float observe(SampleSites& sites, const CellBounds& cells, const Prediction& x, float noise,
                Complex* observed, float variance);

 private:
  int twin(size_t i) const { return (positions_[i] + length_) % length_; }  // within the window

  int length_, symbol_length_;
  std::vector<int> positions_;  // from the start of the window
  float interference_ = 0;      // from the neighbours, relative to the signal
  std::vector<Complex> carrier_, predicted_, observed_;
};

}  // namespace quantest::ofdm
