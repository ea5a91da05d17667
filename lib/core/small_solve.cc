#include "core/small_solve.h"

#include <Eigen/Cholesky>

namespace quantest {
namespace {

template <int kOrder>
bool solve(const double* matrix, const double* vector, Eigen::Index order, double* solution,
           double* inverse) {
  using Matrix = Eigen::Matrix<double, kOrder, kOrder>;
  using Vector = Eigen::Matrix<double, kOrder, 1>;
  const Eigen::LLT<Matrix> factor(Eigen::Map<const Matrix>(matrix, order, order));
  if (factor.info() != Eigen::Success) return false;
  Eigen::Map<Vector>(solution, order) = factor.solve(Eigen::Map<const Vector>(vector, order));
  if (!inverse) return true;
  Eigen::Map<Matrix> result(inverse, order, order);
  if constexpr (kOrder == Eigen::Dynamic) {
    result = factor.solve(Matrix::Identity(order, order));
  } else {
    // Eigen unrolls a solve only for one column at a time, and a unit diagonal spares it a chain
    // of divisions.
    const Vector scale = factor.matrixLLT().diagonal().cwiseInverse();
    const Matrix unit = scale.asDiagonal() * factor.matrixLLT();
    Matrix root = scale.asDiagonal();
    for (int k = 0; k < kOrder; ++k) {
      unit.template triangularView<Eigen::UnitLower>().solveInPlace(root.col(k));
    }
    result = root.transpose().lazyProduct(root);
  }
  return true;
}

}  // namespace

bool solve_positive(const double* matrix, const double* vector, size_t order, double* solution,
                    double* inverse) {
  // At the commonest sizes, a dynamic matrix spends longer on its bookkeeping than on the solve.
  if (order == 4) return solve<4>(matrix, vector, order, solution, inverse);
  if (order == 8) return solve<8>(matrix, vector, order, solution, inverse);
  return solve<Eigen::Dynamic>(matrix, vector, order, solution, inverse);
}

}  // namespace quantest
