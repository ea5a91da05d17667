#include "channel/regression.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/regression.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

using Doubles = hn::ScalableTag<double>;

void Predict(const PilotDesign& design, const double* coefficients, double* predicted) {
  const Doubles d;
  const size_t dims = design.dims(), stride = design.stride(), distinct = design.distinct();
  for (size_t u = 0; u < distinct; u += hn::Lanes(d)) {
    const double* x = design.columns() + u;
    auto sum = hn::Zero(d);
    for (size_t i = 0; i < dims; ++i) {
      sum = hn::MulAdd(hn::LoadU(d, x + i * stride), hn::Set(d, coefficients[i]), sum);
    }
    hn::StoreU(sum, d, predicted + u);
  }
}

void PredictVariance(const PilotDesign& design, const double* covariance, size_t pitch,
                     double* variance) {
  const Doubles d;
  const size_t dims = design.dims(), stride = design.stride(), distinct = design.distinct();
  for (size_t u = 0; u < distinct; u += hn::Lanes(d)) {
    const double* x = design.columns() + u;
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

// A square of the matrix, small enough to stay in registers for a whole pass over the regressors.
constexpr size_t kTile = 4;

template <bool kOnDiagonal>
HWY_INLINE void AccumulateTile(const PilotDesign& design, size_t top, size_t left,
                               const double* weight, const double* pull, double* matrix,
                               size_t pitch, double* vector) {
  const Doubles d;
  const size_t dims = design.dims(), distinct = design.distinct();
  const double *rows[kTile], *columns[kTile];
  hn::Vec<Doubles> sums[kTile][kTile], pulled[kTile];
  for (size_t i = 0; i < kTile; ++i) {
    rows[i] = design.columns() + std::min(top + i, dims - 1) * design.stride();
    columns[i] = design.columns() + std::min(left + i, dims - 1) * design.stride();
    pulled[i] = hn::Zero(d);
    for (auto& sum : sums[i]) sum = hn::Zero(d);
  }
  for (size_t u = 0; u < distinct; u += hn::Lanes(d)) {
    hn::Vec<Doubles> across[kTile];
    for (size_t j = 0; j < kTile; ++j) across[j] = hn::LoadU(d, columns[j] + u);
    for (size_t i = 0; i < kTile; ++i) {
      const auto own = kOnDiagonal ? across[i] : hn::LoadU(d, rows[i] + u);
      const auto weighted = hn::Mul(own, hn::LoadU(d, weight + u));
      for (size_t j = 0; j < kTile; ++j) {
        if (!kOnDiagonal || j <= i) sums[i][j] = hn::MulAdd(weighted, across[j], sums[i][j]);
      }
      if (kOnDiagonal) pulled[i] = hn::MulAdd(own, hn::LoadU(d, pull + u), pulled[i]);
    }
  }
  HWY_UNROLL(4)
  for (size_t i = 0; i < kTile; ++i) {
    const size_t row = top + i;
    if (row >= dims) break;
    if (kOnDiagonal) vector[row] += Total(d, pulled[i]);
    HWY_UNROLL(4)
    for (size_t j = 0; j < kTile; ++j) {
      if (kOnDiagonal && j > i) break;
      matrix[(left + j) * pitch + row] = matrix[row * pitch + left + j] += Total(d, sums[i][j]);
    }
  }
}

void Accumulate(const PilotDesign& design, const double* weight, const double* pull, double* matrix,
                size_t pitch, double* vector) {
  for (size_t top = 0; top < design.dims(); top += kTile) {
    for (size_t left = 0; left < top; left += kTile) {
      AccumulateTile<false>(design, top, left, weight, pull, matrix, pitch, vector);
    }
    AccumulateTile<true>(design, top, top, weight, pull, matrix, pitch, vector);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Predict);
HWY_EXPORT(PredictVariance);
HWY_EXPORT(Accumulate);

void predict(const PilotDesign& design, const double* coefficients, double* predicted) {
  HWY_DYNAMIC_DISPATCH(Predict)(design, coefficients, predicted);
}

void predict_variance(const PilotDesign& design, const double* covariance, size_t pitch,
                      double* variance) {
  HWY_DYNAMIC_DISPATCH(PredictVariance)(design, covariance, pitch, variance);
}

void accumulate(const PilotDesign& design, const double* weight, const double* pull, double* matrix,
                size_t pitch, double* vector) {
  HWY_DYNAMIC_DISPATCH(Accumulate)(design, weight, pull, matrix, pitch, vector);
}

}  // namespace quantest
#endif
