#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>
#include <gnuradio/quantest/gnss/interference/short_time.h>

#include <algorithm>
#include <cmath>
#include <functional>

namespace quantest {
namespace {

using Complex = std::complex<float>;

class Analyser {
 public:
  explicit Analyser(size_t size)
      : fft_(size, Fft::Direction::kForward), window_(2 * size), frame_(size), spectrum_(size) {
    const auto step = std::polar(1.0, 2 * M_PI / size);
    auto turn = std::polar(1.0, M_PI / size);
    for (size_t n = 0; n < size; ++n, turn *= step) {
      window_[2 * n] = window_[2 * n + 1] = 0.5 - 0.5 * turn.real();
    }
  }

  Complex* transform(const Complex* samples) {
    const float* rails = reinterpret_cast<const float*>(samples);
    std::transform(window_.begin(), window_.end(), rails, reinterpret_cast<float*>(frame_.data()),
                   std::multiplies());
    fft_(frame_.data(), spectrum_.data());
    return spectrum_.data();
  }

 private:
  Fft fft_;
  Aligned<float> window_;  // for each rail
  Aligned<Complex> frame_, spectrum_;
};

}  // namespace

void add_spectrogram(const Complex* samples, size_t count, size_t size, float scale, size_t stride,
                     float* power) {
  Analyser analyser(size);
  scale /= 0.375f * size;  // the window's energy
  for (size_t k = 0; k < frame_count(count, size); ++k, power += stride) {
    const Complex* cells = analyser.transform(samples + k * size / 2);
    for (size_t bin = 0; bin < size; ++bin) power[bin] += scale * std::norm(cells[bin]);
  }
}

void weight_cells(const Complex* samples, size_t count, size_t size, const float* weights,
                  size_t stride, Complex* out) {
  Analyser analyser(size);
  const Fft inverse(size, Fft::Direction::kInverse);
  Aligned<Complex> frame(size);
  const float scale = 1.0f / size;
  std::fill_n(out, count, Complex{});
  for (size_t k = 0; k < frame_count(count, size); ++k, weights += stride, out += size / 2) {
    Complex* cells = analyser.transform(samples + k * size / 2);
    for (size_t bin = 0; bin < size; ++bin) cells[bin] *= scale * weights[bin];
    inverse(cells, frame.data());
    for (size_t n = 0; n < size; ++n) out[n] += frame[n];
  }
}

}  // namespace quantest
