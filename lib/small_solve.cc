#include "small_solve.h"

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
  if (inverse) {
    Eigen::Map<Matrix>(inverse, order, order) = factor.solve(Matrix::Identity(order, order));
  }
  return true;
}

}  // namespace

bool solve_positive(const double* matrix, const double* vector, size_t order, double* solution,
                    double* inverse) {
  return solve<Eigen::Dynamic>(matrix, vector, order, solution, inverse);
}

}  // namespace quantest
