// Gauss-Jordan elimination in its Hermitian form, the sweep operator. Sweep k takes column k as c,
// with -1 in place of its pivot p, clears row and column k, and subtracts c c^H / p from the
// matrix. After all sweeps the matrix is minus its inverse, and a further column has become the
// solution.
//
// Eigen's Cholesky solver is compiled for the oldest CPU, and at these orders it spends most of its
// time between short loops.
#include "core/small_solve.h"

#include <gnuradio/quantest/core/aligned.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/small_solve.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// An entry has kParts doubles: one if it is real, and two if it is complex. A kOrder of 2 or 4
// fixes the order, so that the loops unroll.
template <size_t kParts, size_t kOrder = 0>
bool Sweep(const double* matrix, const double* vector, size_t order, double* solution,
           double* inverse, double* inverse_diagonal) {
  if (kOrder) order = kOrder;
  const hn::CappedTag<double, kOrder ? kOrder : 8> d;
  constexpr size_t kLanes = hn::MaxLanes(d), kColumn = kParts * kLanes;
  // The rows go in bands of one vector. A band holds each column's real parts and then its
  // imaginary ones. The matrix is followed by three columns: the vector, the inverse's diagonal and
  // the present c.
  const size_t y = order, diagonal = order + 1, c = order + 2, rows = hwy::RoundUpTo(order, kLanes);
  HWY_ALIGN double fixed[kOrder ? kOrder * (kOrder + 3) * kParts : 1] = {};
  thread_local Aligned<double> workspace;
  if (!kOrder) workspace.assign(rows * (order + 3) * kParts, 0);
  const auto at = [order, first = kOrder ? fixed : workspace.data()](size_t row, size_t column) {
    return first + (row / kLanes * (order + 3) + column) * kColumn + row % kLanes;
  };
  for (size_t i = 0; i < order; ++i) {
    for (size_t part = 0; part < kParts; ++part) {
      for (size_t j = 0; j <= i; ++j)
        at(i, j)[part * kLanes] = matrix[(j * order + i) * kParts + part];
      at(i, y)[part * kLanes] = vector[i * kParts + part];
    }
  }

  for (size_t k = 0; k < order; ++k) {
    if (!(*at(k, k) > 0)) return false;
    const auto per_pivot = hn::Set(d, 1 / *at(k, k));
    const double y_real = *at(k, y), y_imag = at(k, y)[kColumn - kLanes];
    const auto is_row_k = [&](size_t i) HWY_ATTR {
      return hn::Eq(hn::Iota(d, 0), hn::Set(d, double(ptrdiff_t(k - i))));
    };
    for (size_t i = 0; i < rows; i += kLanes) {
      for (size_t part = 0; part < kColumn; part += kLanes) {
        const auto entries = hn::Load(d, at(i, k) + part);
        hn::Store(hn::IfThenElse(is_row_k(i), hn::Set(d, part ? 0 : -1), entries), d,
                  at(i, c) + part);
        hn::Store(hn::Zero(d), d, at(i, k) + part);
      }
    }
    for (size_t i = 0; i < rows; i += kLanes) {
      const auto clear = is_row_k(i);
      const auto c_real = hn::Load(d, at(i, c)), c_imag = hn::Load(d, at(i, c) + kColumn - kLanes);
      const auto real = hn::Mul(c_real, per_pivot), imag = hn::Mul(c_imag, per_pivot);
      if (inverse_diagonal) {
        const auto sum = hn::IfThenZeroElse(clear, hn::Load(d, at(i, diagonal)));
        hn::Store(hn::MulAdd(real, c_real, hn::MulAdd(imag, c_imag, sum)), d, at(i, diagonal));
      }
      const auto subtract = [&](double* to, double factor_real, double factor_imag) HWY_ATTR {
        const auto a = hn::Set(d, factor_real), b = hn::Set(d, factor_imag);
        auto first = hn::NegMulAdd(real, a, hn::IfThenZeroElse(clear, hn::Load(d, to)));
        if constexpr (kParts == 2) {
          const auto second =
              hn::NegMulAdd(imag, a, hn::IfThenZeroElse(clear, hn::Load(d, to + kLanes)));
          hn::Store(hn::NegMulAdd(real, b, second), d, to + kLanes);
          first = hn::MulAdd(imag, b, first);
        }
        hn::Store(first, d, to);
      };
      // Rows that are swept need their upper triangle, and the others their lower one.
      const size_t begin = i <= k && inverse ? i : k + 1;
      const size_t end = i <= k ? order : std::min(i + kLanes, order);
      for (size_t j = begin; j < end; ++j)
        subtract(at(i, j), *at(j, c), -at(j, c)[kColumn - kLanes]);
      subtract(at(i, y), y_real, y_imag);
    }
  }

  for (size_t i = 0; i < order; ++i) {
    if (inverse_diagonal) inverse_diagonal[i] = *at(i, diagonal);
    for (size_t part = 0; part < kParts; ++part) {
      solution[i * kParts + part] = at(i, y)[part * kLanes];
      for (size_t j = i; inverse && j < order; ++j) {
        const double entry = -at(i, j)[part * kLanes];
        inverse[(j * order + i) * kParts + part] = entry;
        inverse[(i * order + j) * kParts + part] = part ? -entry : entry;
      }
    }
  }
  return true;
}

bool SolvePositive(bool is_complex, const double* matrix, const double* vector, size_t order,
                   double* solution, double* inverse, double* inverse_diagonal) {
  const auto real = order == 4 ? Sweep<1, 4> : Sweep<1>;
  const auto complex = order == 2 ? Sweep<2, 2> : order == 4 ? Sweep<2, 4> : Sweep<2>;
  return (is_complex ? complex : real)(matrix, vector, order, solution, inverse, inverse_diagonal);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(SolvePositive);

bool solve_positive(const double* matrix, const double* vector, size_t order, double* solution,
                    double* inverse) {
  return HWY_DYNAMIC_DISPATCH(SolvePositive)(false, matrix, vector, order, solution, inverse,
                                             nullptr);
}

bool solve_positive(const std::complex<double>* matrix, const std::complex<double>* vector,
                    size_t order, std::complex<double>* solution, std::complex<double>* inverse,
                    double* inverse_diagonal) {
  return HWY_DYNAMIC_DISPATCH(SolvePositive)(
      true, reinterpret_cast<const double*>(matrix), reinterpret_cast<const double*>(vector), order,
      reinterpret_cast<double*>(solution), reinterpret_cast<double*>(inverse), inverse_diagonal);
}

}  // namespace quantest
#endif
