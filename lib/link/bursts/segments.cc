#include "link/bursts/segments.h"

namespace quantest {
namespace {

constexpr size_t kSettling = 5;  // symbols, in which a chain forgets where it began

}  // namespace

SegmentGroup::SegmentGroup(const EqualizerProblem& problem, size_t first)
    : first_segment(first),
      end_segment(std::min(first + kSize, problem.segments())),
      first_tap(0),
      taps(problem.taps),
      noise_variance(problem.noise_variance, problem.noise_variance + problem.rails()),
      p_(problem) {
  const size_t rails = p_.rails(), matrices = p_.has_matrix_per_segment ? end_segment - first : 1;
  std::vector<double> power(p_.taps * rails), share(p_.taps);
  for (size_t segment = first; segment < first + matrices; ++segment) {
    const float* weight = matrix(segment);
    for (size_t row = 0; row < rails * p_.transmitters; ++row) {
      double* column = &power[row / p_.transmitters * p_.taps];
      for (size_t tap = 0; tap < p_.taps; ++tap, weight += 2) {
        column[tap] += (weight[0] * weight[0] + weight[1] * weight[1]) / (2.0 * matrices);
      }
    }
  }
  for (size_t at = 0; at < power.size(); ++at) {
    share[at % p_.taps] += power[at] / (noise_variance[at / p_.taps] * rails);
  }
  // What is left out lies in the signal's band and beam, where only a part of the noise does.
  double budget = p_.most_left_out * std::min(2.0 * p_.transmitters / rails, 1.0);
  for (; taps > 1; --taps) {
    const size_t last = first_tap + taps - 1;
    const size_t weaker = share[first_tap] < share[last] ? first_tap : last;
    if (!((budget -= share[weaker]) >= 0)) break;
    for (size_t rail = 0; rail < rails; ++rail)
      noise_variance[rail] += power[rail * p_.taps + weaker];
    first_tap += weaker == first_tap;
  }
  margin = taps - 1 + (taps > 1 ? kSettling : 0);
  symbols = p_.segment_length + 2 * margin;
  steps = symbols - (taps - 1);
}

}  // namespace quantest
