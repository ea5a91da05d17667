// A sweep's samples and phase, on one SIMD vector. Included once per SIMD target.
#if defined(QUANTEST_SWEEP_PHASE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_SWEEP_PHASE_INL_H_
#undef QUANTEST_SWEEP_PHASE_INL_H_
#else
#define QUANTEST_SWEEP_PHASE_INL_H_
#endif

#include "core/phasor-inl.h"
#include "gnss/interference/sweep_loops.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

using Complex = std::complex<float>;
using DI = hn::RebindToSigned<D>;

constexpr D d;
constexpr size_t kLanes = hn::MaxLanes(d);

HWY_INLINE void LoadComplex(const Complex* from, size_t remaining, Vec& real, Vec& imag) {
  const float* rails = reinterpret_cast<const float*>(from);
  if (HWY_LIKELY(remaining >= kLanes)) return hn::LoadInterleaved2(d, rails, real, imag);
  float padded[2 * kLanes] = {};
  std::copy_n(rails, 2 * remaining, padded);
  hn::LoadInterleaved2(d, padded, real, imag);
}

// To within 1e-5, by Taylor's series on half of the angle.
HWY_INLINE void CosSin(Vec angle, Vec& cos, Vec& sin) {
  constexpr float kSin[] = {1.0f / 362880, -1.0f / 5040, 1.0f / 120, -1.0f / 6, 1};
  constexpr float kCos[] = {-1.0f / 3628800, 1.0f / 40320, -1.0f / 720, 1.0f / 24, -0.5f, 1};
  const Vec cycles = hn::Mul(angle, hn::Set(d, 0.5 / M_PI));
  const Vec half = hn::Mul(hn::Sub(cycles, hn::Round(cycles)), hn::Set(d, M_PI));
  const Vec square = hn::Mul(half, half), s = hn::Mul(half, Polynomial(d, square, kSin));
  cos = hn::NegMulAdd(hn::Add(s, s), s, hn::Set(d, 1));
  sin = hn::Mul(hn::Add(s, s), Polynomial(d, square, kCos));
}

// The polynomials grow fast beyond the bins, so u stops just outside them.
HWY_INLINE Vec Place(Vec from_centre, float per_length) {
  const Vec limit = hn::Set(d, 1.1f * kShapeReach);
  return hn::Clamp(hn::Mul(from_centre, hn::Set(d, per_length)), hn::Neg(limit), limit);
}

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
