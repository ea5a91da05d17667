// The solver for long frames.
//
// Where each noiseless observation is known far better than the noise, the posterior is Gaussian
// but for terms of the order of v, the variance of a prediction over that of the noise. For the
// mean, passes that give all predictions their average variance take care of the first order.
// Without them, an estimated noise level would be low by about half its deviation.
#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "channel/solvers/solvers.h"

namespace quantest {
namespace {

// The largest average v. It is lower where pilots repeat, because the errors of their predictions
// then repeat too. Set by trial: tests/estimators/channel/test_solvers.py compares the result with
// a numerical integration of the posterior on either side of these limits.
double variance_limit(const PilotDesign& design) {
  return design.distinct() ? 0.04 : 0.12;
}
constexpr double kWidestOverLimit = 7;  // for any one prediction
constexpr double kEarlySlack = 2;       // on the limit, while the estimate still moves

// The squared error that stopping may add to the mean, over its variance: 0.01 dB.
constexpr double kStoppingLoss = 0.0025;
constexpr int kMostPasses = 10;
constexpr double kLongestNoiseStep = 0.5;
constexpr double kCurvatureChange = 2;   // relative, as a prediction moves by a noise deviation
constexpr double kMostNoiseBias = 0.25;  // in its deviations

// Single precision holds a prediction to 1e-4 of the noise at this SNR, and the squares of noise
// levels within this factor of one.
constexpr double kMostSnr = 1e6, kNoiseRange = 1e9;

bool is_within_single_precision(const Antenna& antenna) {
  const double noise = antenna.rail_noise;
  const double dc_power = std::pow(antenna.linear.dc[0], 2) + std::pow(antenna.linear.dc[1], 2);
  return noise < kNoiseRange && noise > 1 / kNoiseRange &&
         antenna.linear.power + dc_power < kMostSnr * noise * noise;
}

// One variance v for all predictions adds v times their total weight to the score of the log of the
// noise. Their own variances would add the number of coefficients.
bool noise_level_is_sound(const ChannelProblem& problem) {
  const size_t dims = problem.options.dims;
  const auto gram_inverse = Eigen::MatrixXd::Map(problem.design.gram_inverse(), dims, dims);
  double excess = 0;
  for (const Group& group : problem.groups) {
    for (size_t at = 0; at < problem.order; at += problem.size) {
      excess += group.covariance.block(at, at, dims, dims).cwiseProduct(problem.gram()).sum() *
                    group.precision.block(at, at, dims, dims).cwiseProduct(gram_inverse).sum() /
                    dims -
                dims;
    }
  }
  const double variance = problem.shared_covariance(kLogNoise, kLogNoise);
  return variance < kGaussianLogNoiseVariance && excess * std::sqrt(variance) < kMostNoiseBias;
}

}  // namespace

// No ADC gives more information than none, which leaves each prediction its leverage as v.
bool GaussianScoring::may_suit(const PilotDesign& design) {
  const double limit = variance_limit(design);
  return design.suits_single_precision() && design.max_leverage() < kWidestOverLimit * limit &&
         design.rank() < limit * design.observations();
}

bool GaussianScoring::run(ChannelProblem& problem) {
  const ChannelOptions& options = problem.options;
  variances_.assign(problem.antennas.size(), 0);
  // The mode is only approached here. Newton's method then needs one pass to confirm it.
  const double tolerance =
      options.seeks_mean() ? std::sqrt(kStoppingLoss * problem.order) : options.tolerance;
  double last_length = 0;
  const StoppingRule rule{std::min(kMostPasses, options.max_iterations), tolerance, 2};
  const Convergence result = propagate(rule, [&](int pass) {
    if (!std::all_of(problem.antennas.begin(), problem.antennas.end(),
                     is_within_single_precision)) {
      return kSweepFailed;
    }
    if (options.seeks_mean()) {
      problem.expand(Pass::kUniformVariance, variances_.data());
    } else {
      problem.expand(Pass::kPlugIn);
    }
    if (!find_step(problem) || !predictions_are_precise(problem, false)) return kSweepFailed;

    double squared_length = 0;  // of the longest of the groups' steps, in standard deviations
    for (const Group& group : problem.groups) {
      squared_length =
          std::max(squared_length, group.step.dot(group.precision.lazyProduct(group.step)));
    }
    for (const Shared k : {kFrequency, kLogNoise}) {
      if (problem.shared_step[k])
        squared_length += std::pow(problem.shared_step[k], 2) / problem.shared_covariance(k, k);
    }
    const double length = std::sqrt(squared_length);
    if (!std::isfinite(length) || (pass > 1 && length > std::max(last_length, 1.0)))
      return kSweepFailed;

    const auto [frequency_step, noise_step] =
        std::pair(problem.shared_step[kFrequency], problem.shared_step[kLogNoise]);
    const double fraction =
        1 / std::max({1.0, std::abs(noise_step) / kLongestNoiseStep,
                      std::abs(frequency_step) * problem.design.samples() / kLongestFrequencyStep});
    const double growth = 1 / (1 - fraction * noise_step);
    for (Group& group : problem.groups) {
      group.mean += fraction * growth * group.step;
      group.covariance *= growth * growth;
    }
    problem.set_shared(problem.shared +
                       Eigen::Vector2d(fraction * frequency_step, std::log(growth)));
    // The next step is shorter by about as much as this one was, unless the curvature changes along
    // it. In the tail of a cell it does, and no step there is much shorter than the last.
    const double shrinkage = std::max(length < last_length ? length / last_length : 1,
                                      kCurvatureChange * length * move_per_deviation(problem));
    last_length = length;
    return length * std::min(shrinkage, 1.0);
  });
  problem.iterations = result.sweeps;
  return result.converged && predictions_are_precise(problem, true) &&
         (!problem.fits_noise || noise_level_is_sound(problem));
}

// How far a step of one standard deviation moves the predictions, in deviations of the noise.
double GaussianScoring::move_per_deviation(const ChannelProblem& problem) const {
  double most = 0;
  for (size_t a = 0; a < variances_.size(); ++a)
    most = std::max(most, variances_[a] / std::pow(problem.antennas[a].rail_noise, 2));
  return std::sqrt(most / problem.size);
}

// The log-likelihood is concave in h / noise and 1 / noise (Pratt, 1981), so the step is Newton's
// in those. With the steps e and q from here, h moves by e / (1 - q) and the noise by 1 / (1 - q).
bool GaussianScoring::find_step(ChannelProblem& problem) {
  if (problem.fits_noise) {
    for (Group& group : problem.groups) group.border.col(kLogNoise) -= group.score;
    problem.shared_information(kLogNoise, kLogNoise) -= problem.shared_score[kLogNoise];
  }
  auto reduced = problem.eliminate_groups(true);
  if (!reduced || !problem.shares_parameters()) return reduced.has_value();
  const Eigen::Vector2d fitted(problem.options.radio.frequency(), problem.fits_noise);
  Eigen::Matrix2d& information = reduced->information;
  information.diagonal() += Eigen::Vector2d::Ones() - fitted;
  if (!(information(0, 0) > 0 && information.determinant() > 0)) return false;
  problem.shared_covariance = fitted.asDiagonal() * information.inverse() * fitted.asDiagonal();
  problem.shared_step = problem.shared_covariance * reduced->score;
  for (Group& group : problem.groups)
    group.step.noalias() += group.sensitivity.lazyProduct(problem.shared_step);
  return true;
}

// With the covariance C and the pilots' Gram matrix G, the variances of the predictions add up to
// tr(C G). None exceeds its leverage times the largest eigenvalue of C G, which the traces of that
// matrix and of its square bound (Wolkowicz and Styan, 1980).
bool GaussianScoring::predictions_are_precise(const ChannelProblem& problem, bool is_final) {
  const size_t dims = problem.options.dims;
  double* variance = variances_.data();
  for (const Group& group : problem.groups) {
    for (size_t a = 0; a < problem.options.coupled; ++a, ++variance) {
      const auto covariance =
          group.covariance.block(a * problem.size, a * problem.size, dims, dims);
      const double limit =
          variance_limit(problem.design) * std::pow(group.antennas[a].rail_noise, 2);
      const double mean = covariance.cwiseProduct(problem.gram()).sum() / dims;
      *variance = mean * problem.size / problem.design.observations();
      if (!(*variance < limit * (is_final ? 1 : kEarlySlack))) return false;
      const double widest = kWidestOverLimit * limit / problem.design.max_leverage();
      if (!is_final || mean * dims < widest) continue;
      product_.noalias() = covariance * problem.gram();
      const double spread = product_.cwiseProduct(product_.transpose()).sum() / dims - mean * mean;
      if (!(mean + std::sqrt((dims - 1) * std::max(spread, 0.0)) < widest)) return false;
    }
  }
  return true;
}

}  // namespace quantest
