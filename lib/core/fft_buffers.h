#pragma once

#include <gnuradio/quantest/core/aligned.h>

#include <complex>

namespace quantest {

inline size_t power_of_two_from(size_t least) {
  return least > 1 ? 2 * power_of_two_from((least + 1) / 2) : 1;
}

inline float* rails(Aligned<std::complex<float>>& values) {
  return reinterpret_cast<float*>(values.data());
}

}  // namespace quantest
