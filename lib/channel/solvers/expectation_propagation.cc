// The posterior's mean, whatever its shape.
#include <algorithm>
#include <cmath>

#include "channel/solvers/solvers.h"

namespace quantest {

constexpr StoppingRule kRuleForCheck{30, 0.1};

bool ExpectationPropagation::run(ChannelProblem& problem, GuardedStep& step) {
  // As a check on a mode, it does not need the mode's precision.
  const ChannelOptions& options = problem.options;
  const StoppingRule rule = options.seeks_mean()
                                ? StoppingRule{options.max_iterations, options.tolerance}
                                : kRuleForCheck;
  const double tolerance = rule.tolerance;
  histories_.resize(problem.groups.size());
  for (size_t g = 0; g < histories_.size(); ++g) {
    histories_[g].damping = Damping(problem.groups[g].damping = 1);
    histories_[g].step.setZero(problem.order);
    histories_[g].growth.setZero(problem.order, problem.order);
    histories_[g].precision = problem.groups[g].prior;
  }
  const Convergence result = propagate(rule, [&](int sweep) {
    problem.expand(sweep == 1 ? Pass::kFirstSweep : Pass::kSweep);
    step.shared_distance = 0;
    if (!step.find(true)) return kSweepFailed;
    double change = step.shared_distance;
    for (size_t g = 0; g < histories_.size(); ++g) {
      Group& group = problem.groups[g];
      group.mean += group.step;
      change = std::max(change, damp(group, histories_[g], tolerance));
      for (const auto& prior : problem.priors)
        change = std::max(change, prior->learn(problem, group));
    }
    problem.set_shared(problem.shared + problem.shared_step);
    return change;
  });
  problem.iterations = result.sweeps;
  return result.converged;
}

// Adapts a group's damping, and returns the length of an undamped step. Changes of the mean and of
// the covariance count in the posterior's own metric, lest a wide direction hide a narrow one.
double ExpectationPropagation::damp(Group& group, History& last, double tolerance) {
  scaled_step_.noalias() = group.precision.lazyProduct(group.step);
  last.precision -= group.precision;
  growth_.noalias() = group.covariance * last.precision;
  const auto overlap = [&](const Eigen::VectorXd& step, const Eigen::MatrixXd& growth) {
    return scaled_step_.dot(step) + growth_.cwiseProduct(growth.transpose()).sum() / 4;
  };
  const double change = std::sqrt(std::abs(overlap(group.step, growth_))) / group.damping;
  last.damping.adapt(change, !(overlap(last.step, last.growth) >= 0), tolerance);
  group.damping = last.damping.step();
  last.step = group.step;
  last.growth.swap(growth_);
  last.precision = group.precision;
  return change;
}

}  // namespace quantest
