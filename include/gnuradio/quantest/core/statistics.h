// Tail probabilities of test statistics, and the thresholds that give a false-alarm rate.
//
// A gamma variable of shape k and unit scale, such as the power of k complex Gaussian terms, is
// half of a chi-square with 2 k degrees of freedom. Degrees need not be whole. Rates outside (0, 1]
// and negative degrees throw std::invalid_argument.
#pragma once

#include <cmath>
#include <vector>

namespace quantest {

// The probability that a chi-square variable exceeds this value.
double chi_square_tail(double chi_square, double degrees);

// The inverse of that. It takes about a microsecond, so compute it once and not for each frame.
double chi_square_threshold(double false_alarm, double degrees);

// The number of deviations that a Gaussian exceeds at this rate, in either direction.
inline double normal_threshold(double false_alarm) {
  return std::sqrt(chi_square_threshold(false_alarm, 1));
}

// Chernoff's bound on the tail is exp(-exponent). It costs one logarithm, and suits tests whose
// degrees of freedom change from call to call.
inline double chernoff_exponent(double chi_square, double degrees) {
  if (!(chi_square > degrees && degrees > 0)) return 0;
  return (chi_square - degrees - degrees * std::log(chi_square / degrees)) / 2;
}

// The exponent that is exceeded at this rate, below 1/2, in the limit of many degrees of freedom,
// where sqrt(2 exponent) is Gaussian. With fewer the rate is lower: about a third of it with one.
inline double chernoff_threshold(double false_alarm) {
  return chi_square_threshold(2 * false_alarm, 1) / 2;
}

// The level T that the peak of a gamma field exceeds at this rate, in a search over continuous
// parameters. By Rice's formula for level crossings, each parameter multiplies the tail by
// 1 + W sqrt(T / pi). Its width W is its range times the RMS rate at which it turns the phase.
double rice_threshold(double false_alarm, double shape, const std::vector<double>& widths);

}  // namespace quantest
