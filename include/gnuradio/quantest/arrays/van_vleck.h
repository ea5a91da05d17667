// The Van Vleck correction for any ADC: from the mean and covariance of quantized rails to those of
// the Gaussian rails behind them. With signs and no offset it is the arcsine law.
//
// A rail reads as the midpoint w(x) of its cell. By Mehler's formula, two standard normal inputs
// with the correlation rho give the covariance sum over n >= 1 of c_n c'_n rho^n, where c_n are the
// coefficients of w in the orthonormal Hermite polynomials. That rises with rho, and is inverted.
#pragma once

#include <gnuradio/quantest/core/quantizer.h>

#include <vector>

namespace quantest {

// A Gaussian input whose midpoints have the observed mean and variance.
struct GaussianRail {
  double offset = 0, deviation = 1;
  bool has_scale = true;     // false if the ADC shows only signs, which any deviation would give
  double bussgang_gain = 1;  // c_1, for a unit of deviation
};

class VanVleck {
 public:
  // The ADC of each rail, or null for a rail that is not quantized. They must outlive this.
  explicit VanVleck(std::vector<const Quantizer*> quantizers);

  // `covariance` and `correlation` are (rail, rail). Each call starts from the last one's result.
  void correct(const double* means, const double* covariance, double* correlation);

  const std::vector<GaussianRail>& rails() const { return rails_; }

 private:
  void expand(size_t rail, size_t terms);

  std::vector<const Quantizer*> quantizers_;
  std::vector<GaussianRail> rails_;
  std::vector<std::vector<double>> series_;  // each rail's c_1, c_2, ...
  std::vector<double> last_correlation_, roots_;
};

}  // namespace quantest
