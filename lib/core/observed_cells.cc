#include <gnuradio/quantest/core/observed_cells.h>

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/observed_cells.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// out[i] = table[1 + indices[i]], for a table so short that trying each entry beats a gather. One
// that fits in a vector takes a single permutation.
template <typename T>
void LookUp(const T* table, int32_t cells, const int32_t* indices, size_t count, T* out) {
  const hn::ScalableTag<T> d;
  const hn::Rebind<int32_t, decltype(d)> di;
  if (static_cast<size_t>(cells) < hn::Lanes(d)) {
    const auto entries = LoadUpTo(d, table, 1 + cells);
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      const auto index = hn::Add(LoadUpTo(di, indices + i, count - i), hn::Set(di, 1));
      hn::Vec<hn::RebindToSigned<decltype(d)>> lane;
      if constexpr (std::is_same_v<T, float>)
        lane = index;
      else
        lane = hn::PromoteTo(hn::RebindToSigned<decltype(d)>(), index);
      StoreUpTo(hn::TableLookupLanes(entries, hn::IndicesFromVec(d, lane)), d, out + i, count - i);
    }
    return;
  }
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    hn::Vec<decltype(d)> index, value = hn::Set(d, table[0]);
    if constexpr (std::is_same_v<T, float>)
      index = hn::ConvertTo(d, LoadUpTo(di, indices + i, count - i));
    else
      index = hn::PromoteTo(d, LoadUpTo(di, indices + i, count - i));
    for (int32_t k = 0; k < cells; ++k) {
      value = hn::IfThenElse(hn::Eq(index, hn::Set(d, k)), hn::Set(d, table[1 + k]), value);
    }
    StoreUpTo(value, d, out + i, count - i);
  }
}

constexpr auto& LookUp32 = LookUp<float>;
constexpr auto& LookUp64 = LookUp<double>;

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(LookUp32);
HWY_EXPORT(LookUp64);

template <typename T>
bool ObservedCells::read(const Quantizer* quantizer, const T* levels, size_t count) {
  quantizer_ = quantizer, size_ = count, inverse_gain_ = 1, dither_ = nullptr;
  inverse_gains_.clear();
  if (quantizer) {
    indices_.resize(count);
    return quantizer->find_cells(levels, count, indices_.data());
  }
  values_.assign(levels, levels + count);
  return std::all_of(levels, levels + count, [](T value) { return std::isfinite(value); });
}

template <typename G>
void ObservedCells::set_gains(const G* gains, size_t rails) {
  inverse_gains_.resize(gains ? size_ : 0);
  for (size_t i = 0; i < inverse_gains_.size(); i += rails) {
    inverse_gains_[i] = inverse_gains_[i + rails - 1] = 1.0 / *gains++;
  }
}

template <typename T>
void ObservedCells::write(T* lower, T* upper, T* midpoint, double unit) const {
  constexpr int32_t kMostForSimd = 64 / sizeof(T);
  const int32_t cells = quantizer_ ? quantizer_->cells() : 0;
  const auto write_field = [&, per_unit = 1 / unit](double Cell::* field, T* out) {
    if (cells && cells <= kMostForSimd && !has_gains() && !dither_) {
      T table[1 + kMostForSimd];
      for (int32_t k = Quantizer::kMissing; k < cells; ++k) {
        table[1 + k] = quantizer_->cell(k).*field * inverse_gain_ * per_unit;
      }
      if constexpr (std::is_same_v<T, float>)
        return HWY_DYNAMIC_DISPATCH(LookUp32)(table, cells, indices(), size_, out);
      else
        return HWY_DYNAMIC_DISPATCH(LookUp64)(table, cells, indices(), size_, out);
    }
    if (cells && !dither_) {
      for (size_t i = 0; i < size_; ++i)
        out[i] = quantizer_->cell(indices_[i]).*field * inverse_gain(i) * per_unit;
    } else {
      for (size_t i = 0; i < size_; ++i) out[i] = (*this)[i].*field * per_unit;
    }
  };
  if (lower) write_field(&Cell::lower, lower);
  if (upper) write_field(&Cell::upper, upper);
  if (midpoint) write_field(&Cell::midpoint, midpoint);
}

template void ObservedCells::write(float*, float*, float*, double) const;
template void ObservedCells::write(double*, double*, double*, double) const;
template bool ObservedCells::read(const Quantizer*, const float*, size_t);
template bool ObservedCells::read(const Quantizer*, const double*, size_t);
template void ObservedCells::set_gains(const float*, size_t);
template void ObservedCells::set_gains(const double*, size_t);

void ObservedCells::write_bounds(double unit, double largest, CellBounds& bounds) const {
  constexpr size_t kPadding = CellBounds::kPadding;
  const size_t padded = (size_ + kPadding - 1) / kPadding * kPadding;
  bounds.size = size_, bounds.quantized = quantizer_;
  bounds.lower.resize(padded), bounds.upper.resize(padded);
  write<float>(bounds.lower.data(), bounds.upper.data(), nullptr, unit);
  for (size_t i = 0; !quantizer_ && i < size_; ++i) {
    if (!(std::abs(bounds.lower[i]) < largest)) bounds.set_missing(i);
  }
  for (size_t i = size_; i < padded; ++i) bounds.set_missing(i);
}

}  // namespace quantest
#endif
