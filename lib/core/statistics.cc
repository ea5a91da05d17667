#include <gnuradio/quantest/core/statistics.h>

#include <stdexcept>

namespace quantest {
namespace {

constexpr double kTolerance = 1e-15;

// log(x^a exp(-x) / Gamma(a)): the density of log x, where x is a gamma variable of shape a.
double log_density(double x, double a) {
  return a * std::log(x) - x - std::lgamma(a);
}

// The logarithm of the regularized upper incomplete gamma function Q(a, x), for positive a and x.
double log_gamma_tail(double x, double a) {
  if (x < a + 1) {  // the power series of 1 - Q
    double term = 1 / a, sum = term;
    for (double n = 1; term > kTolerance * sum; ++n) sum += term *= x / (a + n);
    return std::log1p(-sum * std::exp(log_density(x, a)));
  }
  // Legendre's continued fraction, summed as the differences of its convergents (Steed's method).
  double ratio = 1 / (x + 1 - a), term = ratio, sum = term;
  for (double n = 1; std::abs(term) > kTolerance * sum; ++n) {
    const double denominator = x + 2 * n + 1 - a;
    ratio = 1 / (denominator + n * (a - n) * ratio);
    sum += term *= denominator * ratio - 1;
  }
  return log_density(x, a) + std::log(sum);
}

void check_degrees(double degrees) {
  if (!(degrees >= 0 && std::isfinite(degrees))) {
    throw std::invalid_argument("degrees of freedom must be finite and not negative");
  }
}

}  // namespace

double chi_square_tail(double chi_square, double degrees) {
  if (std::isnan(chi_square + degrees)) return NAN;
  check_degrees(degrees);
  if (degrees == 0 || chi_square <= 0 || std::isinf(chi_square)) {
    return chi_square < 0 || (chi_square == 0 && degrees > 0);
  }
  return std::exp(log_gamma_tail(chi_square / 2, degrees / 2));
}

double chi_square_threshold(double false_alarm, double degrees) {
  if (!(false_alarm > 0 && false_alarm <= 1)) {
    throw std::invalid_argument("a false-alarm rate must be above 0 and at most 1");
  }
  check_degrees(degrees);
  if (degrees == 0 || false_alarm == 1) return 0;
  // log Q is concave in log x, so Newton's method descends to the root from any upper bound. This
  // one is Laurent and Massart's.
  const double a = degrees / 2, exponent = -std::log(false_alarm);
  double x = a + std::sqrt(2 * a * exponent) + exponent;
  for (double step = 1; step > 1e-9 && x > 0; x *= std::exp(-step)) {
    const double log_tail = log_gamma_tail(x, a);
    step = -(log_tail + exponent) * std::exp(log_tail - log_density(x, a));
  }
  return 2 * x;
}

double rice_threshold(double false_alarm, double shape, const std::vector<double>& widths) {
  double level = 0, previous;
  do {
    double trials = 1;
    for (double width : widths) trials *= 1 + width * std::sqrt(level / M_PI);
    previous = level;
    level = chi_square_threshold(false_alarm / trials, 2 * shape) / 2;
  } while (level - previous > 1e-6 * level);
  return level;
}

}  // namespace quantest
