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

// Coefficients run from the highest power down. Horner's rule in x^2, on the even and the odd
// powers side by side, halves the chain of dependent operations.
template <class D, size_t N>
HWY_INLINE hn::Vec<D> Polynomial(D d, hn::Vec<D> x, const hn::TFromD<D> (&coefficients)[N]) {
  const auto square = hn::Mul(x, x);
  auto first = hn::Set(d, coefficients[0]), second = hn::Set(d, coefficients[1]);
  for (size_t i = 2; i < N; i += 2) {
    first = hn::MulAdd(first, square, hn::Set(d, coefficients[i]));
    if (i + 1 < N) second = hn::MulAdd(second, square, hn::Set(d, coefficients[i + 1]));
  }
  return N % 2 ? hn::MulAdd(second, x, first) : hn::MulAdd(first, x, second);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
