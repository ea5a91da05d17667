// The posterior's mode, by Newton's method or by the paper's iteration.
#include <algorithm>
#include <cmath>

#include "channel/solvers/solvers.h"
#include "core/small_solve.h"

namespace quantest {

constexpr double kShortestStep = 1e-18;
constexpr double kLongestNoiseStep = 0.7;  // in its logarithm
constexpr double kSettledDecrement = 0.05;

void GuardedStep::reset() {
  longest_noise_step_ = kLongestNoiseStep;
  last_noise_step_ = shared_distance = 0;
}

bool GuardedStep::find(bool with_covariance) {
  ChannelProblem& p = problem_;
  const auto reduced = p.eliminate_groups(with_covariance);
  if (!reduced || !p.shares_parameters()) return reduced.has_value();
  const auto& [information, score, decrement] = *reduced;
  const double frequency_variance =
      p.options.radio.frequency() ? 1 / information(kFrequency, kFrequency) : 0;
  const double coupling = -information(kFrequency, kLogNoise) * frequency_variance;
  double noise_step = 0, noise_variance = 0;
  shared_distance = 0;
  if (p.fits_noise) {
    noise_slope = score[kLogNoise] + coupling * score[kFrequency];
    noise_variance = 1 / std::max(information(kLogNoise, kLogNoise) +
                                      coupling * information(kFrequency, kLogNoise),
                                  1.0);
    noise_step = find_noise_step(noise_variance,
                                 decrement + std::pow(score[kFrequency], 2) * frequency_variance);
  }
  const double longest = kLongestFrequencyStep / p.design.samples();
  const double frequency_step = score[kFrequency] * frequency_variance + coupling * noise_step;
  p.shared_step = {std::clamp(frequency_step, -longest, longest), noise_step};
  if (p.options.radio.frequency()) {
    shared_distance =
        std::max(shared_distance, std::abs(frequency_step) / std::sqrt(frequency_variance));
  }
  p.shared_covariance << frequency_variance + coupling * coupling * noise_variance,
      coupling * noise_variance, coupling * noise_variance, noise_variance;

  // Under expectation propagation the mean must stay that of the sites, which follow the noise
  // level only in the next sweep.
  Eigen::Vector2d followed = p.shared_step;
  if (p.options.seeks_mean()) followed = {p.shared_step[kFrequency] -= coupling * noise_step, 0};
  for (Group& group : p.groups) group.step.noalias() += group.sensitivity.lazyProduct(followed);
  return p.shared_step.allFinite();
}

// The misfit that the other parameters are about to remove, `decrement`, would pass for noise. So
// the noise level waits for them.
double GuardedStep::find_noise_step(double variance, double decrement) {
  const bool is_settled = decrement * variance < kSettledDecrement;
  if (is_settled) {
    const bool turns_back = noise_slope * last_noise_step_ < 0;
    longest_noise_step_ = turns_back ? std::abs(last_noise_step_) / 2
                                     : std::min(1.2 * longest_noise_step_, kLongestNoiseStep);
  }
  const double step = std::clamp(noise_slope * variance, -longest_noise_step_, longest_noise_step_);
  shared_distance = std::abs(step) / std::sqrt(variance);
  if (!is_settled) return 0;
  last_noise_step_ = step;
  const double log_noise = problem_.shared[kLogNoise];
  const double bounded =
      std::clamp(log_noise + step, problem_.least_log_noise, problem_.most_log_noise);
  if (bounded == log_noise + step) return step;
  shared_distance = std::abs(bounded - log_noise);
  return bounded - log_noise;
}

// The paper's iteration from zero, written as a step along the score. Its steps are tiny long
// before the optimum, so the distance left is judged by the Newton step instead.
bool run_em(ChannelProblem& problem, GuardedStep& step) {
  Group& group = problem.groups.front();
  group.mean.setZero();
  Eigen::MatrixXd inverse = group.prior;
  problem.add_unquantized_information(group, 1, inverse);
  if (!solve_positive(inverse.data(), group.mean.data(), problem.order, group.step.data(),
                      inverse.data())) {
    return false;
  }
  for (;; ++problem.iterations) {
    problem.expand(Pass::kPlugIn);
    if (!step.find(false)) return false;
    const bool converged = std::sqrt(problem.slope_along_step()) < problem.options.tolerance;
    if (converged || problem.iterations == problem.options.max_iterations) {
      return step.find(true) && converged;
    }
    group.mean += inverse.lazyProduct(group.score);
  }
}

// Newton steps that are halved until they gain. The slopes at a step's two ends judge the gain
// (Hager and Zhang's approximate Wolfe condition), which needs no logarithm and, unlike a
// difference of values, does not drown in rounding.
bool run_newton(ChannelProblem& problem, GuardedStep& step) {
  problem.expand(Pass::kPlugIn);
  while (step.find(false)) {
    const double decrement = problem.slope_along_step();
    const bool converged = decrement < std::pow(problem.options.tolerance, 2);
    if (!converged && problem.iterations >= problem.options.max_iterations) break;
    ++problem.iterations;
    const Eigen::Vector2d origin = problem.shared;
    for (Group& group : problem.groups) group.origin = group.mean;
    for (double fraction = 1; fraction > kShortestStep; fraction /= 2) {
      problem.set_shared(origin + fraction * problem.shared_step);
      for (Group& group : problem.groups) group.mean = group.origin + fraction * group.step;
      if (converged) return problem.shares_parameters() || step.find(true);
      problem.expand(Pass::kPlugIn);
      if (problem.slope_along_step() > -decrement / 2) break;
    }
  }
  step.find(true);
  return false;
}

}  // namespace quantest
