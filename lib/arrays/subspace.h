// The ways in which a fit's parameters may move, when some are held, tied or kept on a sphere.
#pragma once

#include <Eigen/Core>
#include <cmath>
#include <vector>

#include "core/small_solve.h"

namespace quantest {

// Each direction moves only a few parameters, so the basis is kept as a list of its entries.
class Subspace {
 public:
  explicit Subspace(size_t parameters) { entries_.reserve(2 * parameters); }

  size_t new_direction() { return directions_++; }
  void add(size_t direction, size_t parameter, double weight = 1) {
    entries_.push_back({direction, parameter, weight});
  }

  // The Newton step within the subspace. It is NaN if the curvature is not positive there.
  Eigen::VectorXd solve(const Eigen::MatrixXd& curvature, const Eigen::VectorXd& gradient) const {
    Eigen::VectorXd along = Eigen::VectorXd::Zero(directions_);
    for (const Entry& e : entries_) along[e.direction] += e.weight * gradient[e.parameter];
    Eigen::MatrixXd reduced = reduce(curvature);
    if (!solve_with_ridge(reduced, along, nullptr)) return NAN * gradient;
    Eigen::VectorXd step = Eigen::VectorXd::Zero(gradient.size());
    for (const Entry& e : entries_) step[e.parameter] += e.weight * along[e.direction];
    return step;
  }

  // The inverse within the subspace, likewise.
  Eigen::MatrixXd invert(const Eigen::MatrixXd& curvature) const {
    Eigen::VectorXd unused = Eigen::VectorXd::Zero(directions_);
    Eigen::MatrixXd reduced = reduce(curvature);
    if (!solve_with_ridge(reduced, unused, reduced.data())) return NAN * curvature;
    Eigen::MatrixXd inverse = Eigen::MatrixXd::Zero(curvature.rows(), curvature.cols());
    for (const Entry& f : entries_) {
      for (const Entry& e : entries_)
        inverse(e.parameter, f.parameter) +=
            e.weight * f.weight * reduced(e.direction, f.direction);
    }
    return inverse;
  }

 private:
  struct Entry {
    size_t direction, parameter;
    double weight;
  };

  Eigen::MatrixXd reduce(const Eigen::MatrixXd& curvature) const {
    Eigen::MatrixXd reduced = Eigen::MatrixXd::Zero(directions_, directions_);
    for (const Entry& f : entries_) {
      for (const Entry& e : entries_)
        reduced(e.direction, f.direction) +=
            e.weight * f.weight * curvature(e.parameter, f.parameter);
    }
    return reduced;
  }

  // What the samples leave open comes out huge. Float32 sums can leave that slightly indefinite,
  // and then the ridge grows.
  static bool solve_with_ridge(Eigen::MatrixXd& matrix, Eigen::VectorXd& vector, double* inverse) {
    constexpr double kRidge = 1e-10;
    for (double ridge = kRidge; ridge < 1; ridge *= 100) {
      matrix.diagonal() = matrix.diagonal().array() * (1 + ridge) + kRidge * kRidge;
      if (solve_positive(matrix.data(), vector.data(), vector.size(), vector.data(), inverse))
        return true;
    }
    return false;
  }

  std::vector<Entry> entries_;
  size_t directions_ = 0;
};

}  // namespace quantest
