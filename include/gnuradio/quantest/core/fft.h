// The discrete Fourier transform, by FFTW in single precision.
#pragma once

#include <gnuradio/quantest/core/aligned.h>

#include <complex>
#include <cstddef>

struct fftwf_plan_s;

namespace quantest {

// Plans last as long as the process, so constructing one of a known length is cheap. They are
// estimated, not timed, so that results repeat from run to run. Any thread may run a transform.
class Fft {
 public:
  enum class Direction { kForward, kInverse };

  Fft(size_t length, Direction direction);

  // Unscaled, and not in place. Both arrays must be aligned as an `Aligned` vector is.
  void operator()(const std::complex<float>* in, std::complex<float>* out) const;

 private:
  fftwf_plan_s* plan_;
};

// The forward transform of real samples, which has length / 2 + 1 outputs.
class RealFft {
 public:
  explicit RealFft(size_t length);
  void operator()(const float* in, std::complex<float>* out) const;

 private:
  fftwf_plan_s* plan_;
};

// I and Q in turn, as the SIMD loops between transforms read them.
inline float* rails(Aligned<std::complex<float>>& values) {
  return reinterpret_cast<float*>(values.data());
}

// The least power of two that is at least `length`.
constexpr size_t fft_length_for(size_t length) {
  return length <= 1 ? 1 : 2 * fft_length_for((length + 1) / 2);
}

}  // namespace quantest
