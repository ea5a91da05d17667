// The part of a transmitter's distortion that follows from its own signal.
#pragma once

#include <gnuradio/quantest/link/ofdm/symbol_tones.h>

#include <array>

namespace quantest::ofdm {

// With x the signal in time and u = |x|^2 over its mean, a bent amplifier behind a modulator with
// an IQ imbalance sends
//
//   x + a[0] (u - 2) x + a[1] (u^2 - 6 u + 6) x + a[2] conj(x).
//
// For a Gaussian x these terms are orthogonal to x and to each other (Laguerre polynomials), so
// each coefficient has a fit of its own. The expectation of a term, given uncertain points, is the
// same polynomial of their posterior mean, centred on that mean's own power.
class TransmitterFit {
 public:
  static constexpr size_t kTerms = 3;

  // One symbol's terms and their weighted sum, on its bins in use.
  struct Terms {
    std::vector<Complex> terms, sum;
  };

  explicit TransmitterFit(const Format& format);

  // Expands a symbol's posterior, and takes its evidence. Its cavities lack `symbol.sum`.
  void measure(const SymbolTones::Posterior& posterior, Terms& symbol);
  // Fits the coefficients to all that was measured since the last call.
  void refit();
  void update_sum(Terms& symbol) const;

 private:
  void expand(const SymbolTones::Posterior& posterior, std::vector<Complex>& terms);

  const Format& format_;
  Fft forward_, inverse_;  // at twice the rate, so that the products do not alias into the band
  Aligned<Complex> tones_, signal_, product_, spectrum_;
  std::array<Complex, kTerms> coefficients_{};
  std::array<Score<std::complex<double>>, kTerms> scores_{};
};

}  // namespace quantest::ofdm
