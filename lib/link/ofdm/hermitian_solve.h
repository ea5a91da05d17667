#pragma once

#include <complex>
#include <cstddef>

namespace quantest::ofdm {

// Replaces `vector` by matrix^-1 vector, and writes the diagonal of matrix^-1. Only the lower
// triangle is read, column by column. Returns false if the matrix is not positive definite.
bool solve_hermitian(const std::complex<double>* matrix, size_t order, std::complex<double>* vector,
                     float* inverse_diagonal);

}  // namespace quantest::ofdm
