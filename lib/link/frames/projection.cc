#include "link/frames/projection.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/frames/projection.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

void Project(const std::complex<float>* basis, size_t length, size_t count,
             const std::complex<float>* samples, std::complex<float>* coefficients) {
  const hn::ScalableTag<float> d;
  for (size_t column = 0; column < count; ++column, basis += length) {
    auto real = hn::Zero(d), imag = real;
    size_t n = 0;
    for (; n + hn::Lanes(d) <= length; n += hn::Lanes(d)) {
      hn::Vec<decltype(d)> a, b, x, y;
      hn::LoadInterleaved2(d, reinterpret_cast<const float*>(basis + n), a, b);
      hn::LoadInterleaved2(d, reinterpret_cast<const float*>(samples + n), x, y);
      real = hn::Add(real, hn::MulAdd(a, x, hn::Mul(b, y)));
      imag = hn::Add(imag, hn::MulSub(a, y, hn::Mul(b, x)));
    }
    std::complex<float> sum(Total(d, real), Total(d, imag));
    for (; n < length; ++n) sum += std::conj(basis[n]) * samples[n];
    coefficients[column] = sum;
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Project);

void project(const std::complex<float>* basis, size_t length, size_t count,
             const std::complex<float>* samples, std::complex<float>* coefficients) {
  HWY_DYNAMIC_DISPATCH(Project)(basis, length, count, samples, coefficients);
}

}  // namespace quantest
#endif
