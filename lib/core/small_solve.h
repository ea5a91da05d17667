#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

// For a Hermitian `matrix` of this order: solution = matrix^-1 vector and, unless it is null,
// inverse = matrix^-1. Matrices are stored column by column, and only the lower triangle is read.
// The diagonal alone is cheaper than the inverse. The outputs may overwrite the inputs.
//
// Returns false, writing nothing, if the matrix is not positive definite.
bool solve_positive(const double* matrix, const double* vector, size_t order, double* solution,
                    double* inverse);
bool solve_positive(const std::complex<double>* matrix, const std::complex<double>* vector,
                    size_t order, std::complex<double>* solution, std::complex<double>* inverse,
                    double* inverse_diagonal = nullptr);

}  // namespace quantest
