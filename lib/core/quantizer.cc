#include <gnuradio/quantest/core/fft.h>
#include <gnuradio/quantest/core/quantizer.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/quantizer.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Up to here, comparing with every boundary beats the gathers of a binary search.
constexpr size_t kMostForScan = 16;

// The interval that holds each lane of x, and its level.
template <class D, typename T, class Index>
HWY_INLINE hn::Vec<D> Locate(D d, const T* boundaries, const T* levels, size_t padded, hn::Vec<D> x,
                             Index& index) {
  const hn::RebindToSigned<D> di;
  using I = hn::TFromD<decltype(di)>;
  index = hn::Zero(di);
  if (padded <= kMostForScan) {
    auto level = hn::Set(d, levels[0]);
    for (size_t k = 1; k < padded; ++k) {
      const auto above = hn::Ge(x, hn::Set(d, boundaries[k]));
      level = hn::IfThenElse(above, hn::Set(d, levels[k]), level);
      index = hn::IfThenElse(hn::RebindMask(di, above), hn::Set(di, static_cast<I>(k)), index);
    }
    return level;
  }
  for (size_t step = padded / 2; step > 0; step /= 2) {
    const auto probe = hn::Add(index, hn::Set(di, static_cast<I>(step)));
    const auto above = hn::Ge(x, hn::GatherIndex(d, boundaries, probe));
    index = hn::IfThenElse(hn::RebindMask(di, above), probe, index);
  }
  return hn::GatherIndex(d, levels, index);
}

template <typename T>
void Quantize(const Quantizer::Search<T>& table, const T* samples, size_t count,
              bool reject_infinite, T* out) {
  using Limits = std::numeric_limits<T>;
  const hn::ScalableTag<T> d;
  const T *boundaries = table.boundaries.data(), *levels = table.levels.data();
  const size_t padded = table.boundaries.size();
  const auto largest = hn::Set(d, reject_infinite ? Limits::max() : Limits::infinity());
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto x = LoadUpTo(d, samples + i, count - i);
    hn::Vec<hn::RebindToSigned<decltype(d)>> index;
    const auto level = Locate(d, boundaries, levels, padded, x, index);
    const auto valid = hn::Le(hn::Abs(x), largest);
    StoreUpTo(hn::IfThenElse(valid, level, hn::Set(d, Limits::quiet_NaN())), d, out + i, count - i);
  }
}

// Stores indices of any width as `Index`, up to the number `remaining`.
template <class DI, typename Index>
HWY_INLINE void StoreIndices(DI di, hn::Vec<DI> index, Index* to, size_t remaining) {
  const hn::Rebind<Index, DI> d;
  if constexpr (sizeof(hn::TFromD<DI>) > sizeof(Index) && sizeof(hn::TFromD<DI>) == 8) {
    const auto low = hn::TruncateTo(hn::RebindToUnsigned<decltype(d)>(),
                                    hn::BitCast(hn::RebindToUnsigned<DI>(), index));
    StoreUpTo(hn::BitCast(d, low), d, to, remaining);
  } else if constexpr (sizeof(hn::TFromD<DI>) > sizeof(Index)) {
    StoreUpTo(hn::DemoteTo(d, index), d, to, remaining);
  } else {
    StoreUpTo(hn::BitCast(di, index), d, to, remaining);
  }
}

// A kPadded of 2 or 4 fixes the table's size, so that it stays in registers.
template <size_t kPadded, typename T, typename Index>
bool FindRanksIn(const Quantizer::Search<T>& table, const T* samples, size_t count, T tolerance,
                 Index* out) {
  const hn::ScalableTag<T> d;
  const hn::RebindToSigned<decltype(d)> di;
  std::array<T, kPadded> few_boundaries, few_levels;
  std::copy_n(table.boundaries.begin(), kPadded, few_boundaries.begin());
  std::copy_n(table.levels.begin(), kPadded, few_levels.begin());
  const T* boundaries = kPadded ? few_boundaries.data() : table.boundaries.data();
  const T* levels = kPadded ? few_levels.data() : table.levels.data();
  const size_t padded = kPadded ? kPadded : table.boundaries.size();
  auto all_found = hn::Eq(hn::Zero(d), hn::Zero(d));
  const auto find = [&](size_t i, size_t remaining) HWY_ATTR {
    const auto x = LoadUpTo(d, samples + i, remaining, levels[0]);
    hn::Vec<decltype(di)> index;
    const auto level = Locate(d, boundaries, levels, padded, x, index);
    const auto found = hn::Le(hn::Abs(hn::Sub(x, level)), hn::Set(d, tolerance));
    all_found = hn::And(all_found, found);
    if constexpr (std::is_signed_v<Index>)
      index = hn::IfThenElse(hn::RebindMask(di, found), index, hn::Set(di, Quantizer::kMissing));
    StoreIndices(di, index, out + i, remaining);
  };
  size_t i = 0;
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) find(i, hn::Lanes(d));
  if (i < count) find(i, count - i);
  return hn::AllTrue(d, all_found);
}

template <typename T, typename Index>
bool FindRanks(const Quantizer::Search<T>& table, const T* samples, size_t count, T tolerance,
               Index* out) {
  const size_t padded = table.boundaries.size();
  const auto find = padded == 2   ? FindRanksIn<2, T, Index>
                    : padded == 4 ? FindRanksIn<4, T, Index>
                                  : FindRanksIn<0, T, Index>;
  return find(table, samples, count, tolerance, out);
}

