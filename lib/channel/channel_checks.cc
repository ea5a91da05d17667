// Whether a solved channel problem can be trusted.
#include <gnuradio/quantest/core/cell_moments.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "channel/channel_problem.h"
#include "channel/regression.h"

namespace quantest {
namespace {

// A prediction whose variance is this many times the noise's is not pinned down by the samples.
constexpr double kUndetermined = 1e3;
// So many deviations from its peak, a log-posterior with less than this share of a Gaussian's
// slope has a plateau that the curvature at the peak does not show. The far probe finds the
// plateau of an outer cell; the near one stays within that of an inner cell.
constexpr struct {
  double distance, slope;
} kProbes[] = {{1, 0.7}, {3, 0.4}};
constexpr size_t kLeastForStuck = 24;  // fewer samples can agree by chance
// A rail is lopsided if its count of high samples is off by so many deviations, and by this share.
constexpr double kLopsidedDeviations = 5, kLopsidedShare = 0.04;
constexpr double kFalseAlarmExponent = 16;
constexpr double kHarmfulShift = 3;  // deviations by which a wrong prior moves the estimate

}  // namespace

// Looks from the peak in the direction in which the prior holds the estimate back.
bool ChannelProblem::peak_borders_plateau() {
  pulled_ = prior_.lazyProduct(mean_);
  step_ = covariance_.lazyProduct(pulled_);
  const double length = std::sqrt(step_.dot(pulled_));
  if (!(length > 0)) return false;
  step_ /= length;
  return std::any_of(std::begin(kProbes), std::end(kProbes), [&](const auto& probe) {
    trial_ = mean_ + probe.distance * step_;
    expand_log_posterior(trial_);
    return -pulled_.dot(step_) < probe.slope * probe.distance;
  });
}

void ChannelProblem::diagnose(size_t a, AntennaReport& report) {
  const Antenna& antenna = antennas_[a];
  const Sites& sites = antenna.sites;
  report.terms = std::reduce(sites.count.begin(), sites.count.begin() + sites.size);
  report.noise_score = antenna.sums.noise_score;
  report.excess_power = antenna.sums.excess_power / report.terms;

  predict(design_, &mean_[a * dims_], predicted_.data());
  // Whether the noiseless estimate lands in every sample's cell, and would if it were larger.
  bool explained = true, unbounded = true;
  for (size_t s = 0; s < sites.size && explained; ++s) {
    if (design_.is_silent(sites.regressor[s])) continue;
    const double predicted = predicted_[sites.regressor[s]];
    explained = sites.lower[s] < predicted && predicted < sites.upper[s];
    unbounded &= std::isinf(predicted > 0 ? sites.upper[s] : sites.lower[s]);
  }
  report.stuck = sites.constant && !explained && design_.observations() >= kLeastForStuck;
  report.saturated = explained && unbounded;
  report.misfit = is_lopsided(a);
  if (!options_.prior_precision) {
    predict_variance(design_, block(covariance_, a), order_, variance_.data());
    const double widest = *std::max_element(variance_.begin(), variance_.end());
    report.saturated |= !(widest < kUndetermined * antenna.rail_noise * antenna.rail_noise);
  }
}

// An offset, a stuck rail or a dropout changes how many samples lie above the middle threshold.
// Even and odd observations are counted apart, since they are I and Q. Needs predicted_.
bool ChannelProblem::is_lopsided(size_t a) {
  const Antenna& antenna = antennas_[a];
  const auto& edges = design_.quantizer().edges();
  auto middle = std::lower_bound(edges.begin() + 1, edges.end() - 2, 0.0);
  if (-middle[-1] < *middle) --middle;
  const int32_t first_high = static_cast<int32_t>(middle - edges.begin());
  const size_t pairs = antenna.cells.size() / 2;
  int32_t high[2] = {0, 0};
  for (size_t i = 0; i < pairs; ++i) {
    high[0] += antenna.cells[2 * i] >= first_high;
    high[1] += antenna.cells[2 * i + 1] >= first_high;
  }
  const auto is_off = [&](int rail, double expected, double variance, double deviations) {
    const double excess = std::abs(high[rail] - expected);
    return excess > deviations * std::sqrt(variance + 1) && excess > kLopsidedShare * pairs;
  };
  // Most pilots are balanced, and then the exact expectation is not worth its cost.
  if (!is_off(0, pairs / 2.0, pairs / 4.0, 3.5) && !is_off(1, pairs / 2.0, pairs / 4.0, 3.5)) {
    return false;
  }

  predict_variance(design_, block(covariance_, a), order_, variance_.data());
  const size_t count = 2 * pairs;
  std::vector<double> lower(count), log_prob(count), unused(count);
  for (size_t i = 0; i < count; ++i) {
    const double edge = antenna.gains ? *middle / antenna.gains[i] : *middle;
    const double doubt = std::sqrt(std::abs(design_.signed_value(variance_.data(), i)));
    lower[i] =
        (edge - design_.signed_value(predicted_.data(), i)) / std::hypot(antenna.rail_noise, doubt);
  }
  if (!cell_moments(lower.data(), nullptr, count, log_prob.data(), unused.data(), unused.data())) {
    return false;
  }
  double expected[2] = {0, 0}, variance[2] = {0, 0};
  for (size_t i = 0; i < count; ++i) {
    const double probability = std::exp(log_prob[i]);
    expected[i % 2] += probability;
    variance[i % 2] += probability * (1 - probability);
  }
  return is_off(0, expected[0], variance[0], kLopsidedDeviations) ||
         is_off(1, expected[1], variance[1], kLopsidedDeviations);
}

// Whether the samples alone point so far outside the prior that it cannot be theirs, and it has
// moved the estimate by more than the error bars admit.
bool ChannelProblem::prior_distorts() {
  MatrixXd& information = last_precision_;
  information = precision_ - (1 - 1e-9) * prior_;
  pulled_ = prior_.lazyProduct(mean_);
  if (!solve_system(information, step_)) return false;  // from the estimate to the samples' own
  const double surprise = pulled_.dot(mean_ + step_);   // chi-square, if the prior is right
  const double chance =
      order_ + 2 * std::sqrt(order_ * kFalseAlarmExponent) + 2 * kFalseAlarmExponent;
  return surprise > chance &&
         step_.dot(precision_.lazyProduct(step_)) > kHarmfulShift * kHarmfulShift;
}

}  // namespace quantest
