// Interferers that reach all antennas, as extra streams of white Gaussian symbols.
#pragma once

#include <gnuradio/quantest/link/ofdm/format.h>

namespace quantest::ofdm {

// The antennas' noise is A u + w, where u is CN(0, I) and w is independent between them.
//
// Let u' be the posterior mean of u in some values y. Then y - A u' with the variances of w,
// together with u' in unit noise, holds all that y does. So `separate` turns the problem into one
// in independent noise, with a further antenna for each interferer.
class Interference {
 public:
  // Learns A by factor analysis, with its rank from the channel estimator's test. `residuals` is
  // (antenna, sample), and the variance of each antenna's w is at least its `floor`.
  void fit(const std::vector<Complex>& residuals, const std::vector<float>& floor,
           double independent);
  void set_variances(const std::vector<float>& variances);  // of w

  size_t rank() const { return rank_; }
  const std::vector<Complex>& factor() const { return factor_; }
  float power(size_t antenna) const;
  // The share of an antenna's own w that `separate` takes away.
  float absorbed(size_t antenna) const;
  // `values` has rows of `length`: one for each antenna, then room for each interferer.
  void separate(Complex* values, size_t length) const;

 private:
  void refit(const std::vector<Complex>& residuals, const Complex* symbols,
             const std::vector<float>& floor);

  size_t antennas_ = 0, rank_ = 0;
  std::vector<float> variances_;
  std::vector<Complex> factor_, filter_;          // (interferer, antenna): A, and what gives u'
  std::vector<std::complex<double>> covariance_;  // of u given y
};

}  // namespace quantest::ofdm
