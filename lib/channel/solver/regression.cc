#include "channel/solver/regression.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/solver/regression.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

using Doubles = hn::ScalableTag<double>;

void Predict(const Regressors& design, const double* coefficients, double* predicted) {
  const Doubles d;
  const size_t dims = design.dims, stride = design.stride, count = design.count;
  for (size_t u = 0; u < count; u += hn::Lanes(d)) {
    const double* x = design.columns + u;
    auto sum = hn::Zero(d);
    for (size_t i = 0; i < dims; ++i) {
      sum = hn::MulAdd(hn::LoadU(d, x + i * stride), hn::Set(d, coefficients[i]), sum);
    }
    hn::StoreU(sum, d, predicted + u);
  }
}

void PredictVariance(const Regressors& design, const double* covariance, size_t pitch,
                     double* variance) {
  const Doubles d;
  const size_t dims = design.dims, stride = design.stride, count = design.count;
  for (size_t u = 0; u < count; u += hn::Lanes(d)) {
    const double* x = design.columns + u;
    auto sum = hn::Zero(d);
    for (size_t i = 0; i < dims; ++i) {
      const double* row = covariance + i * pitch;
      const auto own = hn::LoadU(d, x + i * stride);
      auto inner = hn::Mul(own, hn::Set(d, row[i] / 2));
      for (size_t j = 0; j < i; ++j) {
        inner = hn::MulAdd(hn::LoadU(d, x + j * stride), hn::Set(d, row[j]), inner);
      }
      sum = hn::MulAdd(own, inner, sum);
    }
    hn::StoreU(hn::Max(hn::Add(sum, sum), hn::Zero(d)), d, variance + u);
  }
}

void Project(const Regressors& design, const double* values, double* vector) {
  const Doubles d;
  for (size_t i = 0; i < design.dims; i += 2) {
    const size_t next = std::min(i + 1, design.dims - 1);
    const double *x = design.columns + i * design.stride,
                 *y = design.columns + next * design.stride;
    auto first = hn::Zero(d), second = first;
    for (size_t u = 0; u < design.count; u += hn::Lanes(d)) {
      const auto value = hn::LoadU(d, values + u);
      first = hn::MulAdd(hn::LoadU(d, x + u), value, first);
      second = hn::MulAdd(hn::LoadU(d, y + u), value, second);
    }
    vector[i] += Total(d, first);
    if (next > i) vector[next] += Total(d, second);
  }
}

double Multiply(const double* a, const double* b, const double* c, size_t count, double* product) {
  const Doubles d;
  auto sum = hn::Zero(d);
  for (size_t u = 0; u < count; u += hn::Lanes(d)) {
    const auto both = hn::Mul(hn::LoadU(d, a + u), hn::LoadU(d, b + u));
    sum = c ? hn::MulAdd(both, hn::LoadU(d, c + u), sum) : hn::Add(both, sum);
    if (product) hn::StoreU(both, d, product + u);
  }
  return Total(d, sum);
}

// A square of the matrix, small enough to stay in registers for a whole pass over the regressors.
constexpr size_t kTile = 4;

template <bool kOnDiagonal>
HWY_INLINE void AccumulateTile(const Regressors& design, size_t top, size_t left,
                               const double* weight, const double* slope, double* matrix,
                               size_t pitch, double* vector) {
  const Doubles d;
  const size_t dims = design.dims, count = design.count;
  const double *rows[kTile], *columns[kTile];
  hn::Vec<Doubles> sums[kTile][kTile], gradient[kTile];
  for (size_t i = 0; i < kTile; ++i) {
    rows[i] = design.columns + std::min(top + i, dims - 1) * design.stride;
    columns[i] = design.columns + std::min(left + i, dims - 1) * design.stride;
    gradient[i] = hn::Zero(d);
    for (auto& sum : sums[i]) sum = hn::Zero(d);
  }
  for (size_t u = 0; u < count; u += hn::Lanes(d)) {
    hn::Vec<Doubles> across[kTile];
    for (size_t j = 0; j < kTile; ++j) across[j] = hn::LoadU(d, columns[j] + u);
    for (size_t i = 0; i < kTile; ++i) {
      const auto own = kOnDiagonal ? across[i] : hn::LoadU(d, rows[i] + u);
      const auto weighted = hn::Mul(own, hn::LoadU(d, weight + u));
      for (size_t j = 0; j < kTile; ++j) {
        if (!kOnDiagonal || j <= i) sums[i][j] = hn::MulAdd(weighted, across[j], sums[i][j]);
      }
      if (kOnDiagonal) gradient[i] = hn::MulAdd(own, hn::LoadU(d, slope + u), gradient[i]);
    }
  }
  HWY_UNROLL(4)
  for (size_t i = 0; i < kTile; ++i) {
    const size_t row = top + i;
    if (row >= dims) break;
    if (kOnDiagonal) vector[row] += Total(d, gradient[i]);
    HWY_UNROLL(4)
    for (size_t j = 0; j < kTile; ++j) {
      if (kOnDiagonal && j > i) break;
      matrix[(left + j) * pitch + row] = matrix[row * pitch + left + j] += Total(d, sums[i][j]);
    }
  }
}

void Accumulate(const Regressors& design, const double* weight, const double* slope, double* matrix,
                size_t pitch, double* vector) {
  for (size_t top = 0; top < design.dims; top += kTile) {
    for (size_t left = 0; left < top; left += kTile) {
      AccumulateTile<false>(design, top, left, weight, slope, matrix, pitch, vector);
    }
    AccumulateTile<true>(design, top, top, weight, slope, matrix, pitch, vector);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Predict);
HWY_EXPORT(PredictVariance);
HWY_EXPORT(Project);
HWY_EXPORT(Multiply);
HWY_EXPORT(Accumulate);

void predict(const Regressors& design, const double* coefficients, double* predicted) {
  HWY_DYNAMIC_DISPATCH(Predict)(design, coefficients, predicted);
}

void predict_variance(const Regressors& design, const double* covariance, size_t pitch,
                      double* variance) {
  HWY_DYNAMIC_DISPATCH(PredictVariance)(design, covariance, pitch, variance);
}

void project(const Regressors& design, const double* values, double* vector) {
  HWY_DYNAMIC_DISPATCH(Project)(design, values, vector);
}

double sum_of_products(size_t count, const double* a, const double* b, const double* c,
                       double* a_times_b) {
  return HWY_DYNAMIC_DISPATCH(Multiply)(a, b, c, count, a_times_b);
}

void accumulate(const Regressors& design, const double* weight, const double* slope, double* matrix,
                size_t pitch, double* vector) {
  HWY_DYNAMIC_DISPATCH(Accumulate)(design, weight, slope, matrix, pitch, vector);
}

}  // namespace quantest
#endif
