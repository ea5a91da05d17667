// Scaling a block of samples for the treatments.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// `values` are (antenna, time, rail). Writes each antenna's mean to `offsets`, and
// (value - offset) / unit to `samples`. Returns the unit that gives those a power of one, or NaN,
// with no samples written, if a value is not finite.
double normalize(const float* values, size_t antennas, size_t count, size_t rails,
                 std::complex<float>* offsets, std::complex<float>* samples);

}  // namespace quantest
