#include <gnuradio/quantest/gnss/acquisition/search_grid.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/acquisition/search_grid.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

using D = hn::CappedTag<float, kSearchLengthStep>;

void ApplyFilter(const float* spectra, size_t rows, size_t length, const float* filter,
                 float* out) {
  const D d;
  for (size_t row = 0; row < rows; ++row, spectra += 2 * length, out += 2 * length) {
    for (size_t n = 0; n < 2 * length; n += 2 * hn::Lanes(d)) {
      hn::Vec<D> a, b, c, s;
      hn::LoadInterleaved2(d, spectra + n, a, b);
      hn::LoadInterleaved2(d, filter + n, c, s);
      hn::StoreInterleaved2(hn::NegMulAdd(b, s, hn::Mul(a, c)), hn::MulAdd(b, c, hn::Mul(a, s)), d,
                            out + n);
    }
  }
}

void SumPower(const float* correlations, size_t rows, size_t length, float* power) {
  const D d;
  std::fill_n(power, length, 0.0f);
  for (size_t row = 0; row < rows; ++row, correlations += 2 * length) {
    for (size_t n = 0; n < length; n += hn::Lanes(d)) {
      hn::Vec<D> re, im;
      hn::LoadInterleaved2(d, correlations + 2 * n, re, im);
      hn::StoreU(hn::MulAdd(re, re, hn::MulAdd(im, im, hn::LoadU(d, power + n))), d, power + n);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(ApplyFilter);
HWY_EXPORT(SumPower);

void apply_filter(const std::complex<float>* spectra, size_t rows, size_t length,
                  const std::complex<float>* filter, std::complex<float>* products) {
  const auto kernel = HWY_DYNAMIC_DISPATCH(ApplyFilter);
  kernel(reinterpret_cast<const float*>(spectra), rows, length,
         reinterpret_cast<const float*>(filter), reinterpret_cast<float*>(products));
}

void sum_power(const std::complex<float>* correlations, size_t rows, size_t length, float* power) {
  HWY_DYNAMIC_DISPATCH(SumPower)(reinterpret_cast<const float*>(correlations), rows, length, power);
}

}  // namespace quantest
#endif
