#include "regression.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "regression.cc"
#include <hwy/foreach_target.h>

#include "simd-inl.h"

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

void Accumulate(const PilotDesign& design, const double* weight, const double* pull, double* matrix,
                size_t pitch, double* vector) {
  const Doubles d;
  const size_t dims = design.dims(), distinct = design.distinct();
  const auto column = [&](size_t i) {
    return design.columns() + std::min(i, dims - 1) * design.stride();
  };
  for (size_t i = 0; i < dims; ++i) {
    // Four entries of the row in one pass hide the latency of the multiply-add.
    for (size_t j = 0; j <= i; j += 4) {
      const double *own = column(i), *x0 = column(j), *x1 = column(j + 1);
      const double *x2 = column(j + 2), *x3 = column(j + 3);
      auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0, pulled = s0;
      for (size_t u = 0; u < distinct; u += hn::Lanes(d)) {
        const auto x = hn::LoadU(d, own + u);
        const auto weighted = hn::Mul(x, hn::LoadU(d, weight + u));
        s0 = hn::MulAdd(weighted, hn::LoadU(d, x0 + u), s0);
        s1 = hn::MulAdd(weighted, hn::LoadU(d, x1 + u), s1);
        s2 = hn::MulAdd(weighted, hn::LoadU(d, x2 + u), s2);
        s3 = hn::MulAdd(weighted, hn::LoadU(d, x3 + u), s3);
        if (j == 0) pulled = hn::MulAdd(x, hn::LoadU(d, pull + u), pulled);
      }
      if (j == 0) vector[i] += Total(d, pulled);
      const double sums[] = {Total(d, s0), Total(d, s1), Total(d, s2), Total(d, s3)};
      for (size_t k = j; k <= std::min(i, j + 3); ++k) {
        matrix[k * pitch + i] = matrix[i * pitch + k] += sums[k - j];
      }
    }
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
