// Independent coefficients, whose power follows from what the antenna receives.
#include <algorithm>
#include <cmath>

#include "channel/channel_problem.h"

namespace quantest {
namespace {

constexpr double kMostSnr = 1e4;                                // that the prior is widened to
constexpr double kLongestStep = 0.7, kLeastInformation = 0.25;  // on the log of its precision
constexpr double kOpenSize = 0.2;  // the relative variance at which a channel's size counts as open

class PowerPrior final : public Prior {
  void start(const ChannelProblem& problem, Group& group) const override {
    const double power =
        std::max(group.antennas->linear.power, std::pow(group.antennas->rail_noise, 2));
    group.prior.diagonal().head(problem.options.dims).setConstant(problem.design.power() / power);
  }

  // Signs hardly show a linear receiver their SNR, so the precision a moves towards the peak of the
  // evidence instead (empirical Bayes). In log(a), with the posterior's mean h and covariance C,
  // that has the slope (dims - a |h|^2 - a tr C) / 2. As with the noise, a hyperprior adds a half.
  double learn(const ChannelProblem& problem, Group& group) const override {
    if (!group.antennas->cells.has_one_threshold()) return 0;
    const size_t dims = problem.options.dims;
    const auto channel = group.mean.head(dims);
    const auto covariance = group.covariance.topLeftCorner(dims, dims);
    const double precision = group.prior(0, 0);
    const double energy = precision * (channel.squaredNorm() + covariance.trace());
    const double spread =
        channel.dot(covariance.lazyProduct(channel)) + covariance.squaredNorm() / 2;
    group.prior_information =
        std::max(energy / 2 - precision * precision * spread, kLeastInformation);
    const double step =
        std::clamp((dims + 1 - energy) / 2 / group.prior_information, -kLongestStep, kLongestStep);
    const double narrowest = problem.design.power() / std::pow(group.antennas->rail_noise, 2);
    const double moved =
        std::clamp(precision * std::exp(group.damping * step / 2), narrowest / kMostSnr, narrowest);
    group.prior.diagonal().head(dims).setConstant(moved);
    return std::abs(std::log(moved / precision)) * std::sqrt(group.prior_information) /
           group.damping;
  }

  uint32_t widen(const ChannelProblem& problem, const Group& group,
                 double* variance) const override {
    if (!group.prior_information) return 0;
    const size_t dims = problem.options.dims;
    const auto channel = group.mean.head(dims);
    const auto added = group.covariance.leftCols(dims).lazyProduct(channel).array().square() *
                       (std::pow(group.prior(0, 0), 2) / group.prior_information);
    Eigen::ArrayXd::Map(variance, problem.order) += added;
    return added.head(dims).sum() > kOpenSize * channel.squaredNorm() ? kSaturated : 0u;
  }
};

}  // namespace

std::unique_ptr<Prior> make_power_prior() {
  return std::make_unique<PowerPrior>();
}

}  // namespace quantest
