// The discrete Fourier transform, by FFTW in single precision.
#pragma once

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

}  // namespace quantest
