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
  // The length of a steady preamble whose energy is spread as widely, in rows.
  double duration(size_t transmitter) const { return duration_[transmitter]; }
  const Complex* regressor(size_t unknown) const;

  // From now on, what arrives from each transmitter turns at its own frequency, in cycles a sample,
  // with no phase at its centre.
  void set_offsets(const std::vector<double>& offsets);

  // One transmitter's preamble through its taps, and the adjoint for all transmitters.
  void predict(size_t transmitter, const Complex* taps, Complex* samples) const;
  void correlate(const Complex* samples, Complex* correlation) const;

  // The precision matrix of one antenna's taps, whose lower triangle is given column by column:
  //
  //   preamble_weight * (the regressors' Gram matrix) + tone_weight * Toeplitz + diag(1 / prior).
  //
  // The Toeplitz term for tap l of transmitter t and tap k of u is lags[pair][(l - k) mod
  // fft_length]. `lags` may be empty.
  std::vector<std::complex<double>> precision(double preamble_weight, double tone_weight,
                                              const std::vector<Complex>& lags,
                                              const float* prior) const;

 private:
  void fill_gram(size_t t, size_t u);

  Format format_;
  size_t taps_, lead_;
  std::vector<double> power_, centre_, duration_, offsets_;
  std::vector<Complex> turns_;              // (transmitter, row), or empty without offsets
  std::vector<std::complex<double>> gram_;  // the lower triangle, column by column
};

}  // namespace quantest::ofdm
