#include <gnuradio/quantest/channel/causes.h>
#include <gnuradio/quantest/channel/sign_counts.h>
#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/sign_counts.cc"
#include <hwy/cache_control.h>
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Rows are worked on side by side, so that the short sums over groups become vector loops.
constexpr size_t kRows = 64;
template <typename T>
using Column = std::array<T, kRows>;
using Counts = std::vector<Column<int32_t>>;

constexpr size_t kReadAhead = 4096;  // bytes; the hardware's own prefetch stops at each page

// For each frame: of a detection in noise, and of a drift in a steady channel.
constexpr double kFalseAlarm = 2e-4;
// For each rail, of a DC offset. A rail that never changes is flagged at a higher rate.
constexpr double kDcFalseAlarm = 7e-6, kConstantRailFalseAlarm = 2.7e-3;

// A load may run on into the next row, which the masks hide, but never past `end`.
HWY_INLINE void Count(const SignPlan& plan, const uint8_t* rows, size_t num_rows,
                      const uint8_t* end, Counts& counts) {
  const hn::ScalableTag<uint8_t> d;
  const hn::ScalableTag<uint64_t> wide;
  const size_t bytes = plan.row_bytes, stride = plan.stride;
  for (size_t k = 0; k < counts.size(); k += 2) {
    const uint8_t *patterns = &plan.patterns[k * stride], *masks = &plan.masks[k * stride];
    const auto count = [&](auto signs, size_t at) HWY_ATTR {
      const auto differ = hn::Xor(signs, hn::LoadU(d, patterns + at));
      return hn::SumsOf8(hn::PopulationCount(hn::And(differ, hn::LoadU(d, masks + at))));
    };
    for (size_t r = 0; r < num_rows; ++r) {
      const uint8_t* row = rows + r * bytes;
      auto first = hn::Zero(wide), second = first;
      for (size_t i = 0; i < plan.reaches[k / 2]; i += hn::Lanes(d)) {
        const size_t remaining = static_cast<size_t>(end - row) - i;
        if (remaining > kReadAhead) hwy::Prefetch(row + i + kReadAhead);
        const auto signs = LoadUpTo(d, row + i, remaining);
        first = hn::Add(first, count(signs, i));
        second = hn::Add(second, count(signs, stride + i));
      }
      // Two counters share the sum across the lanes, which costs as much as a short row.
      const uint64_t both = Total(wide, hn::Or(first, hn::ShiftLeft<32>(second)));
      counts[k][r] = static_cast<int32_t>(both);
      counts[k + 1][r] = static_cast<int32_t>(both >> 32);
    }
  }
}

// The weighted sum of each group's table entry.
HWY_INLINE Column<double> Combine(const SignPlan& plan, const double* weights, const double* table,
                                  const Counts& counts) {
  Column<double> sum{};
  for (size_t g = 0; g < plan.groups; table += plan.sizes[g++] + 1) {
    for (size_t r = 0; r < kRows; ++r) sum[r] += weights[g] * table[counts[g][r]];
  }
  return sum;
}

HWY_INLINE Column<int32_t> Saturated(const SignPlan& plan, const Counts& counts) {
  Column<int32_t> flags{};
  for (size_t g = 0; g < plan.groups; ++g) {
    const int32_t size = plan.sizes[g];
    for (size_t r = 0; r < kRows; ++r) flags[r] |= (counts[g][r] == 0) | (counts[g][r] == size);
  }
  return flags;
}

// A stuck antenna agrees with balanced pilots half of the time, just like a zero channel. It shows
// only in the number of positive signs, which the model predicts from the disagreements.
HWY_INLINE Column<int32_t> DcOffset(const SignPlan& plan, size_t rail, const Counts& counts) {
  static const double limit = chi_square_threshold(kDcFalseAlarm, 1);
  static const double constant_limit = chi_square_threshold(kConstantRailFalseAlarm, 1);
  Column<double> expected{}, variance{};
  for (size_t g = 0; g < plan.groups; ++g) {
    const size_t at = rail * plan.groups + g;
    const double plus = plan.unflipped[at], minus = plan.flipped[at], each = 1.0 / plan.sizes[g];
    for (size_t r = 0; r < kRows; ++r) {
      const double wrong = each * counts[g][r];
      expected[r] += plus + (minus - plus) * wrong;
      variance[r] += (plus + minus) * wrong * (1 - wrong);
    }
  }
  const int32_t size = plan.sizes[plan.groups + rail];
  const Column<int32_t>& positive = counts[plan.groups + rail];
  Column<int32_t> flags;
  for (size_t r = 0; r < kRows; ++r) {
    const double error = positive[r] - expected[r];
    const double excess = error * error - 0.25;  // half a sign, against rounding
    const bool constant = (positive[r] == 0) | (positive[r] == size);
    flags[r] =
        (excess > limit * variance[r]) | (constant & (excess > constant_limit * variance[r]));
  }
  return flags;
}

// Chi-square statistics with a degree for each group: of the agreement with the pilots, and of its
// change from the first half of the row to the second.
HWY_INLINE void ChiSquares(const SignPlan& plan, const Counts& counts, Column<float>& agreement,
                           Column<float>& change) {
  agreement = change = {};
  for (size_t g = 0, half = plan.groups + plan.rails; g < plan.groups; ++g, ++half) {
    const float size = plan.sizes[g], first = plan.sizes[half];
    const float spread = std::max(first * (size - first) / size, 1.0f);
    for (size_t r = 0; r < kRows; ++r) {
      const float wrong = counts[g][r] / size, excess = counts[half][r] - first * wrong;
      agreement[r] += size * (1 - 2 * wrong) * (1 - 2 * wrong);
      change[r] += excess * excess / (spread * wrong * (1 - wrong) + 0.25f);
    }
  }
}

