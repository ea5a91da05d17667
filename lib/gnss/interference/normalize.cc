#include <gnuradio/quantest/gnss/interference/normalize.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/normalize.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

double Normalize(const float* values, size_t antennas, size_t count, size_t rails,
                 std::complex<float>* offsets, std::complex<float>* samples) {
  constexpr size_t kSums = 32;  // side by side, so that the compiler can use vectors
  const size_t size = count * rails;
  double energy = 0;
  for (size_t m = 0; m < antennas; ++m) {
    const float* row = values + m * size;
    double sums[kSums] = {}, squares[kSums] = {}, means[2] = {};
    const auto add = [&](size_t first, size_t width) HWY_ATTR {
      for (size_t i = 0; i < width; ++i) {
        const double value = row[first + i];
        sums[i] += value, squares[i] += value * value;
      }
    };
    for (size_t n = 0; n + kSums <= size; n += kSums) add(n, kSums);
    add(size - size % kSums, size % kSums);
    for (size_t i = 0; i < kSums; ++i) means[i % rails] += sums[i] / count, energy += squares[i];
    energy -= count * (means[0] * means[0] + means[1] * means[1]);
    offsets[m] = std::complex<float>(means[0], means[1]);
  }
  if (!std::isfinite(energy)) return NAN;
  const double unit = std::max(std::sqrt(std::max(energy, 0.0) / (antennas * count)), 1e-37);
  const float scale = 1 / unit;
  for (size_t m = 0; m < antennas; ++m, values += size, samples += count) {
    const float real = offsets[m].real(), imag = offsets[m].imag();
    if (rails == 1) {
      for (size_t n = 0; n < count; ++n) samples[n] = (values[n] - real) * scale;
    } else {
      for (size_t n = 0; n < count; ++n) {
        samples[n] = {(values[2 * n] - real) * scale, (values[2 * n + 1] - imag) * scale};
      }
    }
  }
  return unit;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Normalize);

double normalize(const float* values, size_t antennas, size_t count, size_t rails,
                 std::complex<float>* offsets, std::complex<float>* samples) {
  return HWY_DYNAMIC_DISPATCH(Normalize)(values, antennas, count, rails, offsets, samples);
}

}  // namespace quantest
#endif
