#pragma once

#include <cstddef>

namespace quantest {

// For a symmetric `matrix` of this order: solution = matrix^-1 vector and, unless it is null,
// inverse = matrix^-1. Returns false, writing nothing, if the matrix is not positive definite.
bool solve_positive(const double* matrix, const double* vector, size_t order, double* solution,
                    double* inverse);

}  // namespace quantest
