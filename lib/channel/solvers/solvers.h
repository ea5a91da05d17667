// The iterations on a started channel problem. Each returns whether it converged, and leaves the
// covariances in the problem.
#pragma once

#include <gnuradio/quantest/core/propagation.h>

#include "channel/channel_problem.h"

namespace quantest {

constexpr double kLongestFrequencyStep = 0.25;  // in cycles over the frame
// Below this variance of its logarithm, the likelihood of a noise level has no plateau.
constexpr double kGaussianLogNoiseVariance = 0.005;

// Newton's step from the last expansion. The log-posterior is not concave in the shared parameters,
// so their steps have a trust region.
class GuardedStep {
 public:
  explicit GuardedStep(ChannelProblem& problem) : problem_(problem) {}

  void reset();
  bool find(bool with_covariance);  // false if the information has no inverse

  double noise_slope = 0;      // of the log-posterior, with everything else following the noise
  double shared_distance = 0;  // still to go, in standard deviations

 private:
  double find_noise_step(double variance, double decrement);

  ChannelProblem& problem_;
  double longest_noise_step_ = 0, last_noise_step_ = 0;
};

bool run_em(ChannelProblem& problem, GuardedStep& step);
bool run_newton(ChannelProblem& problem, GuardedStep& step);

class ExpectationPropagation {
 public:
  bool run(ChannelProblem& problem, GuardedStep& step);

 private:
  struct History {
    Damping damping;
    Eigen::VectorXd step;
    Eigen::MatrixXd precision, growth;
  };

  double damp(Group& group, History& last, double tolerance);

  std::vector<History> histories_;  // one for each group
  Eigen::MatrixXd growth_;
  Eigen::VectorXd scaled_step_;
};

// Full Newton steps, for a posterior that is nearly Gaussian. It takes two or three passes, and
// returns false as soon as the problem proves to be of another kind.
class GaussianScoring {
 public:
  static bool may_suit(const PilotDesign& design);
  bool run(ChannelProblem& problem);

 private:
  bool find_step(ChannelProblem& problem);
  double move_per_deviation(const ChannelProblem& problem) const;
  bool predictions_are_precise(const ChannelProblem& problem, bool is_final);

  std::vector<double> variances_;  // the mean variance of each antenna's predictions
  Eigen::MatrixXd product_;
};

}  // namespace quantest
