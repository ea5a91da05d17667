// Whether the samples pin a solved channel down, and agree with its prior.
#include <algorithm>
#include <cmath>

#include "channel/solver/channel_problem.h"
#include "channel/solver/regression.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

// A prediction whose variance is this many times the noise's is not pinned down by the samples.
constexpr double kUndetermined = 1e3;
// So many deviations from its peak, a log-posterior with less than this share of a Gaussian's
// slope has a plateau that the curvature at the peak does not show. The far probe finds the
// plateau of an outer cell; the near one stays within that of an inner cell.
constexpr struct {
  double distance, slope;
} kNear{1, 0.7}, kFar{3, 0.4};
constexpr size_t kLeastForStuck = 24;  // fewer samples can agree by chance
constexpr double kPriorSurprise = 16;
constexpr double kHarmfulShift = 3;  // deviations by which a wrong prior moves the estimate
constexpr double kMirrored = 0.5;    // the power of an image that is no mere imbalance

constexpr double kClearNoiseVariance = 0.005;  // of its logarithm; there is then no plateau
// The relative mean square error of a noise level that may be anywhere from zero to its estimate.
constexpr double kOpenNoiseVariance = 1.0 / 3;
constexpr double kUnlikely = 1e-3;
constexpr double kMostlyNoise = 30;  // the variance that such a level adds, over the rest

}  // namespace

void ChannelProblem::check_antenna(Group& group, size_t a, bool& stuck, Verdict& verdict) {
  Antenna& antenna = group.antennas[a];
  const Sites& sites = antenna.sites;
  const auto mean = group.mean.segment(a * size_, size_);
  const Regressors slopes = radio_.linearize(mean.data(), predicted_.data());

  // Whether the noiseless estimate lands in every sample's cell, and would if it were larger.
  bool explained = true, unbounded = true;
  for (size_t s = 0; s < sites.size && explained; ++s) {
    if (design_.is_silent(sites.regressor[s])) continue;
    const double predicted = predicted_[sites.regressor[s]];
    explained = sites.lower[s] < predicted && predicted < sites.upper[s];
    unbounded &= std::isinf(predicted > 0 ? sites.upper[s] : sites.lower[s]);
  }
  const bool is_long = design_.observations() >= kLeastForStuck;
  const bool is_fitted = design_.quantizer() ? explained : antenna.linear.explained > 0.99;
  stuck = is_long && sites.constant && (options_.radio.dc_offset || !is_fitted);
  if (stuck || (is_long && sites.constant_rail && options_.radio.dc_offset)) verdict.add(kStuck);
  if (explained && unbounded) verdict.add(kSaturated);
  if (!options_.prior_precision) {
    predict_variance(slopes, block(group.covariance, a), order_, variance_.data());
    const double widest = VectorXd::Map(variance_.data(), slopes.count).maxCoeff();
    if (!(widest < kUndetermined * std::pow(antenna.rail_noise, 2))) verdict.add(kSaturated);
  }
  if (options_.radio.iq_image && mean.tail(2).squaredNorm() > kMirrored) verdict.add(kImage);
  const auto covariance = group.covariance.block(a * size_, a * size_, size_, size_);
  fault_tests_.run(antenna, {slopes, mean, covariance}, !fits_noise_, verdict);
}

// Whether the samples alone point so far outside the prior that it cannot be theirs, and it has
// moved the estimate by more than the error bars admit.
bool ChannelProblem::prior_distorts(Group& group) {
  matrix_ = group.precision - (1 - 1e-9) * group.prior;
  vector_.noalias() = group.prior.lazyProduct(group.mean);
  VectorXd& shift = group.step;  // from the estimate to the samples' own
  if (!solve_positive(matrix_.data(), vector_.data(), order_, shift.data(), nullptr)) return false;
  const double chi_square = vector_.dot(group.mean + shift);
  return surprise(chi_square, order_) > kPriorSurprise &&
         shift.dot(group.precision.lazyProduct(shift)) > kHarmfulShift * kHarmfulShift;
}

