// Carriers and band-limited codes at evenly spaced phases, for fine acquisition.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// out[n] = exp(2j pi cycles_per_sample n).
void make_carrier(double cycles_per_sample, size_t count, std::complex<float>* out);

// out[n] = a periodic table, interpolated linearly at first + step n periods. Its size is a power
// of two from 2 to 2^32.
void sample_table(const float* table, size_t size, double first, double step, size_t count,
                  float* out);

}  // namespace quantest
