// The Gaussian part of expectation propagation for z = A rails(x exp(j phase)): the joint
// distribution of the symbols x, given a Gaussian site on each rail
// of z and of x. Each SIMD lane holds one vector of symbols, and all share A.
#if defined(QUANTEST_JOINT_GAUSSIAN_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_JOINT_GAUSSIAN_INL_H_
#undef QUANTEST_JOINT_GAUSSIAN_INL_H_
#else
#define QUANTEST_JOINT_GAUSSIAN_INL_H_
#endif

#include <vector>

#include "link/symbols/soft_demapper-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

struct GaussianSites {
  explicit GaussianSites(size_t size) : precision(size), precision_mean(size) {}
  HWY_INLINE Site<Floats> operator[](size_t i) const { return {precision[i], precision_mean[i]}; }
  HWY_INLINE void set(size_t i, Site<Floats> site) {
    precision.set(i, site.precision), precision_mean.set(i, site.precision_mean);
  }

  Vectors precision, precision_mean;
};

class JointGaussian {
 public:
  JointGaussian(size_t rails, size_t dims)
      : rails_(rails),
        dims_(dims),
        pairs_(dims * (dims + 1) / 2),
        products_(rails * pairs_),
        packed_(pairs_),
        gram_(dims * dims),
        covariance_(dims * dims),
        matched_(dims),
        mean_(dims),
        column_(dims),
        phasor_(dims) {}

  // `matrix` is A, (rails, dims), and must last until the next call. The phases become zero.
  void set_matrix(const float* matrix) {
    matrix_ = matrix, rotated_dims_ = 0;
    float* product = products_.data();
    for (const float* row = matrix; row < matrix + rails_ * dims_; row += dims_) {
      for (size_t i = 0; i < dims_; ++i) {
        for (size_t j = 0; j <= i; ++j) *product++ = row[i] * row[j];
      }
    }
  }

  // For each stream in turn, from the first. Those that get none are not rotated.
  void set_phase(size_t stream, Vector cosine, Vector sine) {
    phasor_.set(2 * stream, cosine);
    phasor_.set(2 * stream + 1, sine);
    rotated_dims_ = 2 * stream + 2;
  }

  // Forms G = A^T diag(precision) A and b = A^T precision_mean, in the symbols' own axes.
  void set_rail_sites(const GaussianSites& sites) {
    multiply(products_.data(), 1, pairs_, pairs_, rails_, sites.precision, packed_);
    multiply(matrix_, 1, dims_, dims_, rails_, sites.precision_mean, matched_);
    for (size_t i = 0, pair = 0; i < dims_; ++i) {
      for (size_t j = 0; j <= i; ++j, ++pair) {
        gram_.set(i * dims_ + j, packed_[pair]);
        gram_.set(j * dims_ + i, packed_[pair]);
      }
    }
    rotate(gram_, matched_, -1);
  }

  // The covariance C = (G + diag(precision))^-1 and the mean m = C (b + precision_mean).
  void solve(const GaussianSites& symbols) {
    covariance_ = gram_;
    for (size_t i = 0; i < dims_; ++i) {
      covariance_.set(i * dims_ + i, hn::Add(gram_[i * dims_ + i], symbols.precision[i]));
    }
    invert(symbols.precision);
    for (size_t i = 0; i < dims_; ++i)
      column_.set(i, hn::Add(matched_[i], symbols.precision_mean[i]));
    for (size_t i = 0; i < dims_; ++i) mean_.set(i, dot(covariance_, i * dims_, column_, 0));
  }

  const Vectors& gram() const { return gram_; }
  const Vectors& mean() const { return mean_; }

  // What all the other sites say of one rail of x. Unlike 1 / C_ii less the site's precision,
  // (C G)_ii / C_ii does not cancel when the symbol is nearly certain.
  Site<Floats> symbol_cavity(size_t i) const {
    const size_t row = i * dims_;
    Vector precision = hn::Div(dot(covariance_, row, gram_, row), covariance_[row + i]);
    precision = hn::Max(precision, hn::Zero(Floats()));
    return {precision,
            hn::MulAdd(precision, mean_[i], hn::Sub(matched_[i], dot(gram_, row, mean_, 0)))};
  }

  // The mean and variance of each rail of z. This uses up the last `solve`.
  void predict(Vectors& mean, Vectors& variance) {
    rotate(covariance_, mean_, 1);
    for (size_t i = 0, pair = 0; i < dims_; ++i) {
      for (size_t j = 0; j <= i; ++j, ++pair) {
        const Vector entry = covariance_[i * dims_ + j];
        packed_.set(pair, i == j ? entry : hn::Add(entry, entry));
      }
    }
    multiply(matrix_, dims_, 1, rails_, dims_, mean_, mean);
    multiply(products_.data(), pairs_, 1, rails_, pairs_, packed_, variance);
  }

