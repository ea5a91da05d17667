#include <gnuradio/quantest/channel/pilot_design.h>
#include <gnuradio/quantest/core/cell_moments.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <string_view>
#include <unordered_map>

#include "channel/solver/regression.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

// Scanning an empty bin costs far less than iterating on an observation.
constexpr size_t kMostBinsEach = 16;
constexpr size_t kManyRepeats = 4;

// Regressors that agree to one part in so many differ by rounding alone, and count as equal.
constexpr double kKeySteps = 1 << 20;

constexpr double kRidge = 1e-10;  // on the Gram matrix's diagonal, for dependent pilots

bool is_symmetric(const std::vector<double>& edges) {
  return std::equal(edges.begin(), edges.end(), edges.rbegin(),
                    [](double a, double b) { return a == -b; });
}

// The outer cells count as wide as their neighbours.
std::vector<double> cell_midpoints(std::vector<double> edges) {
  const size_t cells = edges.size() - 1;
  if (cells == 2) return {-1, 1};
  edges[0] = 2 * edges[1] - edges[2];
  edges[cells] = 2 * edges[cells - 1] - edges[cells - 2];
  for (size_t k = 0; k < cells; ++k) edges[k] = (edges[k] + edges[k + 1]) / 2;
  edges.pop_back();
  return edges;
}

}  // namespace

PilotDesign::PilotDesign(const double* regressors, size_t observations, size_t dims, size_t rails,
                         std::optional<Quantizer> quantizer, bool merge_equal)
    : quantizer_(std::move(quantizer)),
      dims_(dims),
      rails_(rails),
      index_(observations),
      mirror_(observations) {
  std::vector<size_t> first_seen = find_distinct(regressors);
  pilots_repeat_ = first_seen.size() * kManyRepeats <= observations;
  if (!merge_equal) {
    first_seen.resize(observations);
    std::iota(first_seen.begin(), first_seen.end(), 0);
    std::iota(index_.begin(), index_.end(), 0);
    std::fill(mirror_.begin(), mirror_.end(), 0);
    silent_ = -1;
  }
  for (int32_t mirror : mirror_) signs_.push_back(mirror ? -1 : 1);

  distinct_ = first_seen.size();
  stride_ = padded(distinct_);
  columns_.resize(dims * stride_);
  for (size_t u = 0; u < distinct_; ++u) {
    const double* row = regressors + first_seen[u] * dims;
    for (size_t k = 0; k < dims; ++k) columns_[k * stride_ + u] = signs_[first_seen[u]] * row[k];
  }
  repeats_.resize(stride_);
  for (int32_t u : index_) ++repeats_[u];
  average_patterns();
  invert_gram();
  if (!quantizer_) return;

  const int32_t cells = static_cast<int32_t>(quantizer_->cells());
  midpoints_ = cell_midpoints(quantizer_->edges());
  if (distinct_ < observations && distinct_ * cells <= kMostBinsEach * observations) {
    for (size_t i = 0; i < observations; ++i) {
      first_bin_.push_back(index_[i] * cells + (mirror_[i] & cells));
    }
  }
  std::unordered_map<double, Extreme> by_draws{{1, {}}};
  for (size_t u = 0; u < distinct_; ++u) {
    const auto [entry, is_new] = by_draws.try_emplace(repeats_[u]);
    if (is_new) entry->second = extreme_of(repeats_[u]);
    extremes_.push_back(entry->second);
  }
}

// Fills index_ and mirror_, and returns the first observation of each distinct regressor. Under a
// symmetric quantizer, -x seen in a cell is x seen in the mirrored cell. And since Q of a pilot
// vector is I of that vector times -j, vectors that differ by j share their regressors too.
std::vector<size_t> PilotDesign::find_distinct(const double* regressors) {
  const bool symmetric = !quantizer_ || is_symmetric(quantizer_->edges());
  std::vector<double> largest(dims_, std::numeric_limits<double>::min());
  for (size_t i = 0; i < observations(); ++i) {
    for (size_t k = 0; k < dims_; ++k) {
      largest[k] = std::max(largest[k], std::abs(regressors[i * dims_ + k]));
    }
  }
  std::vector<int32_t> keys(observations() * dims_);
  std::vector<size_t> first_seen;
  std::unordered_map<std::string_view, int32_t> known;
  for (size_t i = 0; i < observations(); ++i) {
    int32_t* key = keys.data() + known.size() * dims_;
    for (size_t k = 0; k < dims_; ++k) {
      key[k] = static_cast<int32_t>(std::lrint(regressors[i * dims_ + k] / largest[k] * kKeySteps));
    }
    const int32_t* leading = std::find_if(key, key + dims_, [](int32_t x) { return x != 0; });
    const bool silent = leading == key + dims_;
    mirror_[i] = symmetric && !silent && *leading < 0 ? -1 : 0;
    if (mirror_[i]) std::transform(key, key + dims_, key, std::negate<>());
    const std::string_view bytes(reinterpret_cast<const char*>(key), dims_ * sizeof(*key));
    const auto [entry, is_new] = known.try_emplace(bytes, static_cast<int32_t>(known.size()));
    if (is_new) first_seen.push_back(i);
    index_[i] = entry->second;
    if (silent) silent_ = index_[i];
  }
  return first_seen;
}

void PilotDesign::average_patterns() {
  auto& [time, time_squared, rail, dc] = patterns_;
  for (auto* pattern : {&time, &time_squared, &rail, &dc[0], &dc[1]}) pattern->resize(stride_);
  for (size_t segment = 0; segment < kSegments; ++segment) {
    const double t = segment_time(segment);
    for (size_t i = segment_start(segment); i < segment_start(segment + 1); ++i) {
      const size_t u = index_[i], own_rail = i & (rails_ - 1);
      const double share = 1 / repeats_[u];
      time[u] += share * t;
      time_squared[u] += share * t * t;
      rail[u] += own_rail ? -share : share;
      dc[own_rail][u] += share * signs_[i];
    }
  }
}

void PilotDesign::invert_gram() {
  gram_.resize(dims_ * dims_);
  gram_inverse_.resize(dims_ * dims_);
  std::vector<double> unused(dims_);
  accumulate(regressors(), repeats(), repeats(), gram_.data(), dims_, unused.data());
  std::vector<double> ridged = gram_;
  for (size_t k = 0; k < ridged.size(); k += dims_ + 1) {
    power_ += gram_[k] / observations();
    ridged[k] = gram_[k] > 0 ? gram_[k] * (1 + kRidge) : 1;
  }
  solve_positive(ridged.data(), unused.data(), dims_, unused.data(), gram_inverse_.data());
  rank_ = std::round(std::inner_product(gram_.begin(), gram_.end(), gram_inverse_.begin(), 0.0));
}

PilotDesign::Extreme PilotDesign::extreme_of(double draws) {
  constexpr size_t kPoints = 144;
  constexpr double kFirst = -5.5, kSpacing = 0.1;
  std::array<double, kPoints> lower, upper, log_cdf, mean, variance;
  lower.fill(-std::numeric_limits<double>::infinity());
  for (size_t i = 0; i < kPoints; ++i) upper[i] = kFirst + kSpacing * i;
  cell_moments(lower.data(), upper.data(), kPoints, log_cdf.data(), mean.data(), variance.data());
  double first = 0, second = 0;
  for (size_t i = 0; i < kPoints; ++i) {
    const double mass = -kSpacing * draws * mean[i] * std::exp(draws * log_cdf[i]);  // d Phi^draws
    first += mass * upper[i];
    second += mass * upper[i] * upper[i];
  }
  return {first, std::sqrt(second - first * first)};
}

}  // namespace quantest
