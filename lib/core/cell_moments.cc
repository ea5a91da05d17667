#include <gnuradio/quantest/core/cell_moments.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/cell_moments.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <Want kWant, bool kHalfLines, typename T>
HWY_INLINE bool Run(const T* lower, const T* upper, size_t count, T* log_prob, T* mean,
                    T* variance) {
  const hn::ScalableTag<T> d;
  constexpr T kInfinity = std::numeric_limits<T>::infinity();
  auto ordered = hn::Eq(hn::Zero(d), hn::Zero(d));
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto a = LoadUpTo(d, lower + i, count - i);
    const auto b =
        kHalfLines ? hn::Set(d, kInfinity) : LoadUpTo(d, upper + i, count - i, kInfinity);
    ordered = hn::And(ordered, hn::Lt(a, b));
    auto m = hn::Zero(d), v = m, l = m;
    if constexpr (kHalfLines) {
      HalfLineMoments<kWant>(d, hn::Max(a, hn::Set(d, T{-1000})), m, v, l);  // -inf is no lower
    } else {
      CellMoments<kWant>(d, a, b, m, v, l);
    }
    StoreUpTo(m, d, mean + i, count - i);
    if constexpr (kWant == Want::kLogProb) {
      StoreUpTo(v, d, variance + i, count - i);
      StoreUpTo(l, d, log_prob + i, count - i);
    }
  }
  return hn::AllTrue(d, ordered);
}

template <typename T>
bool Choose(const T* a, const T* b, size_t n, T* l, T* m, T* v) {
  if (v)
    return b ? Run<Want::kLogProb, false>(a, b, n, l, m, v)
             : Run<Want::kLogProb, true>(a, b, n, l, m, v);
  return b ? Run<Want::kMean, false>(a, b, n, l, m, v) : Run<Want::kMean, true>(a, b, n, l, m, v);
}

constexpr auto& Moments32 = Choose<float>;
constexpr auto& Moments64 = Choose<double>;

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Moments32);
HWY_EXPORT(Moments64);

bool cell_moments(const float* lower, const float* upper, size_t count, float* log_prob,
                  float* mean, float* variance) {
  return HWY_DYNAMIC_DISPATCH(Moments32)(lower, upper, count, log_prob, mean, variance);
}

bool cell_moments(const double* lower, const double* upper, size_t count, double* log_prob,
                  double* mean, double* variance) {
  return HWY_DYNAMIC_DISPATCH(Moments64)(lower, upper, count, log_prob, mean, variance);
}

bool cell_mean(const float* lower, const float* upper, size_t count, float* mean) {
  return cell_moments(lower, upper, count, nullptr, mean, nullptr);
}

bool cell_mean(const double* lower, const double* upper, size_t count, double* mean) {
  return cell_moments(lower, upper, count, nullptr, mean, nullptr);
}

}  // namespace quantest
#endif