 private:
  // out[i] = sum_j matrix[i * row_step + j * column_step] * in[j].
  static HWY_NOINLINE void multiply(const float* matrix, size_t row_step, size_t column_step,
                                    size_t rows, size_t columns, const Vectors& in, Vectors& out) {
    const Floats d;
    constexpr size_t kBlock = 8;  // independent sums, to fill the pipeline
    for (size_t first = 0; first < rows; first += kBlock) {
      Vector sums[kBlock];
      const float* row[kBlock];
      for (size_t k = 0; k < kBlock; ++k) {
        sums[k] = hn::Zero(d);
        row[k] = matrix + std::min(first + k, rows - 1) * row_step;
      }
      for (size_t j = 0; j < columns; ++j) {
        const Vector value = in[j];
        for (size_t k = 0; k < kBlock; ++k) {
          sums[k] = hn::MulAdd(hn::Set(d, row[k][j * column_step]), value, sums[k]);
        }
      }
      for (size_t k = 0; k < kBlock; ++k) out.set(std::min(first + k, rows - 1), sums[k]);
    }
  }

  Vector dot(const Vectors& a, size_t from_a, const Vectors& b, size_t from_b) const {
    Vector sum = hn::Zero(Floats());
    for (size_t j = 0; j < dims_; ++j) sum = hn::MulAdd(a[from_a + j], b[from_b + j], sum);
    return sum;
  }

  // Gauss-Jordan elimination on the lower triangle (the sweep operator), which leaves minus the
  // inverse. A pivot cannot truly fall below its site's precision, so rounding is stopped there.
  void invert(const Vectors& least_pivot) {
    const Floats d;
    Vectors& a = covariance_;
    const auto lower = [&](size_t i, size_t j) { return std::max(i, j) * dims_ + std::min(i, j); };
    for (size_t k = 0; k < dims_; ++k) {
      const Vector per_pivot = hn::Div(hn::Set(d, 1), hn::Max(a[lower(k, k)], least_pivot[k]));
      for (size_t i = 0; i < dims_; ++i) column_.set(i, a[lower(i, k)]);
      for (size_t i = 0; i < dims_; ++i) {
        const Vector factor = hn::Mul(column_[i], per_pivot);
        float* row = a.lanes(i * dims_);
        const float* column = column_.lanes(0);
        for (size_t j = 0; j <= i * hn::Lanes(d); j += hn::Lanes(d)) {
          hn::Store(hn::NegMulAdd(factor, hn::Load(d, column + j), hn::Load(d, row + j)), d,
                    row + j);
        }
      }
      for (size_t i = 0; i < dims_; ++i) a.set(lower(i, k), hn::Mul(column_[i], per_pivot));
      a.set(lower(k, k), hn::Neg(per_pivot));
    }
    for (size_t i = 0; i < dims_; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        const Vector entry = hn::Neg(a[i * dims_ + j]);
        a.set(i * dims_ + j, entry);
        a.set(j * dims_ + i, entry);
      }
    }
  }

  // Rotates the I and Q axes of each stream by its phase, or back, in a matrix and a vector.
  void rotate(Vectors& matrix, Vectors& vector, float direction) const {
    for (size_t i = 0; i < rotated_dims_; i += 2) {
      const Vector cosine = phasor_[i],
                   sine = hn::Mul(phasor_[i + 1], hn::Set(Floats(), direction));
      rotate_pair(vector, i, i + 1, cosine, sine);
      for (size_t j = 0; j < dims_; ++j) {
        rotate_pair(matrix, i * dims_ + j, (i + 1) * dims_ + j, cosine, sine);
      }
      for (size_t at = i; at < dims_ * dims_; at += dims_) {
        rotate_pair(matrix, at, at + 1, cosine, sine);
      }
    }
  }

  static HWY_INLINE void rotate_pair(Vectors& values, size_t at_i, size_t at_q, Vector cosine,
                                     Vector sine) {
    const Vector i = values[at_i], q = values[at_q];
    values.set(at_i, hn::MulSub(cosine, i, hn::Mul(sine, q)));
    values.set(at_q, hn::MulAdd(sine, i, hn::Mul(cosine, q)));
  }

  const float* matrix_ = nullptr;
  size_t rails_, dims_, pairs_;
  std::vector<float> products_;  // (rail, i >= j): A_ri A_rj
  Vectors packed_, gram_, covariance_, matched_, mean_, column_, phasor_;
  size_t rotated_dims_ = 0;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
