#include "channel/likelihood/pilot_design.h"

#include <gnuradio/quantest/core/cell_moments.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <string_view>
#include <unordered_map>

#include "channel/likelihood/likelihood.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

// Scanning an empty bin costs far less than iterating on an observation.
constexpr size_t kMostBinsEach = 16;
// Regressors that agree to one part in so many differ by rounding alone, and count as equal.
constexpr double kKeySteps = 1 << 20;
constexpr double kRidge = 1e-10;  // on the Gram matrix's diagonal, for dependent pilots

// Single precision keeps three digits of a variance that collinearity inflates by so much, and
// holds the squares of pilots whose power is within this factor of one.
constexpr double kMostInflation = 1e3, kPowerRange = 1e8;

DistinctRegressors::Extreme extreme_of(double draws) {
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

void add_single_precision(RegressorTable& table) {
  auto& [floats, doubles] = table.values;
  floats.assign(doubles.begin(), doubles.end());
}

}  // namespace

PilotDesign::PilotDesign(const double* regressors, size_t observations,
                         const ChannelOptions& options)
    : rails_(options.rails) {
  Assignment own{std::vector<int32_t>(observations), std::vector(observations, 1), observations};
  std::iota(own.regressor.begin(), own.regressor.end(), 0);
  each_.dims = options.dims, each_.count = observations;
  tabulate(regressors, own, each_);
  // A radio's faults make every observation differ.
  if (!options.radio.any()) merge_repeats(regressors, options);
  invert_gram(distinct_ ? *distinct_ : each_);
  if (suits_single_precision_) add_single_precision(each_);
  if (suits_single_precision_ && distinct_) add_single_precision(*distinct_);
}

void PilotDesign::tabulate(const double* regressors, const Assignment& assignment,
                           RegressorTable& table) {
  using Table = RegressorTable;
  const size_t dims = table.dims = each_.dims, count = table.count = assignment.count;
  // Rows that lie a large power of two apart would compete for one set of the cache.
  const size_t stride = table.stride = padded(count) + (padded(count) % 256 ? 0 : kPadding);
  auto& values = std::get<Aligned<double>>(table.values);
  values.resize((dims + Table::kRows) * stride);
  const auto at = [&](size_t row, size_t u) -> double& {
    return values[(dims + row) * stride + u];
  };
  for (int32_t u : assignment.regressor) ++at(Table::kRepeats, u);
  for (size_t segment = 0; segment < kSegments; ++segment) {
    for (size_t i = segment_start(segment); i < segment_start(segment + 1); ++i) {
      const size_t u = assignment.regressor[i], rail = i & (rails_ - 1);
      const double share = 1 / at(Table::kRepeats, u), sign = assignment.sign[i];
      at(Table::kDcI + rail, u) += share * sign;
      at(Table::kRail, u) += rail ? -share : share;
      at(Table::kTime, u) += share * segment_time(segment);
      if (at(Table::kEnergy, u) > 0) continue;  // the first observation stands for the others
      for (size_t k = 0; k < dims; ++k) {
        const double value = values[k * stride + u] = sign * regressors[i * dims + k];
        at(Table::kEnergy, u) += value * value;
      }
    }
  }
}

// Of several kinds of ADC, the coarsest gains the most from it.
void PilotDesign::merge_repeats(const double* regressors, const ChannelOptions& options) {
  size_t cells = 0;
  bool symmetric = true;
  for (const auto& quantizer : options.quantizers) {
    if (!quantizer || (cells && quantizer->cells() > cells)) continue;
    symmetric = (symmetric || quantizer->cells() < cells) && quantizer->is_symmetric();
    cells = quantizer->cells();
  }
  if (!cells) return;
  const Assignment merged = find_distinct(regressors, observations(), symmetric);
  if (merged.count == observations() ||
      cells * padded(merged.count) > kMostBinsEach * padded(observations())) {
    return;
  }
  DistinctRegressors& table = distinct_.emplace();
  tabulate(regressors, merged, table);
  table.cells = cells;
  for (size_t i = 0; i < observations(); ++i) {
    table.first_bin.push_back(merged.regressor[i] +
                              (merged.sign[i] < 0) * (cells - 1) * table.stride);
    table.bin_step.push_back(merged.sign[i] * static_cast<int32_t>(table.stride));
  }
  const double* repeats = table.row<double>(RegressorTable::kRepeats);
  table.extremes.resize(table.count);
  for (size_t u = 0; u < table.count && repeats[u] > 1; ++u) {
    const bool is_known = u > 0 && repeats[u] == repeats[u - 1];
    table.extremes[u] = is_known ? table.extremes[u - 1] : extreme_of(repeats[u]);
  }
}