constexpr auto& Quantize32 = Quantize<float>;
constexpr auto& Quantize64 = Quantize<double>;
constexpr auto& FindRanks32 = FindRanks<float, int32_t>;
constexpr auto& FindRanks64 = FindRanks<double, int32_t>;
constexpr auto& FindShortRanks32 = FindRanks<float, uint16_t>;
constexpr auto& FindShortRanks64 = FindRanks<double, uint16_t>;

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

// boundaries[k] opens interval k. The padding is NaN, which no sample reaches, not even infinity.
template <typename T>
Quantizer::Search<T> make_search(const std::vector<double>& inner,
                                 const std::vector<double>& levels) {
  const size_t padded = fft_length_for(levels.size());
  Quantizer::Search<T> table{std::vector<T>(padded, std::numeric_limits<T>::quiet_NaN()),
                             std::vector<T>(levels.begin(), levels.end())};
  table.levels.resize(padded);
  for (size_t k = 0; k < inner.size(); ++k) {
    // Rounding up makes a float32 comparison agree with the exact one.
    const T nearest = static_cast<T>(inner[k]);
    table.boundaries[k + 1] =
        nearest < inner[k] ? std::nextafter(nearest, std::numeric_limits<T>::max()) : nearest;
  }
  return table;
}

}  // namespace

HWY_EXPORT(Quantize32);
HWY_EXPORT(Quantize64);
HWY_EXPORT(FindRanks32);
HWY_EXPORT(FindRanks64);
HWY_EXPORT(FindShortRanks32);
HWY_EXPORT(FindShortRanks64);

Quantizer::Quantizer(const std::vector<double>& thresholds, const std::vector<double>& levels,
                     const std::vector<double>& midpoints, double tolerance)
    : edges_(thresholds), tolerance_(tolerance) {
  if (thresholds.empty() || levels.size() != thresholds.size() + 1 ||
      midpoints.size() != levels.size()) {
    throw std::invalid_argument("a quantizer needs one level more than it has thresholds");
  }
  edges_.insert(edges_.begin(), -std::numeric_limits<double>::infinity());
  edges_.push_back(std::numeric_limits<double>::infinity());
  for (size_t k = 0; k < cells(); ++k) cells_.push_back({edges_[k], edges_[k + 1], midpoints[k]});
  by_threshold32_ = make_search<float>(thresholds, levels);
  by_threshold64_ = make_search<double>(thresholds, levels);

  std::vector<double> sorted = levels, halfway;
  if (!std::is_sorted(levels.begin(), levels.end())) {
    cell_of_rank_.resize(levels.size());
    std::iota(cell_of_rank_.begin(), cell_of_rank_.end(), 0);
    std::sort(cell_of_rank_.begin(), cell_of_rank_.end(),
              [&](int32_t a, int32_t b) { return levels[a] < levels[b]; });
    std::sort(sorted.begin(), sorted.end());
  }
  for (size_t k = 1; k < sorted.size(); ++k) halfway.push_back((sorted[k - 1] + sorted[k]) / 2);
  by_level32_ = make_search<float>(halfway, sorted);
  by_level64_ = make_search<double>(halfway, sorted);
}

void Quantizer::quantize(const float* samples, size_t count, bool reject_infinite,
                         float* levels) const {
  HWY_DYNAMIC_DISPATCH(Quantize32)(by_threshold32_, samples, count, reject_infinite, levels);
}

void Quantizer::quantize(const double* samples, size_t count, bool reject_infinite,
                         double* levels) const {
  HWY_DYNAMIC_DISPATCH(Quantize64)(by_threshold64_, samples, count, reject_infinite, levels);
}

bool Quantizer::find_cells(const float* levels, size_t count, int32_t* cells) const {
  const float tolerance = static_cast<float>(tolerance_);
  return relabel(cells, count,
                 HWY_DYNAMIC_DISPATCH(FindRanks32)(by_level32_, levels, count, tolerance, cells));
}

bool Quantizer::find_cells(const double* levels, size_t count, int32_t* cells) const {
  return relabel(cells, count,
                 HWY_DYNAMIC_DISPATCH(FindRanks64)(by_level64_, levels, count, tolerance_, cells));
}

bool Quantizer::find_cells(const float* levels, size_t count, uint16_t* cells) const {
  const float tolerance = static_cast<float>(tolerance_);
  const auto find = HWY_DYNAMIC_DISPATCH(FindShortRanks32);
  return relabel(cells, count, find(by_level32_, levels, count, tolerance, cells));
}

bool Quantizer::find_cells(const double* levels, size_t count, uint16_t* cells) const {
  const auto find = HWY_DYNAMIC_DISPATCH(FindShortRanks64);
  return relabel(cells, count, find(by_level64_, levels, count, tolerance_, cells));
}

template <typename Index>
bool Quantizer::relabel(Index* cells, size_t count, bool all_found) const {
  for (size_t i = 0; i < count && !cell_of_rank_.empty(); ++i) {
    const int32_t rank = cells[i];
    cells[i] = rank == kMissing ? kMissing : cell_of_rank_[rank];
  }
  return all_found;
}

}  // namespace quantest
#endif
