// At the usual order of 24, Eigen's complex Cholesky solver spends most of its time on short loops.
#include "link/ofdm/hermitian_solve.h"

#include <gnuradio/quantest/core/aligned.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/ofdm/hermitian_solve.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Gaussian elimination by columns turns the matrix into L D, with L unit lower triangular. The same
// steps turn the identity into U = L^-H, and then the inverse is U D^-1 U^H.
bool SolveHermitian(const std::complex<double>* matrix, size_t order, std::complex<double>* vector,
                    float* inverse_diagonal) {
  const hn::CappedTag<double, 8> d;
  const size_t lanes = hn::Lanes(d), stride = (order + lanes - 1) / lanes * lanes;
  // Each column is its real parts, then its imaginary parts.
  Aligned<double> lower(2 * stride * order), upper(lower.size());
  for (size_t j = 0; j < order; ++j) {
    for (size_t i = j; i < order; ++i) {
      lower[2 * stride * j + i] = matrix[order * j + i].real();
      lower[2 * stride * j + stride + i] = matrix[order * j + i].imag();
    }
    upper[2 * stride * j + j] = 1;
  }

  std::vector<std::complex<double>> solution(order);
  std::fill_n(inverse_diagonal, order, 0);
  for (size_t k = 0; k < order; ++k) {
    const double *pivots = &lower[2 * stride * k], *column = &upper[2 * stride * k];
    if (!(pivots[k] > 0)) return false;
    const double per_pivot = 1 / pivots[k];
    for (size_t j = k + 1; j < order; ++j) {
      const auto a = hn::Set(d, pivots[j] * per_pivot),
                 b = hn::Set(d, -pivots[stride + j] * per_pivot);
      const auto subtract = [&](const double* from, double* to, size_t first, size_t end) HWY_ATTR {
        for (size_t i = first / lanes * lanes; i < end; i += lanes) {
          const auto x = hn::Load(d, from + i), y = hn::Load(d, from + stride + i);
          hn::Store(hn::MulAdd(y, b, hn::NegMulAdd(x, a, hn::Load(d, to + i))), d, to + i);
          hn::Store(hn::NegMulAdd(y, a, hn::NegMulAdd(x, b, hn::Load(d, to + stride + i))), d,
                    to + stride + i);
        }
      };
      subtract(pivots, &lower[2 * stride * j], j, order);
      subtract(column, &upper[2 * stride * j], 0, k + 1);
    }

    std::complex<double> along = 0;
    for (size_t i = 0; i <= k; ++i)
      along += std::complex(column[i], -column[stride + i]) * vector[i];
    for (size_t i = 0; i <= k; ++i) {
      const std::complex entry(column[i], column[stride + i]);
      solution[i] += entry * (along * per_pivot);
      inverse_diagonal[i] += std::norm(entry) * per_pivot;
    }
  }
  std::copy(solution.begin(), solution.end(), vector);
  return true;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(SolveHermitian);

bool ofdm::solve_hermitian(const std::complex<double>* matrix, size_t order,
                           std::complex<double>* vector, float* inverse_diagonal) {
  return HWY_DYNAMIC_DISPATCH(SolveHermitian)(matrix, order, vector, inverse_diagonal);
}

}  // namespace quantest
#endif