// Under a symmetric quantizer, -x seen in a cell is x seen in the mirrored cell. And since Q of a
// pilot vector is I of that vector times -j, vectors that differ by j share their regressors too.
PilotDesign::Assignment PilotDesign::find_distinct(const double* regressors, size_t observations,
                                                   bool symmetric) const {
  const size_t dims = each_.dims;
  std::vector<double> steps(dims, std::numeric_limits<double>::min());
  for (size_t i = 0; i < observations; ++i) {
    for (size_t k = 0; k < dims; ++k) {
      steps[k] = std::max(steps[k], std::abs(regressors[i * dims + k]) / kKeySteps);
    }
  }
  Assignment result;
  std::vector<int32_t> keys(observations * dims), repeats;
  std::unordered_map<std::string_view, int32_t> known;
  for (size_t i = 0; i < observations; ++i) {
    int32_t* key = keys.data() + known.size() * dims;
    for (size_t k = 0; k < dims; ++k) key[k] = std::lrint(regressors[i * dims + k] / steps[k]);
    const int32_t* leading = std::find_if(key, key + dims, [](int32_t x) { return x != 0; });
    const bool mirrored = symmetric && leading != key + dims && *leading < 0;
    if (mirrored) std::transform(key, key + dims, key, std::negate<>());
    const std::string_view bytes(reinterpret_cast<const char*>(key), dims * sizeof(*key));
    const int32_t u = known.try_emplace(bytes, known.size()).first->second;
    repeats.resize(known.size());
    ++repeats[u];
    result.regressor.push_back(u);
    result.sign.push_back(mirrored ? -1 : 1);
  }
  std::vector<int32_t> order(result.count = known.size()), place(order.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](int a, int b) { return repeats[a] > repeats[b]; });
  for (size_t k = 0; k < order.size(); ++k) place[order[k]] = k;
  for (int32_t& u : result.regressor) u = place[u];
  return result;
}

void PilotDesign::invert_gram(const RegressorTable& table) {
  const size_t dims = table.dims;
  const Regressors<double> pilots = table.pilots<double>(0, padded(table.count));
  gram_.resize(dims * dims);
  gram_inverse_.resize(dims * dims);
  add_weighted_gram(pilots, table.row<double>(RegressorTable::kRepeats), gram_.data());
  std::vector<double> ridged = gram_, unused(dims);
  for (size_t k = 0; k < ridged.size(); k += dims + 1) {
    power_ += gram_[k] / observations();
    ridged[k] = gram_[k] > 0 ? gram_[k] * (1 + kRidge) : 1;
  }
  solve_positive(ridged.data(), unused.data(), dims, unused.data(), gram_inverse_.data());
  rank_ = std::round(std::inner_product(gram_.begin(), gram_.end(), gram_inverse_.begin(), 0.0));

  suits_single_precision_ = true;
  for (size_t k = 0; k < gram_.size(); k += dims + 1) {
    const double power = gram_[k] / observations();
    suits_single_precision_ &= gram_[k] * gram_inverse_[k] < kMostInflation &&
                               power < kPowerRange && power > 1 / kPowerRange;
  }
  if (suits_single_precision_) max_leverage_ = max_quadratic_form(pilots, gram_inverse_.data());
}

}  // namespace quantest
