#include <gnuradio/quantest/arrays/van_vleck.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/midpoint_moments.h"

namespace quantest {
namespace {

// Signs need the most terms. With this many, their correlation is good to 0.002 at the worst.
constexpr size_t kMaxTerms = 256, kLeastTerms = 4;
constexpr double kTruncation = 1e-5;
// Newton's method squares the error, so the step that is this short leaves next to none.
constexpr double kLastStep = 1e-4;
constexpr int kMaxSteps = 60;
// Beyond these deviations, in the least step and in the span of the thresholds, only signs show.
constexpr double kLeastDeviation = 0.2, kMostDeviation = 30;
constexpr double kReach = 8;  // deviations; a threshold further out is never crossed

struct Tangent {
  double value, slope;
};

// The zero of a rising function, or the nearer end: Newton's method, safeguarded by bisection.
template <typename Function>
double find_zero(Function function, double low, double high, double x) {
  x = std::clamp(x, low, high);
  for (int i = 0; i < kMaxSteps && high - low > kLastStep * kLastStep; ++i) {
    const Tangent at = function(x);
    (at.value < 0 ? low : high) = x;
    const double next = x - at.value / at.slope;
    const bool is_inside = low <= next && next <= high;
    if (is_inside && std::abs(next - x) < kLastStep) return next;
    x = is_inside ? next : (low + high) / 2;
  }
  return x;
}

void match_moments(const Quantizer& adc, double mean, double variance, GaussianRail& rail) {
  const double first = adc.edges()[1], last = adc.edges()[adc.cells() - 1];
  MidpointMoments at{};
  const auto match_mean = [&](double deviation) {
    const auto miss = [&](double z) {
      at = midpoint_moments(adc, mean, z * deviation, deviation);
      return Tangent{at.value[0], at.by_offset[0]};
    };
    rail.deviation = deviation;
    rail.offset = deviation * find_zero(miss, first / deviation - kReach, last / deviation + kReach,
                                        rail.offset / deviation);
  };
  rail.has_scale = adc.cells() > 2;
  if (!rail.has_scale) return match_mean(1);

  double step = HUGE_VAL;
  for (size_t k = 2; k < adc.cells(); ++k) {
    step = std::min(step, adc.edges()[k] - adc.edges()[k - 1]);
  }
  const double low = std::log(kLeastDeviation * step);
  const double high = std::log(kMostDeviation * (last - first));
  const auto miss = [&](double log_deviation) {
    match_mean(std::exp(log_deviation));
    const double slope = at.by_scale[1] - at.by_offset[1] * at.by_scale[0] / at.by_offset[0];
    return Tangent{std::log(at.value[1] / variance), slope / at.value[1]};
  };
  const double log_deviation = find_zero(miss, low, high, std::log(rail.deviation));
  match_mean(std::exp(log_deviation));
  rail.has_scale = low + kLastStep < log_deviation && log_deviation < high - kLastStep;
}

// A coarse ADC turns rho into no less than 2 rho / pi, which bounds the largest correlation.
size_t terms_needed(const double* covariance, size_t rails) {
  double largest = 0;
  for (size_t i = 0; i < rails; ++i) {
    for (size_t j = 0; j < i; ++j) {
      const double scale = std::sqrt(covariance[i * rails + i] * covariance[j * rails + j]);
      largest = std::max(largest, std::abs(covariance[i * rails + j]) / scale);
    }
  }
  const double rho = std::min(std::sin(M_PI / 2 * std::min(largest, 1.0)), 0.999);
  return std::clamp<size_t>(std::log(kTruncation) / std::log(rho), kLeastTerms, kMaxTerms);
}

}  // namespace

VanVleck::VanVleck(std::vector<const Quantizer*> quantizers)
    : quantizers_(std::move(quantizers)), rails_(quantizers_.size()), series_(rails_.size()) {
  for (size_t n = 0; n <= kMaxTerms; ++n) roots_.push_back(std::sqrt(n));
}

// A step of height s at u adds s normal_density(u) h_(n-1)(u) / sqrt(n) to c_n.
void VanVleck::expand(size_t rail, size_t terms) {
  GaussianRail& input = rails_[rail];
  std::vector<double>& series = series_[rail];
  const Quantizer& adc = *quantizers_[rail];
  std::vector<double> places, present;
  for (size_t k = 1; k < adc.cells(); ++k) {
    const double u = (adc.edges()[k] - input.offset) / input.deviation;
    if (std::abs(u) > kReach) continue;
    places.push_back(u);
    present.push_back((adc.cell(k).midpoint - adc.cell(k - 1).midpoint) * normal_density(u));
  }
  std::vector<double> older(places.size());
  series.resize(terms);
  for (size_t n = 1; n <= terms; ++n) {
    const double inverse_root = 1 / roots_[n];
    double sum = 0;
    for (size_t k = 0; k < places.size(); ++k) {
      sum += present[k];
      older[k] = (places[k] * present[k] - roots_[n - 1] * older[k]) * inverse_root;
    }
    std::swap(older, present);
    series[n - 1] = sum * inverse_root;
  }
  input.bussgang_gain = series[0];
}

void VanVleck::correct(const double* means, const double* covariance, double* correlation) {
  const size_t count = rails_.size(), terms = terms_needed(covariance, count);
  const bool is_first = last_correlation_.empty();
  for (size_t i = 0; i < count; ++i) {
    const double variance = covariance[i * count + i], deviation = std::sqrt(variance);
    if (is_first || !quantizers_[i]) rails_[i] = {means[i], deviation, true, deviation};
    if (quantizers_[i]) {
      match_moments(*quantizers_[i], means[i], variance, rails_[i]);
      expand(i, terms);
    } else {
      series_[i] = {deviation};
    }
  }
  last_correlation_.resize(count * count);
  for (size_t i = 0; i < count; ++i) {
    correlation[i * count + i] = 1;
    for (size_t j = 0; j < i; ++j) {
      const std::vector<double>&a = series_[i], &b = series_[j];
      const auto miss = [&](double rho) {
        Tangent sum{0, 0};  // Horner's rule, for the series over rho
        for (size_t n = std::min(a.size(), b.size()); n-- > 0;) {
          sum = {sum.value * rho + a[n] * b[n], sum.slope * rho + sum.value};
        }
        return Tangent{sum.value * rho - covariance[i * count + j], sum.slope * rho + sum.value};
      };
      double& rho = last_correlation_[i * count + j];
      rho = find_zero(miss, -1, 1, rho);
      correlation[i * count + j] = correlation[j * count + i] = rho;
    }
  }
}

}  // namespace quantest
