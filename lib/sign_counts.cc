#include <gnuradio/quantest/sign_counts.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "sign_counts.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// counts[k][row] = popcount((row ^ patterns[k]) & masks[k]), for an even number of counters. The
// masks are zero from `row_bytes` to `stride`, so a load may run on into the next row, though
// never past `end`.
void CountBits(const uint8_t* rows, const uint8_t* end, size_t num_rows, size_t row_bytes,
               const uint8_t* patterns, const uint8_t* masks, size_t stride, size_t counters,
               SignCounter::Column<int32_t>* counts) {
  const hn::ScalableTag<uint8_t> d;
  const hn::ScalableTag<uint64_t> wide;
  for (size_t k = 0; k < counters; k += 2, patterns += 2 * stride, masks += 2 * stride) {
    const auto count = [&](auto signs, size_t at) HWY_ATTR {
      const auto differ = hn::Xor(signs, hn::LoadU(d, patterns + at));
      return hn::SumsOf8(hn::PopulationCount(hn::And(differ, hn::LoadU(d, masks + at))));
    };
    for (size_t r = 0; r < num_rows; ++r) {
      const uint8_t* row = rows + r * row_bytes;
      auto first = hn::Zero(wide), second = first;
      for (size_t i = 0; i < row_bytes; i += hn::Lanes(d)) {
        const auto signs = LoadUpTo(d, row + i, static_cast<size_t>(end - row) - i);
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

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

constexpr size_t kWidestVector = 256;  // bytes, on any target
// In standard deviations of a rail's count. A rail that never changes needs less evidence.
constexpr double kLopsided = 4.5, kIfConstant = 3.0;

void require(bool condition) {
  if (!condition) throw std::invalid_argument("the sizes in the plan do not fit together");
}

}  // namespace

HWY_EXPORT(CountBits);

SignCounter::SignCounter(Plan plan) : plan_(std::move(plan)) {
  const size_t groups = static_cast<size_t>(std::sqrt(plan_.unmix.size())), rails = plan_.rails;
  require((rails == 1 || rails == 2) && groups * groups == plan_.unmix.size());
  require(groups > 0 && groups % rails == 0 && plan_.flipped.size() == plan_.groups.size());
  stride_ = (row_bytes() + kWidestVector - 1) / kWidestVector * kWidestVector;
  patterns_.resize((groups + rails + 1) / 2 * 2 * stride_);
  masks_.resize(patterns_.size());
  sizes_.resize(groups);
  shares_.resize(rails * groups);
  surplus_.resize(rails * groups);
  unflipped_.resize(rails);
  totals_.resize(rails);

  for (size_t i = 0; i < plan_.groups.size(); ++i) {
    if (plan_.groups[i] < 0) continue;
    const size_t group = plan_.groups[i], rail = i % rails;
    require(group < groups);
    const uint8_t bit = 0x80 >> (i % 8);
    const bool flipped = plan_.flipped[i];
    masks_[group * stride_ + i / 8] |= bit;
    masks_[(groups + rail) * stride_ + i / 8] |= bit;
    if (!flipped) patterns_[group * stride_ + i / 8] |= bit;
    ++sizes_[group];
    ++totals_[rail];
    unflipped_[rail] += !flipped;
    ++shares_[rail * groups + group];
    surplus_[rail * groups + group] += flipped ? -1 : 1;
  }

  size_t entries = 0;
  for (int32_t size : sizes_) {
    require(size > 0);
    table_starts_.push_back(std::exchange(entries, entries + size + 1));
  }
  require(plan_.projection.size() == entries && plan_.variance.size() == entries);
  for (size_t k = 0; k < shares_.size(); ++k) {
    const double size = sizes_[k % groups];
    surplus_[k] /= size;
    shares_[k] /= size * size;
  }
  spread_.resize(groups / rails * groups);
  for (size_t k = 0; k < plan_.unmix.size(); ++k) {
    spread_[k / groups / rails * groups + k % groups] += plan_.unmix[k] * plan_.unmix[k];
  }
}

void SignCounter::estimate(const uint8_t* rows, size_t frames, size_t antennas, double rail_std,
                           const Results& results) const {
  const size_t groups = unknowns(), coefficients = groups / rails();
  const size_t num_rows = frames * antennas, bytes = row_bytes();
  std::fill_n(results.saturated, frames, false);
  std::fill_n(results.lopsided, frames, false);
  std::vector<Column<int32_t>> counts(masks_.size() / stride_);

  for (size_t start = 0; start < num_rows; start += kRowsAtOnce) {
    const size_t size = std::min(kRowsAtOnce, num_rows - start);
    HWY_DYNAMIC_DISPATCH(CountBits)
    (rows + start * bytes, rows + num_rows * bytes, size, bytes, patterns_.data(), masks_.data(),
     stride_, counts.size(), counts.data());

    for (size_t k = 0; k < groups; ++k) {
      const auto sum = combine(&plan_.unmix[k * groups], plan_.projection, counts.data());
      double* out = results.channel + start * groups + k;
      for (size_t r = 0; r < size; ++r) out[r * groups] = rail_std * sum[r];
    }
    for (size_t k = 0; k < coefficients; ++k) {
      auto sum = combine(&spread_[k * groups], plan_.variance, counts.data());
      for (double& value : sum) value = rail_std * std::sqrt(value);
      double* out = results.std + start * coefficients + k;
      for (size_t r = 0; r < size; ++r) out[r * coefficients] = sum[r];
    }
    for (size_t g = 0; g < groups; ++g) {
      for (size_t r = 0; r < size; ++r) {
        if (counts[g][r] == 0 || counts[g][r] == sizes_[g]) {
          results.saturated[(start + r) / antennas] = true;
        }
      }
    }
    for (size_t rail = 0; rail < rails(); ++rail) {
      const auto excess = lopsidedness(rail, counts.data());
      for (size_t r = 0; r < size; ++r) {
        if (excess[r] > 0) results.lopsided[(start + r) / antennas] = true;
      }
    }
  }
}

SignCounter::Column<double> SignCounter::combine(const double* weights,
                                                 const std::vector<double>& table,
                                                 const Column<int32_t>* counts) const {
  Column<double> sum{};
  for (size_t g = 0; g < unknowns(); ++g) {
    const double* entries = &table[table_starts_[g]];
    for (size_t r = 0; r < kRowsAtOnce; ++r) sum[r] += weights[g] * entries[counts[g][r]];
  }
  return sum;
}

// A stuck antenna agrees with balanced pilots half of the time, just like a zero channel. It shows
// only in the number of positive signs, which the model predicts from the disagreements.
SignCounter::Column<double> SignCounter::lopsidedness(size_t rail,
                                                      const Column<int32_t>* counts) const {
  const size_t groups = unknowns();
  Column<double> error{}, variance{};
  for (size_t g = 0; g < groups; ++g) {
    const double surplus = surplus_[rail * groups + g], share = shares_[rail * groups + g];
    for (size_t r = 0; r < kRowsAtOnce; ++r) {
      error[r] += surplus * counts[g][r];
      variance[r] += share * counts[g][r] * (sizes_[g] - counts[g][r]);
    }
  }
  for (size_t r = 0; r < kRowsAtOnce; ++r) {
    const double positive = counts[groups + rail][r];
    const double off = error[r] + positive - unflipped_[rail];
    const double limit = positive * (totals_[rail] - positive) == 0 ? kIfConstant : kLopsided;
    error[r] = off * off - limit * limit * variance[r] - 0.25;  // a quarter, against rounding
  }
  return error;
}

}  // namespace quantest
#endif
