#include "core/complex_sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/complex_sums.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr hn::ScalableTag<float> d;
using Vector = hn::Vec<decltype(d)>;

// The real and imaginary parts from item i on, with zeros beyond `count`.
HWY_INLINE void LoadParts(const std::complex<float>* values, size_t i, size_t count, Vector& real,
                          Vector& imag) {
  const float* rails = reinterpret_cast<const float*>(values + i);
  if (HWY_LIKELY(i + hn::Lanes(d) <= count)) return hn::LoadInterleaved2(d, rails, real, imag);
  float last[2 * hn::MaxLanes(d)] = {};
  std::copy_n(rails, 2 * (count - i), last);
  hn::LoadInterleaved2(d, last, real, imag);
}

std::complex<double> Sum(const std::complex<float>* values, size_t count) {
  Vector real = hn::Zero(d), imag = real, x, y;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    LoadParts(values, i, count, x, y);
    real = hn::Add(real, x), imag = hn::Add(imag, y);
  }
  return {Total(d, real), Total(d, imag)};
}

std::complex<double> InnerProduct(const std::complex<float>* a, const std::complex<float>* b,
                                  size_t count) {
  Vector real = hn::Zero(d), imag = real, p, q, x, y;
  size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
  // Whole vectors stay interleaved: parting them costs more than the products.
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
    const auto *u = reinterpret_cast<const float*>(a + i),
               *v = reinterpret_cast<const float*>(b + i);
    p = hn::LoadU(d, u), q = hn::LoadU(d, u + hn::Lanes(d));
    x = hn::LoadU(d, v), y = hn::LoadU(d, v + hn::Lanes(d));
    real = hn::Add(real, hn::MulAdd(p, x, hn::Mul(q, y)));
    imag = hn::Add(imag, hn::MulAdd(p, hn::Reverse2(d, x), hn::Mul(q, hn::Reverse2(d, y))));
  }
  imag = hn::OddEven(hn::Neg(imag), imag);
#endif
  for (; i < count; i += hn::Lanes(d)) {
    LoadParts(a, i, count, p, q), LoadParts(b, i, count, x, y);
    real = hn::Add(real, hn::MulAdd(p, x, hn::Mul(q, y)));
    imag = hn::Add(imag, hn::MulSub(p, y, hn::Mul(q, x)));
  }
  return {Total(d, real), Total(d, imag)};
}

// These two are written out in reals, so that the compiler vectorizes them for each target.
void AddScaled(float* HWY_RESTRICT out, float real, float imag, const float* a, size_t count) {
  for (size_t i = 0; i < 2 * count; i += 2) {
    out[i] += real * a[i] - imag * a[i + 1];
    out[i + 1] += real * a[i + 1] + imag * a[i];
  }
}

// The real parts of a are scaled by `real`, and the imaginary ones by `imag`.
void AddProducts(float* HWY_RESTRICT out, float real, float imag, const float* a, const float* b,
                 size_t count) {
  for (size_t i = 0; i < 2 * count; i += 2) {
    const float p = real * a[i], q = imag * a[i + 1];
    out[i] += p * b[i] - q * b[i + 1];
    out[i + 1] += p * b[i + 1] + q * b[i];
  }
}

PartMoments Moments(const std::complex<float>* values, size_t count) {
  Vector difference = hn::Zero(d), product = difference, squared = difference, x, y;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    LoadParts(values, i, count, x, y);
    const Vector both = hn::Mul(x, y);
    difference = hn::MulAdd(hn::Sub(x, y), hn::Add(x, y), difference);
    product = hn::Add(product, both), squared = hn::MulAdd(both, both, squared);
  }
  return {Total(d, difference), Total(d, product), Total(d, squared)};
}

double PeakPower(const std::complex<float>* values, size_t count) {
  Vector peak = hn::Zero(d), x, y;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    LoadParts(values, i, count, x, y);
    peak = hn::Max(peak, hn::MulAdd(x, x, hn::Mul(y, y)));
  }
  return hn::GetLane(hn::MaxOfLanes(d, peak));
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Sum);
HWY_EXPORT(InnerProduct);
HWY_EXPORT(AddScaled);
HWY_EXPORT(AddProducts);
HWY_EXPORT(Moments);
HWY_EXPORT(PeakPower);

namespace {

const float* parts(const std::complex<float>* values) {
  return reinterpret_cast<const float*>(values);
}
float* parts(std::complex<float>* values) {
  return reinterpret_cast<float*>(values);
}

}  // namespace

std::complex<double> sum(const std::complex<float>* values, size_t count) {
  return HWY_DYNAMIC_DISPATCH(Sum)(values, count);
}

std::complex<double> inner_product(const std::complex<float>* a, const std::complex<float>* b,
                                   size_t count) {
  return HWY_DYNAMIC_DISPATCH(InnerProduct)(a, b, count);
}

void add_scaled(std::complex<float>* out, std::complex<float> scale, const std::complex<float>* a,
                size_t count) {
  HWY_DYNAMIC_DISPATCH(AddScaled)(parts(out), scale.real(), scale.imag(), parts(a), count);
}

void add_products(std::complex<float>* out, float scale, const std::complex<float>* a,
                  const std::complex<float>* b, size_t count) {
  HWY_DYNAMIC_DISPATCH(AddProducts)(parts(out), scale, scale, parts(a), parts(b), count);
}

void add_conjugate_products(std::complex<float>* out, float scale, const std::complex<float>* a,
                            const std::complex<float>* b, size_t count) {
  HWY_DYNAMIC_DISPATCH(AddProducts)(parts(out), scale, -scale, parts(a), parts(b), count);
}

PartMoments part_moments(const std::complex<float>* values, size_t count) {
  return HWY_DYNAMIC_DISPATCH(Moments)(values, count);
}

double peak_power(const std::complex<float>* values, size_t count) {
  return HWY_DYNAMIC_DISPATCH(PeakPower)(values, count);
}

}  // namespace quantest
#endif
