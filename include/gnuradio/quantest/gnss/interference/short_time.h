// Short-time Fourier transforms, in Hann frames of an even `size` that overlap by half.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// Only whole frames count: a cut-off one would spread a tone over the band.
inline size_t frame_count(size_t count, size_t size) {
  return count < size ? 0 : (count - size) / (size / 2) + 1;
}

// Adds `scale` times each cell's power to `power`, frame k's at k * stride. White noise gives its
// variance.
void add_spectrogram(const std::complex<float>* samples, size_t count, size_t size, float scale,
                     size_t stride, float* power);

// Weights each cell and adds the frames up again. Frame k takes `size` weights from
// weights + k * stride, so a stride of zero is a fixed filter.
void weight_cells(const std::complex<float>* samples, size_t count, size_t size,
                  const float* weights, size_t stride, std::complex<float>* out);

}  // namespace quantest
