#include <gnuradio/quantest/channel/channel.h>
#include <gnuradio/quantest/core/cell_moments.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <string_view>
#include <unordered_map>

namespace quantest {
namespace {

// Scanning an empty bin costs far less than iterating on an observation.
constexpr size_t kMostBinsEach = 16;

// Regressors that agree to one part in so many differ by rounding alone, and count as equal.
constexpr double kKeySteps = 1 << 20;

size_t padded(size_t size) {
  return (size + PilotDesign::kPadding - 1) / PilotDesign::kPadding * PilotDesign::kPadding;
}

template <typename T>
bool all_equal(const T* values, size_t count) {
  return std::equal(values + 1, values + count, values);
}

}  // namespace

PilotDesign::PilotDesign(const double* regressors, size_t observations, size_t dims,
                         Quantizer quantizer)
    : quantizer_(std::move(quantizer)), dims_(dims), index_(observations), mirror_(observations) {
  const auto& edges = quantizer_.edges();
  const bool symmetric = std::equal(edges.begin(), edges.end(), edges.rbegin(),
                                    [](double a, double b) { return a == -b; });

  std::vector<double> largest(dims, std::numeric_limits<double>::min());
  for (size_t i = 0; i < observations; ++i) {
    for (size_t k = 0; k < dims; ++k) {
      largest[k] = std::max(largest[k], std::abs(regressors[i * dims + k]));
    }
  }
  std::vector<int32_t> keys(observations * dims);
  std::vector<size_t> first_seen;
  std::unordered_map<std::string_view, int32_t> known;
  for (size_t i = 0; i < observations; ++i) {
    int32_t* key = keys.data() + distinct_ * dims;
    for (size_t k = 0; k < dims; ++k) {
      key[k] = static_cast<int32_t>(std::lrint(regressors[i * dims + k] / largest[k] * kKeySteps));
    }
    const int32_t* leading = std::find_if(key, key + dims, [](int32_t x) { return x != 0; });
    const bool silent = leading == key + dims;
    mirror_[i] = symmetric && !silent && *leading < 0 ? -1 : 0;
    if (mirror_[i]) std::transform(key, key + dims, key, std::negate<>());
    const std::string_view bytes(reinterpret_cast<const char*>(key), dims * sizeof(*key));
    const auto [entry, is_new] = known.try_emplace(bytes, static_cast<int32_t>(distinct_));
    if (is_new) first_seen.push_back(i);
    index_[i] = entry->second;
    distinct_ = known.size();
    if (silent) silent_ = index_[i];
  }

  stride_ = padded(distinct_);
  columns_.resize(dims * stride_);
  for (size_t u = 0; u < distinct_; ++u) {
    const double* row = regressors + first_seen[u] * dims;
    const double sign = mirror_[first_seen[u]] ? -1 : 1;
    for (size_t k = 0; k < dims; ++k) columns_[k * stride_ + u] = sign * row[k];
  }
  repeats_.resize(stride_);
  for (int32_t u : index_) ++repeats_[u];
  if (distinct_ < observations && distinct_ * quantizer_.cells() <= kMostBinsEach * observations) {
    for (size_t i = 0; i < observations; ++i) {
      first_bin_.push_back(index_[i] * quantizer_.cells() + (mirror_[i] & quantizer_.cells()));
    }
  }
  std::unordered_map<double, Extreme> by_draws{{1, {}}};
  for (size_t u = 0; u < distinct_; ++u) {
    const auto [entry, is_new] = by_draws.try_emplace(repeats_[u]);
    if (is_new) entry->second = extreme_of(repeats_[u]);
    extremes_.push_back(entry->second);
  }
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

void PilotDesign::collect(const int32_t* cells, const double* gains,
                          std::vector<int32_t>& histogram, Sites& sites) const {
  const size_t count = observations(), bins_each = quantizer_.cells();
  const double* edges = quantizer_.edges().data();
  sites.regressor.resize(count + kPadding);
  for (auto* column : {&sites.lower, &sites.upper, &sites.count}) column->resize(count + kPadding);
  const auto write = [&](size_t s, size_t regressor, size_t cell, double per_gain, double times) {
    sites.regressor[s] = static_cast<int32_t>(regressor);
    sites.lower[s] = edges[cell] * per_gain;
    sites.upper[s] = edges[cell + 1] * per_gain;
    sites.count[s] = times;
  };

  size_t size = 0;
  if (!first_bin_.empty() && (!gains || all_equal(gains, count))) {
    histogram.assign(distinct_ * bins_each, 0);
    for (size_t i = 0; i < count; ++i) ++histogram[first_bin_[i] + (cells[i] ^ mirror_[i])];
    const double per_gain = gains ? 1 / gains[0] : 1;
    const int32_t* bin = histogram.data();
    for (size_t u = 0; u < distinct_; ++u) {
      for (size_t cell = 0; cell < bins_each; ++cell, ++bin) {
        write(size, u, cell, per_gain, *bin);
        size += *bin > 0;  // the next site overwrites an empty one
      }
    }
  } else {
    for (; size < count; ++size) {
      write(size, index_[size], folded(size, cells[size]), gains ? 1 / gains[size] : 1, 1);
    }
  }
  for (size_t s = size; s < padded(size); ++s) write(s, 0, 0, 1, 0);
  sites.size = size;
  sites.one_per_regressor = distinct_ == count;
  sites.constant = all_equal(cells, count);
}

void PilotDesign::merge_unanimous(double rail_noise, Sites& sites) const {
  sites.margin.assign(padded(sites.size), 0);
  sites.noise_variance.assign(padded(sites.size), rail_noise * rail_noise);
  if (sites.one_per_regressor) return;
  for (size_t s = 0; s < sites.size; ++s) {
    if (sites.count[s] != repeats_[sites.regressor[s]]) continue;
    const Extreme& extreme = extremes_[sites.regressor[s]];
    const double margin = extreme.mean * rail_noise, noise = extreme.std * rail_noise;
    // The edges of a narrow cell do not act apart, and its copies are nearly Gaussian anyway.
    if (sites.upper[s] - sites.lower[s] < 2 * (margin + noise)) continue;
    sites.lower[s] += margin;
    sites.upper[s] -= margin;
    sites.count[s] = 1;
    sites.margin[s] = margin;
    sites.noise_variance[s] = noise * noise;
  }
}

}  // namespace quantest
