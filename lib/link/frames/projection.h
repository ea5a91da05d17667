// The inner loop of the exact fits.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// coefficients = basis^H samples, for a basis of `count` columns of `length` values each.
void project(const std::complex<float>* basis, size_t length, size_t count,
             const std::complex<float>* samples, std::complex<float>* coefficients);

}  // namespace quantest
