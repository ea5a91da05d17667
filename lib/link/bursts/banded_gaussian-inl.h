// The Gaussian part of an equalizer: the marginals of a chain of real unknowns, of which each step
// observes a window through one matrix. Each SIMD lane holds a chain of its own.
//
// The chain's precision matrix is banded. The forward pass factors it as L D L^T, by eliminating
// the unknowns that leave the window. The backward pass restores them by Takahashi's recursion,
// which gives the covariance within the band alone.
#if defined(QUANTEST_BANDED_GAUSSIAN_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_BANDED_GAUSSIAN_INL_H_
#undef QUANTEST_BANDED_GAUSSIAN_INL_H_
#else
#define QUANTEST_BANDED_GAUSSIAN_INL_H_
#endif

#include "link/symbols/joint_gaussian-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// A window is `transient` unknowns that one step alone sees, then the others from the oldest to
// the newest. Of those, `stride` leave and enter at each step. All the sizes are even.
struct WindowShape {
  size_t rails, width, transient, stride;
};

// Some of an array's vectors, from one of them on. A copy of it stays in a register.
struct VectorSpan {
  HWY_INLINE float* lanes(size_t i) const { return first + i * hn::Lanes(Floats()); }
  HWY_INLINE Vector operator[](size_t i) const { return hn::Load(Floats(), lanes(i)); }
  HWY_INLINE void set(size_t i, Vector value) const { hn::Store(value, Floats(), lanes(i)); }
  HWY_INLINE VectorSpan from(ptrdiff_t i) const {
    return {first + i * ptrdiff_t(hn::Lanes(Floats()))};
  }

  float* first = nullptr;
};

class BandedGaussian {
 public:
  void resize(const WindowShape& shape, size_t steps) {
    rails_ = shape.rails, width_ = shape.width, transient_ = shape.transient;
    stride_ = shape.stride;
    for (Vectors* each : {&matrix, &product_}) each->resize(rails_ * width_);
    band_.resize((steps * stride_ + width_) * (width_ + 1)),
        means_.resize(steps * stride_ + width_);
    factors_.resize((steps * (transient_ + stride_) + width_) * (width_ + 1));
  }

  Vectors matrix{0};  // (rail, unknown)

  // The forward pass: `begin`, then for each step `observe`, `add_prior` and `eliminate` on the
  // unknowns that leave, and `advance`. At the last step they all leave.
  void begin() {
    square_ = {band_.lanes(0)}, vector_ = {means_.lanes(0)}, factor_ = {factors_.lanes(0)};
    fill_zero(square_, width_ * width_), fill_zero(vector_, width_);
  }

  // Takes a Gaussian site for each rail, from `first` on.
  void observe(GaussianSites& sites, size_t first) {
    const size_t width = width_, rails = rails_;
    const VectorSpan weights{matrix.lanes(0)}, product{product_.lanes(0)}, vector = vector_;
    const VectorSpan precision{sites.precision.lanes(first)},
        mean{sites.precision_mean.lanes(first)};
    for (size_t i = 0; i < width; i += 2) {
      Vector sums[2] = {vector[i], vector[i + 1]};
      for (size_t rail = 0; rail < rails; ++rail) {
        for (size_t k = 0; k < 2; ++k) {
          const Vector entry = weights[rail * width + i + k];
          product.set(2 * rail + k, hn::Mul(precision[rail], entry));
          sums[k] = hn::MulAdd(mean[rail], entry, sums[k]);
        }
      }
      vector.set(i, sums[0]), vector.set(i + 1, sums[1]);
      add_rows(product.first, 1, 2, weights, rails, i + 2, square_.lanes(i * width));
    }
  }

  // Sites on the unknowns i and i + 1, in axes that are turned by this angle.
  void add_prior(size_t i, Site<Floats> first, Site<Floats> second, Vector cosine, Vector sine) {
    const Vector excess = hn::Sub(first.precision, second.precision);
    add(square_, i * width_ + i, hn::MulAdd(hn::Mul(cosine, cosine), excess, second.precision));
    add(square_, (i + 1) * width_ + i, hn::Mul(hn::Mul(cosine, sine), excess));
    add(square_, (i + 1) * (width_ + 1), hn::MulAdd(hn::Mul(sine, sine), excess, second.precision));
    const Vector a = first.precision_mean, b = second.precision_mean;
    add(vector_, i, hn::MulSub(cosine, a, hn::Mul(sine, b)));
    add(vector_, i + 1, hn::MulAdd(sine, a, hn::Mul(cosine, b)));
  }