void Estimate(const SignPlan& plan, const uint8_t* rows, size_t frames, size_t antennas,
              double rail_std, const SignEstimates& out) {
  const size_t groups = plan.groups, coefficients = groups / plan.rails;
  const size_t num_rows = frames * antennas;
  Counts counts(plan.sizes.size());
  const double limit = chi_square_threshold(kFalseAlarm, groups * antennas);
  Column<float> agreement, change;
  double frame_agreement = 0, frame_change = 0;
  size_t frame = 0, antenna = 0;
  for (size_t start = 0; start < num_rows; start += kRows) {
    const size_t size = std::min(kRows, num_rows - start);
    Count(plan, rows + start * plan.row_bytes, size, rows + num_rows * plan.row_bytes, counts);
    for (size_t k = 0; k < groups; ++k) {
      const auto sum = Combine(plan, &plan.unmix[k * groups], plan.projection.data(), counts);
      for (size_t r = 0; r < size; ++r) out.channel[(start + r) * groups + k] = rail_std * sum[r];
    }
    for (size_t k = 0; k < coefficients; ++k) {
      auto sum = Combine(plan, &plan.spread[k * groups], plan.variance.data(), counts);
      for (double& value : sum) value = rail_std * std::sqrt(value);
      for (size_t r = 0; r < size; ++r) out.std[(start + r) * coefficients + k] = sum[r];
    }
    const auto mark = [&](const Column<int32_t>& flags, Cause cause) HWY_ATTR {
      if (!std::accumulate(flags.begin(), flags.end(), 0)) return;
      for (size_t r = 0; r < size; ++r) out.causes[(start + r) / antennas] |= flags[r] * cause;
    };
    mark(Saturated(plan, counts), kSaturated);
    for (size_t rail = 0; rail < plan.rails; ++rail) mark(DcOffset(plan, rail, counts), kDc);
    ChiSquares(plan, counts, agreement, change);
    for (size_t r = 0; r < size; ++r) {
      frame_agreement += agreement[r];
      frame_change += change[r];
      if (++antenna < antennas) continue;
      out.causes[frame++] |=
          (frame_agreement < limit) * kUndetected | (frame_change > limit) * kDrift;
      frame_agreement = frame_change = antenna = 0;
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

constexpr size_t kWidestVector = 256;  // bytes, on any target

void require(bool condition) {
  if (!condition) throw std::invalid_argument("the sizes in the plan do not fit together");
}

}  // namespace

HWY_EXPORT(Estimate);

SignPlan::SignPlan(size_t rails, const std::vector<int32_t>& group_of,
                   const std::vector<uint8_t>& is_flipped, std::vector<double> projections,
                   std::vector<double> variances, std::vector<double> inverse)
    : projection(std::move(projections)),
      variance(std::move(variances)),
      unmix(std::move(inverse)),
      rails(rails),
      groups(static_cast<size_t>(std::sqrt(unmix.size()))),
      row_bytes((group_of.size() + 7) / 8),
      stride((row_bytes + kWidestVector - 1) / kWidestVector * kWidestVector) {
  require((rails == 1 || rails == 2) && groups > 0 && groups % rails == 0);
  require(groups * groups == unmix.size() && is_flipped.size() == group_of.size());
  sizes.resize((2 * groups + rails + 1) / 2 * 2);
  reaches.resize(sizes.size() / 2);
  patterns.resize(sizes.size() * stride);
  masks.resize(sizes.size() * stride);
  unflipped.resize(rails * groups);
  flipped.resize(rails * groups);

  for (size_t i = 0; i < group_of.size(); ++i) {
    if (group_of[i] < 0) continue;
    const size_t group = group_of[i], rail = i & (rails - 1);
    require(group < groups);
    const uint8_t bit = 0x80 >> (i % 8);
    const auto add = [&](size_t counter, bool expects_one) {
      masks[counter * stride + i / 8] |= bit;
      patterns[counter * stride + i / 8] |= expects_one ? bit : 0;
      reaches[counter / 2] = i / 8 + 1;
      ++sizes[counter];
    };
    add(group, !is_flipped[i]);
    add(groups + rail, false);
    if (2 * i < group_of.size()) add(groups + rails + group, !is_flipped[i]);
    ++(is_flipped[i] ? flipped : unflipped)[rail * groups + group];
  }
  const size_t entries = std::accumulate(sizes.begin(), sizes.begin() + groups, groups);
  require(projection.size() == entries && variance.size() == entries);

  spread.resize(groups / rails * groups);
  for (size_t k = 0; k < unmix.size(); ++k) {
    spread[k / groups / rails * groups + k % groups] += unmix[k] * unmix[k];
  }
}

void estimate_from_signs(const SignPlan& plan, const uint8_t* rows, size_t frames, size_t antennas,
                         double rail_std, const SignEstimates& estimates) {
  std::fill_n(estimates.causes, frames, 0);
  HWY_DYNAMIC_DISPATCH(Estimate)(plan, rows, frames, antennas, rail_std, estimates);
}

}  // namespace quantest
#endif
