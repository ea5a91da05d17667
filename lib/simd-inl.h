// Small additions to Highway that every kernel shares. Included once per SIMD target.
#if defined(QUANTEST_SIMD_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_SIMD_INL_H_
#undef QUANTEST_SIMD_INL_H_
#else
#define QUANTEST_SIMD_INL_H_
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <cstddef>

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Loads a vector, or the `remaining` items that are left with `fill` in the other lanes.
template <class D, typename T = hn::TFromD<D>>
HWY_INLINE hn::Vec<D> LoadUpTo(D d, const T* from, size_t remaining, T fill = T{0}) {
  if (HWY_LIKELY(remaining >= hn::Lanes(d))) return hn::LoadU(d, from);
  HWY_ALIGN T lanes[hn::MaxLanes(d)];
  hn::Store(hn::Set(d, fill), d, lanes);
  std::copy_n(from, remaining, lanes);
  return hn::Load(d, lanes);
}

// Stores a vector, or as many lanes as there are items `remaining`.
template <class D, typename T = hn::TFromD<D>>
HWY_INLINE void StoreUpTo(hn::Vec<D> value, D d, T* to, size_t remaining) {
  if (HWY_LIKELY(remaining >= hn::Lanes(d))) return hn::StoreU(value, d, to);
  HWY_ALIGN T lanes[hn::MaxLanes(d)];
  hn::Store(value, d, lanes);
  std::copy_n(lanes, remaining, to);
}

template <class D>
HWY_INLINE hn::TFromD<D> Total(D d, hn::Vec<D> value) {
  return hn::GetLane(hn::SumOfLanes(d, value));
}

// Horner's rule; the coefficients run from the highest power down.
template <class D, size_t N>
HWY_INLINE hn::Vec<D> Polynomial(D d, hn::Vec<D> x, const hn::TFromD<D> (&coefficients)[N]) {
  auto sum = hn::Set(d, coefficients[0]);
  for (size_t i = 1; i < N; ++i) sum = hn::MulAdd(sum, x, hn::Set(d, coefficients[i]));
  return sum;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