  // Eliminates the first `count` unknowns. Each keeps a row: its conditional variance on the
  // diagonal, then its weights on the later unknowns, then its conditional mean without those.
  void eliminate(size_t count) {
    const Floats d;
    constexpr float kLeastPivot = 1e-2f;  // no prior is flatter, so less is only rounding
    const size_t width = width_;
    const VectorSpan square = square_, vector = vector_;
    for (size_t p = 0; p < count; ++p, factor_ = factor_.from(width + 1)) {
      const VectorSpan factor = factor_;
      const Vector pivot = hn::Max(square[p * width + p], hn::Set(d, kLeastPivot));
      const Vector variance = hn::Div(hn::Set(d, 1), pivot), mean = hn::Mul(vector[p], variance);
      factor.set(p, variance), factor.set(width, mean);
      for (size_t i = p + 1; i < width; ++i) {
        const VectorSpan row = square.from(i * width);
        const Vector entry = row[p];
        factor.set(i, hn::Mul(entry, variance));
        vector.set(i, hn::NegMulAdd(entry, mean, vector[i]));
        for (size_t j = p + 1; j <= i; ++j) row.set(j, hn::NegMulAdd(entry, factor[j], row[j]));
      }
    }
  }

  // The window slides down the band's diagonal, so what stays in it keeps its place.
  void advance() {
    const size_t width = width_, transient = transient_, entering = width - stride_;
    const VectorSpan square = square_ = square_.from(stride_ * (width + 1));
    vector_ = vector_.from(stride_);
    fill_zero(vector_, transient), fill_zero(vector_.from(entering), stride_);
    for (size_t i = transient ? 0 : entering; i < width; ++i) {
      fill_zero(square.from(i * width), i < entering ? transient : i + 1);
    }
  }

  // The backward pass undoes `eliminate` by `restore`, and `advance` by `retreat`.
  void restore(size_t count) {
    const size_t width = width_;
    const VectorSpan square = square_, vector = vector_;
    for (size_t p = count; p-- > 0;) {
      const VectorSpan factor = factor_ = factor_.from(-ptrdiff_t(width + 1));
      Vector mean = factor[width], variance = factor[p];
      for (size_t i = p + 1; i < width; ++i) {
        const Vector entry = hn::Neg(dot(square.from(i * width), factor, p + 1, width));
        square.set(i * width + p, entry), square.set(p * width + i, entry);
        variance = hn::NegMulAdd(factor[i], entry, variance);
        mean = hn::NegMulAdd(factor[i], vector[i], mean);
      }
      square.set(p * width + p, variance), vector.set(p, mean);
    }
  }

  void retreat() {
    square_ = square_.from(-ptrdiff_t(stride_ * (width_ + 1)));
    vector_ = vector_.from(-ptrdiff_t(stride_));
  }

  // The marginals of the unknowns i and i + 1, in the axes of `add_prior`.
  void marginals(size_t i, Vector cosine, Vector sine, Moments<Floats> (&out)[2]) const {
    const Vector a = square_[i * width_ + i], b = square_[(i + 1) * (width_ + 1)];
    const Vector cross = hn::Mul(hn::Mul(cosine, sine), square_[(i + 1) * width_ + i]);
    const Vector moved = hn::MulAdd(hn::Mul(sine, sine), hn::Sub(b, a), hn::Add(cross, cross));
    out[0] = {hn::MulAdd(cosine, vector_[i], hn::Mul(sine, vector_[i + 1])), hn::Add(a, moved)};
    out[1] = {hn::MulSub(cosine, vector_[i + 1], hn::Mul(sine, vector_[i])), hn::Sub(b, moved)};
  }

  // The marginals of the rails r and r + 1, from the covariance's lower triangle.
  void rail_pair(size_t r, Moments<Floats> (&out)[2]) const {
    const Floats d;
    const size_t lanes = hn::Lanes(d), row = width_ * lanes;
    const float *first = matrix.lanes(r * width_), *second = first + row;
    Vector means[2] = {hn::Zero(d), hn::Zero(d)}, halves[2] = {hn::Zero(d), hn::Zero(d)};
    for (size_t i = 0; i < width_; i += 2) {
      const float *upper = square_.lanes(i * width_), *lower = upper + row;
      const size_t at = i * lanes;
      const Vector a[2][2] = {{hn::Load(d, first + at), hn::Load(d, first + at + lanes)},
                              {hn::Load(d, second + at), hn::Load(d, second + at + lanes)}};
      const Vector half = hn::Set(d, 0.5f), own = hn::Mul(half, hn::Load(d, upper + at));
      const Vector next = hn::Mul(half, hn::Load(d, lower + at + lanes));
      Vector sums[2][2];
      for (size_t k = 0; k < 2; ++k) {
        sums[k][0] = hn::Mul(own, a[k][0]);
        sums[k][1] = hn::MulAdd(next, a[k][1], hn::Mul(hn::Load(d, lower + at), a[k][0]));
      }
      for (size_t j = 0; j < at; j += lanes) {
        const Vector weights[2] = {hn::Load(d, first + j), hn::Load(d, second + j)};
        const Vector above = hn::Load(d, upper + j), below = hn::Load(d, lower + j);
        for (size_t k = 0; k < 2; ++k) {
          sums[k][0] = hn::MulAdd(above, weights[k], sums[k][0]);
          sums[k][1] = hn::MulAdd(below, weights[k], sums[k][1]);
        }
      }
      for (size_t k = 0; k < 2; ++k) {
        halves[k] = hn::MulAdd(a[k][1], sums[k][1], hn::MulAdd(a[k][0], sums[k][0], halves[k]));
        means[k] = hn::MulAdd(a[k][1], vector_[i + 1], hn::MulAdd(a[k][0], vector_[i], means[k]));
      }
    }
    for (size_t k = 0; k < 2; ++k)
      out[k] = {means[k], hn::Max(hn::Add(halves[k], halves[k]), hn::Zero(d))};
  }

