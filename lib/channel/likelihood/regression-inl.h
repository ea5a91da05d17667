// Products with the regressors x_u of a design. Sums over u are added up in double precision.
#if defined(QUANTEST_REGRESSION_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_REGRESSION_INL_H_
#undef QUANTEST_REGRESSION_INL_H_
#else
#define QUANTEST_REGRESSION_INL_H_
#endif

#include "channel/likelihood/pilot_design.h"
#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <typename T>
using Padded = hn::CappedTag<T, kPadding>;

// A pass takes so many regressors at a time, so that what it derives from them stays in the cache.
template <typename T>
constexpr size_t kTile = 2048 / sizeof(T);

// Loads and stores that convert, where doubles are kept in single precision.
template <class D, typename U>
HWY_INLINE hn::Vec<D> LoadAs(D d, const U* from) {
  const auto value = hn::Load(hn::Rebind<U, D>(), from);
  if constexpr (std::is_same_v<U, hn::TFromD<D>>)
    return value;
  else
    return hn::PromoteTo(d, value);
}

template <typename U, class D>
HWY_INLINE auto Narrow(D, hn::Vec<D> value) {
  if constexpr (std::is_same_v<U, hn::TFromD<D>>)
    return value;
  else
    return hn::DemoteTo(hn::Rebind<U, D>(), value);
}

template <class D, typename U>
HWY_INLINE void StoreAs(hn::Vec<D> value, D d, U* to) {
  hn::Store(Narrow<U>(d, value), hn::Rebind<U, D>(), to);
}

// predicted[u] = x_u . coefficients
template <typename T>
void Predict(const Regressors<T> x, const T* coefficients, T* HWY_RESTRICT predicted) {
  const Padded<T> d;
  for (size_t u = 0; u < x.count; u += hn::Lanes(d)) {
    auto sum = hn::Zero(d);
    for (size_t i = 0; i < x.dims; ++i) {
      sum = hn::MulAdd(hn::Load(d, x.row(i) + u), hn::Set(d, coefficients[i]), sum);
    }
    hn::Store(sum, d, predicted + u);
  }
}

// x_u' C x_u for the regressors from u on. C is symmetric, and its rows lie `pitch` apart.
template <typename T>
HWY_INLINE auto QuadraticForm(const Regressors<T>& x, size_t u, const double* matrix,
                              size_t pitch) {
  const Padded<T> d;
  auto sum = hn::Zero(d);
  for (size_t i = 0; i < x.dims; ++i) {
    const double* row = matrix + i * pitch;
    const auto own = hn::Load(d, x.row(i) + u);
    auto inner = hn::Mul(own, hn::Set(d, row[i] / 2));
    for (size_t j = 0; j < i; ++j) {
      inner = hn::MulAdd(hn::Load(d, x.row(j) + u), hn::Set(d, row[j]), inner);
    }
    sum = hn::MulAdd(own, inner, sum);
  }
  return hn::Max(hn::Add(sum, sum), hn::Zero(d));
}

template <typename T>
double MaxQuadraticForm(const Regressors<T> x, const double* matrix, size_t pitch) {
  const Padded<T> d;
  auto most = hn::Zero(d);
  for (size_t u = 0; u < x.count; u += hn::Lanes(d)) {
    most = hn::Max(most, QuadraticForm(x, u, matrix, pitch));
  }
  return hn::GetLane(hn::MaxOfLanes(d, most));
}

// Adds the sum of values[u] x_u to `vector`.
template <typename T>
void Project(const Regressors<T> x, const T* values, double* vector) {
  constexpr size_t kRows = 4;
  const Padded<T> d;
  for (size_t top = 0; top < x.dims; top += kRows) {
    const T* rows[kRows];
    hn::Vec<Padded<T>> sums[kRows];
    for (size_t i = 0; i < kRows; ++i) {
      rows[i] = x.row(std::min(top + i, x.dims - 1)), sums[i] = hn::Zero(d);
    }
    for (size_t u = 0; u < x.count; u += hn::Lanes(d)) {
      const auto value = hn::Load(d, values + u);
      for (size_t i = 0; i < kRows; ++i)
        sums[i] = hn::MulAdd(hn::Load(d, rows[i] + u), value, sums[i]);
    }
    HWY_UNROLL(4)
    for (size_t i = 0; i < kRows; ++i) {
      if (top + i < x.dims) vector[top + i] += Total(d, sums[i]);
    }
  }
}

// Where `Accumulate` adds the sums of weight[u] x_u x_u' and of slope[u] x_u.
struct NormalEquations {
  double* matrix;
  size_t pitch;
  double* vector;
};

// A block of the matrix that is small enough to stay in registers for a whole pass.
constexpr size_t kBlock = 4;

template <size_t kRows, bool kOnDiagonal, typename T>
HWY_INLINE void AccumulateBlock(const Regressors<T>& x, size_t top, size_t left, const T* weight,
                                const T* slope, const NormalEquations& to) {
  constexpr size_t kColumns = kOnDiagonal ? kRows : kBlock;
  const Padded<T> d;
  hn::Vec<Padded<T>> sums[kRows][kColumns], gradient[kRows];
  for (size_t i = 0; i < kRows; ++i) {
    gradient[i] = hn::Zero(d);
    for (auto& sum : sums[i]) sum = hn::Zero(d);
  }
  for (size_t u = 0; u < x.count; u += hn::Lanes(d)) {
    hn::Vec<Padded<T>> across[kColumns];
    for (size_t j = 0; j < kColumns; ++j) across[j] = hn::Load(d, x.row(left + j) + u);
    for (size_t i = 0; i < kRows; ++i) {
      const auto own = kOnDiagonal ? across[i] : hn::Load(d, x.row(top + i) + u);
      const auto weighted = hn::Mul(own, hn::Load(d, weight + u));
      for (size_t j = 0; j < kColumns; ++j) {
        if (!kOnDiagonal || j <= i) sums[i][j] = hn::MulAdd(weighted, across[j], sums[i][j]);
      }
      if (kOnDiagonal) gradient[i] = hn::MulAdd(own, hn::Load(d, slope + u), gradient[i]);
    }
  }
  HWY_UNROLL(4)
  for (size_t i = 0; i < kRows; ++i) {
    if (kOnDiagonal) to.vector[top + i] += Total(d, gradient[i]);
    HWY_UNROLL(4)
    for (size_t j = 0; j < (kOnDiagonal ? i + 1 : kColumns); ++j) {
      const size_t row = top + i, column = left + j;
      to.matrix[column * to.pitch + row] = to.matrix[row * to.pitch + column] +=
          Total(d, sums[i][j]);
    }
  }
}

template <size_t kRows = kBlock, typename T>
void Accumulate(const Regressors<T> x, const T* weight, const T* slope, const NormalEquations to,
                size_t top = 0) {
  for (; top + kRows <= x.dims; top += kRows) {
    for (size_t left = 0; left < top; left += kBlock) {
      AccumulateBlock<kRows, false>(x, top, left, weight, slope, to);
    }
    AccumulateBlock<kRows, true>(x, top, top, weight, slope, to);
  }
  if constexpr (kRows > 1) {
    if (top < x.dims) Accumulate<kRows - 1>(x, weight, slope, to, top);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
