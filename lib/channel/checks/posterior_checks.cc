#include "channel/checks/posterior_checks.h"

#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

#include "core/small_solve.h"

namespace quantest {
namespace {

// So many fair signs all agree at this rate, and a rail of fewer is never called stuck.
constexpr double kStuckFalseAlarm = 2e-7;
const double kLeastForStuck = 1 - std::log2(kStuckFalseAlarm);
constexpr double kPriorFalseAlarm = 1e-8;
const double kPriorThreshold = chernoff_threshold(kPriorFalseAlarm);
constexpr double kLeastFitted = 1e-6;     // coefficients; with fewer, rounding hides a conflict
constexpr double kTailFalseAlarm = 0.05;  // at most, for a frame whose size the samples leave open
const double kTailThreshold = chernoff_threshold(kTailFalseAlarm);
constexpr double kNegligibleProbability = 1e-3;  // of a plateau beside a mode

// The rest say how large an effect must be to matter, so no rate gives them. They are set by trial,
// on the coverage of the deviations at high SNR in tests/estimators/channel.

// So many deviations from its mode, a log-posterior with less than this share of a Gaussian's
// slope has a plateau that the curvature at the mode does not show. The far probe finds the
// plateau of an outer cell; the near one stays within that of an inner cell.
constexpr struct Probe {
  double distance, slope;
} kNear{1, 0.7}, kFar{3, 0.4};
constexpr double kHarmfulShift = 3;  // deviations by which a wrong prior moves the estimate
constexpr double kMirrored = 0.5;    // the power of an image that is no mere imbalance
constexpr double kMostlyNoise = 30;  // the variance that an open noise level adds, over the rest

// The relative mean square error of a noise level that may be anywhere from zero to its estimate.
constexpr double kOpenNoiseVariance = 1.0 / 3;

}  // namespace

bool PosteriorChecks::check_antenna(const Group& group, size_t a, const Residuals& residuals,
                                    Verdict& verdict) const {
  const ChannelOptions& options = problem_.options;
  const Antenna& antenna = group.antennas[a];
  const bool is_long = problem_.design.observations() >= kLeastForStuck;
  const bool is_fitted =
      antenna.cells.quantizer() ? residuals.separated : antenna.linear.explained > 0.99;
  const bool stuck =
      is_long && is_constant(antenna.cells, 0, 1) && (options.radio.dc_offset || !is_fitted);
  if (stuck ||
      (is_long && options.radio.dc_offset && has_constant_rail(antenna.cells, options.rails))) {
    verdict.add(kStuck);
  }
  if ((residuals.separated && residuals.unbounded && !prior_sets_size(group, verdict.antennas())) ||
      residuals.undetermined)
    verdict.add(kSaturated);
  if (options.radio.iq_image &&
      group.mean.segment<2>((a + 1) * problem_.size - 2).squaredNorm() > kMirrored) {
    verdict.add(kImage);
  }
  return stuck;
}

// Where the samples fix only the channel's direction, a posterior mean takes its size from the
// prior. Its deviations then hold if the user gave that prior, and the estimate is not in its tail.
bool PosteriorChecks::prior_sets_size(const Group& group, size_t antennas) const {
  const ChannelOptions& options = problem_.options;
  if (!options.seeks_mean() || options.scale_prior || problem_.fits_noise) return false;
  const Eigen::VectorXd offset = group.mean - group.prior_mean;
  return chernoff_exponent(offset.dot(group.prior.lazyProduct(offset)), problem_.order) <
         kTailThreshold + std::log(antennas);
}

// Whether the samples alone point so far outside the prior that it cannot be theirs, and it has
// moved the estimate by more than the error bars admit.
bool PosteriorChecks::prior_conflicts(Group& group) {
  if (!problem_.options.has_prior()) return false;
  // A prior so narrow that the samples are lost beside it, though they plainly hold the pilots.
  const Antenna& antenna = *group.antennas;
  if (group.covariance.cwiseProduct(group.prior).sum() > problem_.order - kLeastFitted &&
      group.prior_mean.isZero(0)) {
    const Evidence pilots =
        test_for_pilots(problem_.design, antenna.cells.quantizer(), antenna.linear.explained);
    return chernoff_exponent(pilots.chi_square, pilots.degrees) > kPriorThreshold;
  }
  information_ = group.precision - (1 - 1e-9) * group.prior;
  group.origin = group.mean - group.prior_mean;
  score_.noalias() = group.prior.lazyProduct(group.origin);
  Eigen::VectorXd& shift = group.step;  // from the estimate to the samples' own
  return solve_positive(information_.data(), score_.data(), problem_.order, shift.data(),
                        nullptr) &&
         chernoff_exponent(score_.dot(group.origin + shift), problem_.order) > kPriorThreshold &&
         shift.dot(group.precision.lazyProduct(shift)) > kHarmfulShift * kHarmfulShift;
}

// Looks from each group's mode in the direction in which the prior holds it back.
bool PosteriorChecks::mode_borders_plateau() {
  if (problem_.options.seeks_mean() || !problem_.options.has_prior()) return false;
  for (Group& group : problem_.groups) {
    score_.noalias() = group.prior.lazyProduct(group.mean - group.prior_mean);
    group.step.noalias() = group.covariance.lazyProduct(score_);
    const double length = std::sqrt(group.step.dot(score_));
    group.step *= length > 0 ? 1 / length : 0;
    group.origin = group.mean;
  }
  for (const Probe& probe : {kNear, kFar}) {
    for (Group& group : problem_.groups) group.mean = group.origin + probe.distance * group.step;
    problem_.expand(Pass::kPlugIn);
    for (const Group& group : problem_.groups) {
      const bool is_flat = -group.score.dot(group.step) < probe.slope * probe.distance;
      if (is_flat && group.step.any()) return true;
    }
  }
  return false;
}

// Once the noise is too weak to reach a threshold, less of it changes nothing. The channel is still
// confined by its cells, so it stays usable unless it depends mostly on the noise level.
uint32_t PosteriorChecks::allow_for_weaker_noise(const std::function<void()>& refit,
                                                 GuardedStep& step, double* variance,
                                                 FrameReport& report) {
  ChannelProblem& p = problem_;
  const auto is_exact = [](const Antenna& antenna) { return !antenna.cells.quantizer(); };
  if (std::any_of(p.antennas.begin(), p.antennas.end(), is_exact)) return 0;
  const auto shows_scale = [](const Antenna& antenna) {
    return antenna.cells.has_one_threshold() ? !antenna.cells.are_signs() : antenna.sums.inner > 0;
  };
  if (std::none_of(p.antennas.begin(), p.antennas.end(), shows_scale)) return kSaturated;
  const double known = report.log_noise_variance;
  if (known < kGaussianLogNoiseVariance) return 0;
  solved_ = p.groups;
  const Eigen::Vector2d shared = p.shared;
  const double probability =
      known > kOpenNoiseVariance ? 1 : noise_plateau_probability(refit, step);
  p.groups.swap(solved_);
  p.set_shared(shared);

  report.log_noise_variance = std::max(known, known + probability * (kOpenNoiseVariance - known));
  double own = 0, added = 0;
  for (const Group& group : p.groups) {
    for (size_t k = 0; k < p.order; ++k) {
      const double squared_sensitivity = std::pow(group.sensitivity(k, kLogNoise), 2);
      *variance++ += squared_sensitivity * (report.log_noise_variance - known);
      if (k % p.size >= p.options.dims) continue;
      own += group.covariance(k, k);
      added += squared_sensitivity * report.log_noise_variance;
    }
  }
  if (!p.options.seeks_mean()) return probability < kNegligibleProbability ? 0u : kSaturated;
  bool is_unanimous = true;
  for (size_t a = 0; a < p.antennas.size(); ++a) is_unanimous &= p.likelihood->is_unanimous(a);
  return probability >= 0.5 && (added > kMostlyNoise * own || is_unanimous) ? kSaturated : 0u;
}

// Solves again at a lower noise level. At x deviations below its mode, the log-likelihood is taken
// to have the slope x exp(-k x), so that it levels off 1 / k^2 lower.
double PosteriorChecks::noise_plateau_probability(const std::function<void()>& refit,
                                                  GuardedStep& step) {
  ChannelProblem& p = problem_;
  const double deviation = std::sqrt(p.shared_covariance(kLogNoise, kLogNoise));
  const double change = -kFar.distance * deviation;
  p.set_shared(p.shared + Eigen::Vector2d(0, change));
  for (Group& group : p.groups) group.mean += change * group.sensitivity.col(kLogNoise);
  p.iterations = 0;
  p.fits_noise = false;
  refit();
  p.fits_noise = true;
  p.expand(p.options.seeks_mean() ? Pass::kSweep : Pass::kPlugIn);
  if (!step.find(false)) return 1;
  const double share = (step.noise_slope - p.options.seeks_mean()) * deviation / kFar.distance;
  if (!(share > 0)) return 1;
  const double drop = std::pow(kFar.distance / std::log(std::min(share, 0.9)), 2);
  return 1 / (1 + std::exp(drop) * std::sqrt(2 * M_PI) * deviation);
}

}  // namespace quantest