  // Prepares `covariance` for this step.
  void predict() {
    fill_zero({product_.lanes(0)}, rails_ * width_);
    for (size_t at = 0; at < rails_ * width_; at += 2 * width_) {
      add_rows(matrix.lanes(at), width_, 1, square_, width_, width_, product_.lanes(at));
    }
  }

  Vector mean(size_t i) const { return vector_[i]; }
  Vector covariance(size_t rail, size_t i) const { return product_[rail * width_ + i]; }

 private:
  static HWY_INLINE void add(VectorSpan values, size_t at, Vector term) {
    values.set(at, hn::Add(values[at], term));
  }

  static HWY_INLINE void fill_zero(VectorSpan values, size_t count) {
    for (size_t i = 0; i < count; ++i) values.set(i, hn::Zero(Floats()));
  }

  // `end` is even.
  static HWY_INLINE Vector dot(VectorSpan a, VectorSpan b, size_t first, size_t end) {
    Vector even = hn::Zero(Floats()), odd = first % 2 ? hn::Mul(a[first], b[first]) : even;
    for (size_t j = first + first % 2; j < end; j += 2) {
      even = hn::MulAdd(a[j], b[j], even), odd = hn::MulAdd(a[j + 1], b[j + 1], odd);
    }
    return hn::Add(even, odd);
  }

  // out[i, j] += sum_k a[i * row_step + k * depth_step] b[k, j], for two rows and so many columns.
  HWY_INLINE void add_rows(const float* a, size_t row_step, size_t depth_step, VectorSpan b,
                           size_t depth, size_t columns, float* out) const {
    const size_t lanes = hn::Lanes(Floats());
    size_t j = 0;
    for (; j + 4 <= columns; j += 4) {
      add_tile<4>(a, row_step * lanes, depth_step * lanes, b.lanes(j), depth, out + j * lanes);
    }
    if (j < columns) {
      add_tile<2>(a, row_step * lanes, depth_step * lanes, b.lanes(j), depth, out + j * lanes);
    }
  }

  template <size_t kColumns>
  HWY_INLINE void add_tile(const float* a, size_t row_step, size_t depth_step, const float* b,
                           size_t depth, float* out) const {
    const Floats d;
    const size_t lanes = hn::Lanes(d), row = width_ * lanes;
    Vector upper[kColumns], lower[kColumns];
    for (size_t j = 0; j < kColumns; ++j) {
      upper[j] = hn::Load(d, out + j * lanes), lower[j] = hn::Load(d, out + row + j * lanes);
    }
    for (size_t k = 0; k < depth; ++k, a += depth_step, b += row) {
      const Vector first = hn::Load(d, a), second = hn::Load(d, a + row_step);
      for (size_t j = 0; j < kColumns; ++j) {
        const Vector entry = hn::Load(d, b + j * lanes);
        upper[j] = hn::MulAdd(first, entry, upper[j]),
        lower[j] = hn::MulAdd(second, entry, lower[j]);
      }
    }
    for (size_t j = 0; j < kColumns; ++j) {
      hn::Store(upper[j], d, out + j * lanes), hn::Store(lower[j], d, out + row + j * lanes);
    }
  }

  size_t rails_ = 0, width_ = 0, transient_ = 0, stride_ = 0;
  Vectors band_{0}, means_{0}, factors_{0}, product_{0};
  // Going forward, the window's precision (lower triangle) and precision times mean. Going back,
  // its covariance and mean.
  VectorSpan square_, vector_;
  VectorSpan factor_;  // the row of the next unknown to leave
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