// Looks from each group's peak in the direction in which the prior holds it back.
bool ChannelProblem::peak_borders_plateau() {
  for (Group& group : groups_) {
    vector_.noalias() = group.prior.lazyProduct(group.mean);
    group.step.noalias() = group.covariance.lazyProduct(vector_);
    const double length = std::sqrt(group.step.dot(vector_));
    group.step *= length > 0 ? 1 / length : 0;
    group.origin = group.mean;
  }
  for (const auto& probe : {kNear, kFar}) {
    for (Group& group : groups_) group.mean = group.origin + probe.distance * group.step;
    expand(false);
    for (const Group& group : groups_) {
      const bool is_flat = -group.gradient.dot(group.step) < probe.slope * probe.distance;
      if (is_flat && group.step.any()) return true;
    }
  }
  return false;
}

// Once the noise is too weak to reach a threshold, less of it changes nothing. The channel is still
// confined by its cells, so it stays usable unless it depends mostly on the noise level.
void ChannelProblem::allow_for_weaker_noise(double* variance, FrameReport& report,
                                            Verdict& verdict) {
  const auto has_inner_cell = [](const Antenna& antenna) { return antenna.linear.has_inner_cell; };
  if (!design_.has_one_threshold() &&
      std::none_of(antennas_.begin(), antennas_.end(), has_inner_cell)) {
    return verdict.add(kSaturated);
  }
  const double known = report.log_noise_variance;
  if (!design_.quantizer() || known < kClearNoiseVariance) return;
  const std::vector<Group> solved = groups_;
  const Vector2d shared = shared_;
  const double chance = known > kOpenNoiseVariance ? 1 : chance_of_noise_plateau();
  groups_ = solved;
  set_shared(shared);

  report.log_noise_variance = std::max(known, known + chance * (kOpenNoiseVariance - known));
  double own = 0, added = 0;
  for (size_t g = 0; g < groups_.size(); ++g) {
    for (size_t k = 0; k < order_; ++k) {
      const double doubt = std::pow(groups_[g].sensitivity(k, kLogNoise), 2);
      variance[g * order_ + k] += doubt * (report.log_noise_variance - known);
      if (k % size_ >= design_.dims()) continue;
      own += groups_[g].covariance(k, k);
      added += doubt * report.log_noise_variance;
    }
  }
  if (chance < (seeks_peak() ? kUnlikely : 0.5)) return;
  const auto is_unanimous = [&](const Antenna& antenna) {
    return design_.pilots_repeat() && antenna.sites.size == design_.regressors().count &&
           antenna.sites.merged;
  };
  if (seeks_peak() || added > kMostlyNoise * own ||
      std::all_of(antennas_.begin(), antennas_.end(), is_unanimous))
    verdict.add(kSaturated);
}

// Solves again at a lower noise level. At x deviations below its peak, the log-likelihood is taken
// to have the slope x exp(-k x), so that it levels off 1 / k^2 lower.
double ChannelProblem::chance_of_noise_plateau() {
  const double deviation = std::sqrt(shared_covariance_(kLogNoise, kLogNoise));
  const double step = -kFar.distance * deviation;
  set_shared(shared_ + Vector2d(0, step));
  for (Group& group : groups_) group.mean += step * group.sensitivity.col(kLogNoise);
  iterations_ = 0;
  fits_noise_ = false;
  seeks_peak() ? run_newton() : run_expectation_propagation();
  fits_noise_ = true;
  expand(!seeks_peak());
  if (!find_step(false)) return 1;
  const double share = (noise_slope_ - !seeks_peak()) * deviation / kFar.distance;
  if (!(share > 0)) return 1;
  const double drop = std::pow(kFar.distance / std::log(std::min(share, 0.9)), 2);
  return 1 / (1 + std::exp(drop) * std::sqrt(2 * M_PI) * deviation);
}

}  // namespace quantest
