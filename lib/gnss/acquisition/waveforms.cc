#include <gnuradio/quantest/gnss/acquisition/waveforms.h>

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace quantest {
namespace {

constexpr size_t kRun = 256;  // samples of a carrier that share one exact phase

std::complex<double> phasor(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::floor(cycles)));
}

// A fraction of a period in 64 bits, which wrap as the period does.
uint64_t fixed_point(double periods) {
  return static_cast<uint64_t>((periods - std::floor(periods)) * 0x1p63) << 1;
}

}  // namespace

void make_carrier(double cycles_per_sample, size_t count, std::complex<float>* out) {
  float run_re[kRun], run_im[kRun];
  const auto turn = phasor(cycles_per_sample);
  std::complex<double> value = 1;
  for (size_t n = 0; n < kRun; ++n, value *= turn) {
    run_re[n] = value.real();
    run_im[n] = value.imag();
  }
  for (size_t first = 0; first < count; first += kRun) {
    const std::complex<float> start(phasor(cycles_per_sample * first));
    auto* rails = reinterpret_cast<float*>(out + first);
    for (size_t n = 0, run = std::min(kRun, count - first); n < run; ++n) {
      rails[2 * n] = start.real() * run_re[n] - start.imag() * run_im[n];
      rails[2 * n + 1] = start.real() * run_im[n] + start.imag() * run_re[n];
    }
  }
}

void sample_table(const float* table, size_t size, double first, double step, size_t count,
                  float* out) {
  const int bits = std::ilogb(static_cast<double>(size));
  const uint64_t stride = fixed_point(step);
  uint64_t position = fixed_point(first);
  for (size_t n = 0; n < count; ++n, position += stride) {
    const size_t index = position >> (64 - bits);
    const float fraction = static_cast<int32_t>(position << bits >> 40) * 0x1p-24f;
    out[n] = table[index] + (table[(index + 1) & (size - 1)] - table[index]) * fraction;
  }
}

}  // namespace quantest
