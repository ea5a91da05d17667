// The priors of a channel problem, and those parts of them that follow the samples.
#include <algorithm>
#include <cmath>

#include "channel/solver/channel_problem.h"

namespace quantest {
namespace {

// Weak priors, for pilots that cannot tell a fault from the channel. They are variances on a rail.
constexpr double kImageVariance = 0.1;
constexpr double kDcVariance = 100;  // times the input's power

constexpr double kMostSnr = 1e4;                                // that a prior is widened to
constexpr double kLongestStep = 0.7, kLeastInformation = 0.25;  // on the log of its precision
constexpr double kOpenSize = 0.2;  // the relative variance at which a channel's size counts as open

}  // namespace

void ChannelProblem::set_prior(Group& group) const {
  const size_t dims = design_.dims(), coupled = options_.coupled;
  for (size_t a = 0, at = 0; a < coupled; ++a, at += size_) {
    const LinearFit& linear = group.antennas[a].linear;
    const double power = std::max(linear.power, std::pow(group.antennas[a].rail_noise, 2));
    for (size_t b = 0; b < coupled && options_.prior_precision; ++b) {
      const auto prior = MatrixXd::Map(options_.prior_precision, coupled * dims, coupled * dims);
      group.prior.block(at, b * size_, dims, dims) = prior.block(a * dims, b * dims, dims, dims);
    }
    if (options_.scale_prior) group.prior.block(at, at, dims, dims) *= design_.power() / power;
    size_t k = at + dims;
    for (size_t rail = 0; rail < design_.rails() * options_.radio.dc_offset; ++rail, ++k) {
      group.prior(k, k) = 1 / (kDcVariance * (power + std::pow(linear.dc[rail], 2)));
    }
    for (; k < at + size_; ++k) group.prior(k, k) = 1 / kImageVariance;
  }
}

// Signs hardly show a linear receiver their SNR, so the prior's precision a moves towards the peak
// of the evidence instead. In log(a), with the posterior's mean h and covariance C, that has the
// slope (dims - a |h|^2 - a tr C) / 2. As with the noise, a hyperprior adds a half.
// Returns the length of the step in standard deviations.
double ChannelProblem::refine_prior(Group& group) {
  const size_t dims = design_.dims();
  const auto channel = group.mean.head(dims);
  const auto covariance = group.covariance.topLeftCorner(dims, dims);
  const double precision = group.prior(0, 0);
  const double energy = precision * (channel.squaredNorm() + covariance.trace());
  const double spread = channel.dot(covariance.lazyProduct(channel)) + covariance.squaredNorm() / 2;
  group.prior_information =
      std::max(energy / 2 - precision * precision * spread, kLeastInformation);
  const double step =
      std::clamp((dims + 1 - energy) / 2 / group.prior_information, -kLongestStep, kLongestStep);
  const double narrowest = design_.power() / std::pow(group.antennas->rail_noise, 2);
  const double moved =
      std::clamp(precision * std::exp(group.fraction * step / 2), narrowest / kMostSnr, narrowest);
  group.prior.diagonal().head(dims).setConstant(moved);
  return std::abs(std::log(moved / precision)) * std::sqrt(group.prior_information) /
         group.fraction;
}

// Widens the channel's variances by the doubt about a refined prior.
void ChannelProblem::allow_for_prior(const Group& group, double* variance, Verdict& verdict) {
  const size_t dims = design_.dims();
  const auto channel = group.mean.head(dims);
  vector_.noalias() = group.covariance.leftCols(dims).lazyProduct(channel);
  vector_ = vector_.array().square() * std::pow(group.prior(0, 0), 2) / group.prior_information;
  VectorXd::Map(variance, order_) += vector_;
  if (vector_.head(dims).sum() > kOpenSize * channel.squaredNorm()) verdict.add(kSaturated);
}

// Where the samples fix only the direction of the channel, the linearised faults leave a cone whose
// volume grows by one power of the channel's size for each of them, and would pull the mean out.
// But faults scale with the input. This is the Jacobian of saying so, log(input RMS) for each.
void ChannelProblem::weigh_fault_volume(Group& group, size_t a) {
  const size_t dims = design_.dims(), at = a * size_;
  const double faults = size_ - dims + (search_ ? 1.0 / antennas_.size() : 0);
  if (!faults) return;
  const auto channel = group.mean.segment(at, dims);
  auto pull = vector_.head(dims);
  pull.noalias() = MatrixXd::Map(design_.gram(), dims, dims).lazyProduct(channel);
  const double noise_energy = design_.observations() * std::pow(group.antennas[a].rail_noise, 2);
  group.gradient.segment(at, dims) -= faults / (channel.dot(pull) + noise_energy) * pull;
}

}  // namespace quantest
