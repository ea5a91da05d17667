// The steps of a parallel code search on either side of its inverse FFTs.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// products[r][n] = spectra[r][n] filter[n]. A row's `length` is a multiple of kSearchLengthStep.
void apply_filter(const std::complex<float>* spectra, size_t rows, size_t length,
                  const std::complex<float>* filter, std::complex<float>* products);

// power[n] = the sum over r of |correlations[r][n]|^2.
void sum_power(const std::complex<float>* correlations, size_t rows, size_t length, float* power);

constexpr size_t kSearchLengthStep = 16;

}  // namespace quantest
