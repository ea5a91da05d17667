// The channel as a filter: its regressors in the preamble, and the solve for its taps.
#pragma once

#include <gnuradio/quantest/link/ofdm/format.h>

namespace quantest::ofdm {

// Tap l of each transmitter has the delay l - lead() samples. The taps span the cyclic prefix and
// a margin on both sides, for filters and for timing error. Only the rows() preamble samples from
// first_row() on are used, since the others also hold what came before or after it.
class TapModel {
 public:
  // `delay_spread` stands in for the prefix, if it is longer.
  explicit TapModel(Format format, size_t delay_spread = 0);

  const Format& format() const { return format_; }
  size_t taps() const { return taps_; }
  size_t lead() const { return lead_; }
  size_t unknowns() const { return taps_ * format_.transmitters; }
  size_t rows() const { return format_.preamble_length() - taps_ + 1; }
  ptrdiff_t first_row() const { return taps_ - 1 - lead_; }
  double power(size_t transmitter) const { return power_[transmitter]; }    // mean, over the rows
  double centre(size_t transmitter) const { return centre_[transmitter]; }  // of energy, as a row

  // One transmitter's preamble through its taps, and the adjoint for all transmitters.
  void predict(size_t transmitter, const Complex* taps, Complex* samples) const;
  void correlate(const Complex* samples, Complex* correlation) const;

  // The Gaussian posterior of one antenna's taps, whose precision matrix is
  //
  //   preamble_weight * (the regressors' Gram matrix) + (a Toeplitz term) + diag(1 / prior).
  //
  // The term for tap l of transmitter t and tap k of u is lags[t][u][(l - k) mod fft_length];
  // `lags` may be null. `precision_mean` is that matrix times the mean.
  void solve(double preamble_weight, const Complex* lags, const float* prior,
             const Complex* precision_mean, Complex* mean, float* variance) const;

 private:
  const Complex* regressor(size_t unknown) const;

  Format format_;
  size_t taps_, lead_;
  std::vector<double> power_, centre_;
  std::vector<std::complex<double>> gram_;  // the lower triangle, column by column
};

}  // namespace quantest::ofdm
