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

class BandedGaussian {
 public:
  void resize(const WindowShape& shape, size_t steps) {
    rails_ = shape.rails, width_ = shape.width, transient_ = shape.transient;
    stride_ = shape.stride;
    for (Vectors* each : {&matrix, &product_}) each->resize(rails_ * width_);
    square_.resize(width_ * width_), vector_.resize(width_);
    factors_.resize((steps * (transient_ + stride_) + width_) * (width_ + 1));
  }

  Vectors matrix{0};  // (rail, unknown)

  // The forward pass: `begin`, then for each step `observe`, `add_prior` and `eliminate` on the
  // unknowns that leave, and `advance`. At the last step they all leave.
  void begin() {
    fill_zero(square_, width_ * width_), fill_zero(vector_, width_);
    factor_ = 0;
  }

  // Takes a Gaussian site for each rail, from `first` on.
  void observe(const GaussianSites& sites, size_t first) {
    for (size_t rail = 0, at = 0; rail < rails_; ++rail) {
      const Site<Floats> site = sites[first + rail];
      for (size_t i = 0; i < width_; ++i, ++at) {
        const Vector entry = matrix[at];
        product_.set(at, hn::Mul(site.precision, entry));
        vector_.set(i, hn::MulAdd(site.precision_mean, entry, vector_[i]));
      }
    }
    for (size_t i = 0; i < width_; i += 2) {
      add_rows(product_.lanes(i), 1, width_, matrix, rails_, i + 2, square_.lanes(i * width_));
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
    const size_t width = width_, lanes = hn::Lanes(d);
    for (size_t p = 0; p < count; ++p, factor_ += width + 1) {
      const Vector pivot = hn::Max(square_[p * width + p], hn::Set(d, kLeastPivot));
      const Vector variance = hn::Div(hn::Set(d, 1), pivot);
      const Vector mean = hn::Mul(vector_[p], variance);
      factors_.set(factor_ + p, variance), factors_.set(factor_ + width, mean);
      const float* weights = factors_.lanes(factor_);
      for (size_t i = p + 1; i < width; ++i) {
        const Vector entry = square_[i * width + p];
        factors_.set(factor_ + i, hn::Mul(entry, variance));
        vector_.set(i, hn::NegMulAdd(entry, mean, vector_[i]));
        float* row = square_.lanes(i * width);
        for (size_t j = (p + 1) * lanes; j <= i * lanes; j += lanes) {
          hn::Store(hn::NegMulAdd(entry, hn::Load(d, weights + j), hn::Load(d, row + j)), d,
                    row + j);
        }
      }
    }
  }

  void advance() {
    const Vector zero = hn::Zero(Floats());
    const size_t width = width_, transient = transient_, stride = stride_;
    for (size_t i = 0; i < width; ++i) {
      const bool stays = i >= transient && i + stride < width;
      vector_.set(i, stays ? vector_[i + stride] : zero);
      fill_zero(square_, stays ? transient : i + 1, i * width);
      for (size_t j = transient; stays && j <= i; ++j) {
        square_.set(i * width + j, square_[(i + stride) * width + j + stride]);
      }
    }
  }

  // The backward pass undoes `eliminate` by `restore`, and `advance` by `retreat`.
  void restore(size_t count) {
    const size_t width = width_;
    for (size_t p = count; p-- > 0;) {
      factor_ -= width + 1;
      Vector mean = factors_[factor_ + width], variance = factors_[factor_ + p];
      for (size_t i = p + 1; i < width; ++i) {
        const Vector entry = hn::Neg(dot(square_, i * width, factors_, factor_, p + 1));
        square_.set(i * width + p, entry), square_.set(p * width + i, entry);
        variance = hn::NegMulAdd(factors_[factor_ + i], entry, variance);
        mean = hn::NegMulAdd(factors_[factor_ + i], vector_[i], mean);
      }
      square_.set(p * width + p, variance), vector_.set(p, mean);
    }
  }

  void retreat() {
    const size_t width = width_, first = transient_ + stride_, stride = stride_;
    for (size_t i = width; i-- > first;) {
      vector_.set(i, vector_[i - stride]);
      for (size_t j = first; j < width; ++j) {
        square_.set(i * width + j, square_[(i - stride) * width + j - stride]);
      }
    }
  }

  // The marginals of the unknowns i and i + 1, in the axes of `add_prior`.
  void marginals(size_t i, Vector cosine, Vector sine, Moments<Floats> (&out)[2]) const {
    const Vector a = square_[i * width_ + i], b = square_[(i + 1) * (width_ + 1)];
    const Vector cross = hn::Mul(hn::Mul(cosine, sine), square_[(i + 1) * width_ + i]);
    const Vector moved = hn::MulAdd(hn::Mul(sine, sine), hn::Sub(b, a), hn::Add(cross, cross));
    out[0] = {hn::MulAdd(cosine, vector_[i], hn::Mul(sine, vector_[i + 1])), hn::Add(a, moved)};
    out[1] = {hn::MulSub(cosine, vector_[i + 1], hn::Mul(sine, vector_[i])), hn::Sub(b, moved)};
  }

  // Prepares `rail` and `covariance` for this step.
  void predict() {
    fill_zero(product_, rails_ * width_);
    for (size_t at = 0; at < rails_ * width_; at += 2 * width_) {
      add_rows(matrix.lanes(at), width_, 1, square_, width_, width_, product_.lanes(at));
    }
  }

  Moments<Floats> rail(size_t r) const {
    const Vector variance = dot(matrix, r * width_, product_, r * width_, 0);
    return {dot(matrix, r * width_, vector_, 0, 0), hn::Max(variance, hn::Zero(Floats()))};
  }
  Vector mean(size_t i) const { return vector_[i]; }
  Vector covariance(size_t rail, size_t i) const { return product_[rail * width_ + i]; }

 private:
  static HWY_INLINE void add(Vectors& values, size_t at, Vector term) {
    values.set(at, hn::Add(values[at], term));
  }

  static HWY_INLINE void fill_zero(Vectors& values, size_t count, size_t first = 0) {
    std::fill(values.lanes(first), values.lanes(first + count), 0.0f);
  }

  // Of two rows, from the column `first` on.
  HWY_INLINE Vector dot(const Vectors& a, size_t row_a, const Vectors& b, size_t row_b,
                        size_t first) const {
    Vector even = hn::Zero(Floats()), odd = even;
    if (first % 2) odd = hn::Mul(a[row_a + first], b[row_b + first]);
    for (size_t j = first + first % 2; j < width_; j += 2) {
      even = hn::MulAdd(a[row_a + j], b[row_b + j], even);
      odd = hn::MulAdd(a[row_a + j + 1], b[row_b + j + 1], odd);
    }
    return hn::Add(even, odd);
  }

  // out[i, j] += sum_k a[i * row_step + k * depth_step] b[k, j], for two rows and so many columns.
  HWY_INLINE void add_rows(const float* a, size_t row_step, size_t depth_step, const Vectors& b,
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

  size_t rails_ = 0, width_ = 0, transient_ = 0, stride_ = 0, factor_ = 0;
  // Going forward, the window's precision (lower triangle) and precision times mean. Going back,
  // its covariance and mean.
  Vectors square_{0}, vector_{0};
  Vectors product_{0}, factors_{0};
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
