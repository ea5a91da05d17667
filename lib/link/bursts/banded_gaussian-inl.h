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
    for (size_t r = 0; r < rails; r += 2) {
      const Vector precisions[2] = {precision[r], precision[r + 1]},
                   means[2] = {mean[r], mean[r + 1]};
      for (size_t i = 0, at = r * width; i < width; ++i, ++at) {
        const Vector a = weights[at], b = weights[at + width];
        product.set(at, hn::Mul(precisions[0], a)),
            product.set(at + width, hn::Mul(precisions[1], b));
        vector.set(i, hn::MulAdd(means[0], a, hn::MulAdd(means[1], b, vector[i])));
      }
    }
    for (size_t i = 0; i < width; i += 2) {
      add_rows({product.from(i), 1, width}, weights, rails, i + 2, square_.from(i * width));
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

  // Eliminates the first `count` unknowns, two at a time. Each keeps a row: its conditional
  // variance on the diagonal, then its weights on the later unknowns. Their means without those
  // follow.
  void eliminate(size_t count) {
    const Floats d;
    const Vector one = hn::Set(d, 1), least = hn::Set(d, 1e-2f);  // no prior is flatter
    const size_t width = width_;
    const VectorSpan square = square_, vector = vector_;
    for (size_t p = 0, q = 1; p < count; p += 2, q += 2, factor_ = factor_.from(2 * width + 2)) {
      const VectorSpan first = factor_, second = first.from(width), means = second.from(width);
      const Vector cross = square[q * width + p];
      const Vector variance_p = hn::Div(one, hn::Max(square[p * width + p], least));
      const Vector link = hn::Neg(hn::Mul(cross, variance_p));
      const Vector variance_q =
          hn::Div(one, hn::Max(hn::MulAdd(link, cross, square[q * width + q]), least));
      const Vector mean_p = hn::Mul(vector[p], variance_p);
      const Vector mean_q = hn::Mul(hn::MulAdd(link, vector[p], vector[q]), variance_q);
      first.set(p, variance_p), first.set(q, link), second.set(q, variance_q);
      means.set(0, mean_p), means.set(1, mean_q);
      for (size_t i = q + 1; i < width; ++i) {
        const Vector a = square[i * width + p], b = hn::MulAdd(link, a, square[i * width + q]);
        square.set(i * width + q, b);
        first.set(i, hn::Neg(hn::Mul(a, variance_p))),
            second.set(i, hn::Neg(hn::Mul(b, variance_q)));
        vector.set(i, hn::NegMulAdd(a, mean_p, hn::NegMulAdd(b, mean_q, vector[i])));
      }
      for (size_t i = q + 1; i < width; i += 2) {
        const VectorSpan rows = square.from(i * width + p);
        add_rows({rows, width, 1}, first.from(q + 1), 2, i - p, rows.from(2));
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
    for (size_t next = count; next > 0; next -= 2) {
      const size_t p = next - 2, q = next - 1, rest = width - next;
      const VectorSpan first = factor_ = factor_.from(-ptrdiff_t(2 * width + 2));
      const VectorSpan second = first.from(width), means = second.from(width);
      const VectorSpan row_p = square.from(p * width), row_q = row_p.from(width);
      fill_zero(row_p.from(next), rest), fill_zero(row_q.from(next), rest);
      add_rows({first.from(next), width, 1}, row_q.from(width + next), rest, rest,
               row_p.from(next));
      const Vector link = first[q];
      Vector pp = first[p], pq = hn::Zero(Floats()), qq = second[q];
      Vector mean_p = means[0], mean_q = means[1];
      for (size_t i = next; i < width; ++i) {
        const Vector b = row_q[i], a = hn::MulAdd(link, b, row_p[i]), u = first[i], v = second[i];
        row_p.set(i, a), square.set(i * width + p, a), square.set(i * width + q, b);
        pp = hn::MulAdd(u, a, pp), pq = hn::MulAdd(u, b, pq), qq = hn::MulAdd(v, b, qq);
        mean_p = hn::MulAdd(u, vector[i], mean_p), mean_q = hn::MulAdd(v, vector[i], mean_q);
      }
      pq = hn::MulAdd(link, qq, pq);
      row_p.set(p, hn::MulAdd(link, pq, pp)), row_p.set(q, pq), row_q.set(p, pq), row_q.set(q, qq);
      vector.set(p, hn::MulAdd(link, mean_q, mean_p)), vector.set(q, mean_q);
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

  // The marginals of the rails r and r + 1.
  void rail_pair(size_t r, Moments<Floats>& of_first, Moments<Floats>& of_second) {
    const Vector zero = hn::Zero(Floats());
    const VectorSpan weights{matrix.lanes(r * width_)};
    Moments<Floats> sums[2] = {{zero, zero}, {zero, zero}};
    size_t j = width_ % 4;
    if (j) add_moments<2>(weights, 0, sums);
    for (; j < width_; j += 4) add_moments<4>(weights, j, sums);
    of_first = {sums[0].mean, hn::Max(sums[0].variance, zero)};
    of_second = {sums[1].mean, hn::Max(sums[1].variance, zero)};
  }

  // out[r, i] += E[(shifts[r] - precisions[r] (rail r - its mean)) unknown i], for two rails.
  void add_correlations(size_t r, const Vector (&shifts)[2], const Vector (&precisions)[2],
                        VectorSpan out) {
    const size_t width = width_;
    const VectorSpan weights{matrix.lanes(r * width)}, product{product_.lanes(0)}, vector = vector_;
    for (size_t k = 0, at = 0; k < 2; ++k) {
      for (size_t i = 0; i < width; ++i, ++at) {
        product.set(at, hn::Neg(hn::Mul(precisions[k], weights[at])));
        out.set(at, hn::MulAdd(shifts[k], vector[i], out[at]));
      }
    }
    add_rows({product, width, 1}, square_, width, width, out);
  }

 private:
  static HWY_INLINE void add(VectorSpan values, size_t at, Vector term) {
    values.set(at, hn::Add(values[at], term));
  }

  static HWY_INLINE void fill_zero(VectorSpan values, size_t count) {
    for (size_t i = 0; i < count; ++i) values.set(i, hn::Zero(Floats()));
  }

  // Two rows of a matrix, whose entry (i, k) is at i * row_step + k * column_step.
  struct RowPair {
    VectorSpan values;
    size_t row_step, column_step;
  };

  // sums[i][j] += a[i, k] b[k, j], for k from `first` to `end`. Eight sums fill the pipeline.
  template <size_t kColumns>
  HWY_INLINE void accumulate(RowPair a, VectorSpan b, size_t first, size_t end,
                             Vector (&sums)[2][kColumns]) const {
    const size_t width = width_;
    for (size_t k = first, at = first * a.column_step; k < end; ++k, at += a.column_step) {
      const Vector upper = a.values[at], lower = a.values[at + a.row_step];
      Vector entries[kColumns];
      for (size_t j = 0; j < kColumns; ++j) entries[j] = b[k * width + j];
      HWY_FENCE;  // or GCC loads each entry twice
      for (size_t j = 0; j < kColumns; ++j) {
        sums[0][j] = hn::MulAdd(upper, entries[j], sums[0][j]);
        sums[1][j] = hn::MulAdd(lower, entries[j], sums[1][j]);
      }
    }
  }

  // out += a b, where b is (depth, columns).
  HWY_INLINE void add_rows(RowPair a, VectorSpan b, size_t depth, size_t columns,
                           VectorSpan out) const {
    size_t j = 0;
    for (; j + 4 <= columns; j += 4) add_tile<4>(a, b.from(j), depth, out.from(j));
    if (j < columns) add_tile<2>(a, b.from(j), depth, out.from(j));
  }

  template <size_t kColumns>
  HWY_INLINE void add_tile(RowPair a, VectorSpan b, size_t depth, VectorSpan out) const {
    const VectorSpan next = out.from(width_);
    Vector sums[2][kColumns];
    for (size_t j = 0; j < kColumns; ++j) sums[0][j] = out[j], sums[1][j] = next[j];
    accumulate(a, b, 0, depth, sums);
    for (size_t j = 0; j < kColumns; ++j) out.set(j, sums[0][j]), next.set(j, sums[1][j]);
  }

  // The terms of some unknowns, from `first` on. Covariances with earlier ones count twice.
  template <size_t kColumns>
  HWY_INLINE void add_moments(VectorSpan weights, size_t first, Moments<Floats> (&out)[2]) const {
    Vector sums[2][kColumns];
    for (size_t j = 0; j < kColumns; ++j) sums[0][j] = sums[1][j] = hn::Zero(Floats());
    accumulate({weights, width_, 1}, square_.from(first), 0, first, sums);
    for (size_t j = 0; j < kColumns; ++j) {
      sums[0][j] = hn::Add(sums[0][j], sums[0][j]), sums[1][j] = hn::Add(sums[1][j], sums[1][j]);
    }
    accumulate({weights, width_, 1}, square_.from(first), first, first + kColumns, sums);
    for (size_t j = 0; j < kColumns; ++j) {
      for (size_t i = 0; i < 2; ++i) {
        const Vector weight = weights[i * width_ + first + j];
        out[i] = {hn::MulAdd(weight, vector_[first + j], out[i].mean),
                  hn::MulAdd(weight, sums[i][j], out[i].variance)};
      }
    }
  }

  size_t rails_ = 0, width_ = 0, transient_ = 0, stride_ = 0;
  Vectors band_{0}, means_{0}, factors_{0}, product_{0};
  // Going forward, the window's precision (lower triangle) and precision times mean. Going back,
  // its covariance and mean.
  VectorSpan square_, vector_;
  VectorSpan factor_;  // the rows of the next unknowns to leave
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
