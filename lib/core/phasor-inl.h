// Complex products and carriers on vectors of real and imaginary parts. Included once per SIMD
// target.
#if defined(QUANTEST_PHASOR_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_PHASOR_INL_H_
#undef QUANTEST_PHASOR_INL_H_
#else
#define QUANTEST_PHASOR_INL_H_
#endif

#include <cmath>
#include <complex>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr size_t kMaxLanes = 16;
using D = hn::CappedTag<float, kMaxLanes>;
using Vec = hn::Vec<D>;

HWY_INLINE void Multiply(Vec& re, Vec& im, Vec by_re, Vec by_im) {
  const Vec new_re = hn::NegMulAdd(im, by_im, hn::Mul(re, by_re));
  im = hn::MulAdd(im, by_re, hn::Mul(re, by_im));
  re = new_re;
}

// Lane n gets exp(2j pi cycles_per_sample n). Returns the turn from one vector to the next.
HWY_INLINE std::complex<double> StartCarrier(double cycles_per_sample, Vec& re, Vec& im) {
  const D d;
  const hn::RebindToUnsigned<D> du;
  auto turn = std::polar(1.0, 2 * M_PI * cycles_per_sample);
  re = hn::Set(d, 1.0f), im = hn::Zero(d);
  for (uint32_t bit = 1; bit < hn::Lanes(d); bit *= 2, turn *= turn) {  // powers by squaring
    const auto is_set = hn::RebindMask(d, hn::TestBit(hn::Iota(du, 0), hn::Set(du, bit)));
    Multiply(re, im, hn::IfThenElse(is_set, hn::Set(d, turn.real()), hn::Set(d, 1.0f)),
             hn::IfThenElseZero(is_set, hn::Set(d, turn.imag())));
  }
  return turn;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
