// Whether the samples pin a solved channel down, and agree with its prior.
#pragma once

#include <functional>

#include "channel/channel_problem.h"
#include "channel/checks/fault_tests.h"
#include "channel/solvers/solvers.h"

namespace quantest {

class PosteriorChecks {
 public:
  explicit PosteriorChecks(ChannelProblem& problem)
      : problem_(problem), information_(problem.order, problem.order), score_(problem.order) {}

  // Returns whether the antenna is stuck.
  bool check_antenna(const Group& group, size_t antenna, const Residuals& residuals,
                     Verdict& verdict) const;
  bool prior_conflicts(Group& group);
  bool mode_borders_plateau();
  // Widens the variances, and returns any causes. `refit` solves the problem from where it stands.
  uint32_t allow_for_weaker_noise(const std::function<void()>& refit, GuardedStep& step,
                                  double* variance, FrameReport& report);

 private:
  bool prior_sets_size(const Group& group, size_t antennas) const;
  double noise_plateau_probability(const std::function<void()>& refit, GuardedStep& step);

  ChannelProblem& problem_;
  Eigen::MatrixXd information_;
  Eigen::VectorXd score_;
  std::vector<Group> solved_;
};

}  // namespace quantest
