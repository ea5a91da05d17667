// The three iterations on a channel problem.
#include <algorithm>
#include <cmath>

#include "channel/solver/channel_problem.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

constexpr double kShortestStep = 1e-18;

}  // namespace

// The paper's iteration from zero, written as a step along the gradient. Its steps are tiny long
// before the optimum, so the distance left is judged by the Newton step instead. The paper knows
// the noise level and has an ideal radio; anything more is left to Newton's method.
bool ChannelProblem::run_em() {
  if (fits_noise_ || options_.radio.any()) return run_newton();
  Group& group = groups_.front();
  group.mean.setZero();
  group.precision = group.prior;
  add_unquantized_information(group, 1, group.precision);
  if (!solve_positive(group.precision.data(), group.mean.data(), order_, vector_.data(),
                      matrix_.data())) {
    return false;
  }
  for (;; ++iterations_) {
    expand(false);
    if (!find_step(false)) return false;
    const bool converged = std::sqrt(slope_along_step()) < options_.tolerance;
    if (converged || iterations_ == options_.max_iterations) return find_step(true) && converged;
    group.mean += matrix_.lazyProduct(group.gradient);
  }
}

// Newton steps that are halved until they gain. The slopes at a step's two ends judge the gain
// (Hager and Zhang's approximate Wolfe condition), which needs no logarithm and, unlike a
// difference of values, does not drown in rounding.
bool ChannelProblem::run_newton() {
  expand(false);
  while (find_step(false)) {
    const double decrement = slope_along_step();  // the step's square, in standard deviations
    const bool converged = decrement < options_.tolerance * options_.tolerance;
    if (!converged && iterations_ == options_.max_iterations) break;
    ++iterations_;
    const Vector2d origin = shared_;
    for (Group& group : groups_) group.origin = group.mean;
    for (double fraction = 1; fraction > kShortestStep; fraction /= 2) {
      set_shared(origin + fraction * shared_step_);
      for (Group& group : groups_) group.mean = group.origin + fraction * group.step;
      if (converged) return shares_parameters() || find_step(true);
      expand(false);
      if (slope_along_step() > -decrement / 2) break;
    }
  }
  find_step(true);
  return false;
}

bool ChannelProblem::run_expectation_propagation() {
  for (Antenna& antenna : antennas_) {
    std::fill(antenna.terms.weight.begin(), antenna.terms.weight.end(), 0);
    std::fill(antenna.terms.pull.begin(), antenna.terms.pull.end(), 0);
  }
  for (Group& group : groups_) {
    group.fraction = 1;
    group.last_change = HUGE_VAL;
    group.last_step.setZero(order_);
    group.last_growth.setZero(order_, order_);
    group.last_precision = group.prior;
  }
  shared_distance_ = 0;
  while (iterations_ < options_.max_iterations) {
    ++iterations_;
    expand(true);
    if (!find_step(true)) return false;
    double change = shared_distance_;
    for (Group& group : groups_) {
      group.mean += group.step;
      change = std::max(change, damp(group));
      if (refines_prior()) change = std::max(change, refine_prior(group));
    }
    set_shared(shared_ + shared_step_);
    if (change < options_.tolerance) return true;
  }
  return false;
}

// Parallel updates can overshoot, most of all on a site that stands for many observations. This
// shortens a group's steps when they turn back, and returns the length of a whole one. Changes
// count in the posterior's own metric, lest a wide direction hide a narrow one.
double ChannelProblem::damp(Group& group) {
  vector_.noalias() = group.precision.lazyProduct(group.step);
  group.last_precision -= group.precision;
  MatrixXd& growth = matrix_;
  growth.noalias() = group.covariance.lazyProduct(group.last_precision);
  const auto overlap = [&](const VectorXd& other_step, const MatrixXd& other_growth) {
    return vector_.dot(other_step) + growth.cwiseProduct(other_growth.transpose()).sum() / 4;
  };
  const double change = std::sqrt(std::abs(overlap(group.step, growth))) / group.fraction;
  if (overlap(group.last_step, group.last_growth) >= 0) {
    group.fraction = std::min(1.1 * group.fraction, 1.0);
  } else if (change > 0.5 * group.last_change && change > options_.tolerance) {
    group.fraction = std::max(0.6 * group.fraction, 0.02);
  }
  group.last_step = group.step;
  group.last_growth.swap(growth);
  group.last_precision = group.precision;
  group.last_change = change;
  return change;
}

}  // namespace quantest
