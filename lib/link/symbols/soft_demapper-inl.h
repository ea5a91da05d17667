// The posterior of a constellation point from a Gaussian observation and the priors of its bits:
//
//   log P(x) = log site_I(x_I) + log site_Q(x_Q) + log prior(x) + constant
//
// An observation y of variance v on a rail is the site of precision 1 / v and precision_mean y / v.
// Each SIMD lane holds one symbol.
#if defined(QUANTEST_SOFT_DEMAPPER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_SOFT_DEMAPPER_INL_H_
#undef QUANTEST_SOFT_DEMAPPER_INL_H_
#else
#define QUANTEST_SOFT_DEMAPPER_INL_H_
#endif

#include <gnuradio/quantest/core/aligned.h>

#include <complex>

#include "link/symbols/rail_likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// An array of SIMD vectors of floats.
class Vectors {
 public:
  explicit Vectors(size_t size) : lanes_(size * hn::Lanes(Floats())) {}
  void resize(size_t size) { lanes_.resize(size * hn::Lanes(Floats())); }
  HWY_INLINE float* lanes(size_t i) { return lanes_.data() + i * hn::Lanes(Floats()); }
  HWY_INLINE const float* lanes(size_t i) const { return lanes_.data() + i * hn::Lanes(Floats()); }
  HWY_INLINE Vector operator[](size_t i) const { return hn::Load(Floats(), lanes(i)); }
  HWY_INLINE void set(size_t i, Vector value) { hn::Store(value, Floats(), lanes(i)); }

 private:
  Aligned<float> lanes_;
};

class SoftDemapper {
 public:
  // `points`, 2^bits of them, are indexed by their label and must outlive this.
  SoftDemapper(const std::complex<float>* points, size_t bits)
      : points_(points),
        bits_(bits),
        size_(size_t{1} << bits),
        log_prior_(size_),
        log_weight_(size_) {}

  // `llr` holds a vector for each bit, the highest first.
  void set_prior(const Vectors& llr) {
    const Floats d;
    for (size_t label = 0; label < size_; ++label) {
      Vector sum = hn::Zero(d);
      for (size_t bit = 0; bit < bits_; ++bit) {
        sum = hn::Add(sum, hn::Min(is_one(label, bit) ? llr[bit] : hn::Neg(llr[bit]), hn::Zero(d)));
      }
      log_prior_.set(label, sum);
    }
  }

  const Vectors& log_prior() const { return log_prior_; }  // by label

  void observe(Site<Floats> site_i, Site<Floats> site_q) {
    const Floats d;
    Vector peak = hn::Set(d, kImpossible);
    for (size_t label = 0; label < size_; ++label) {
      const float i = points_[label].real(), q = points_[label].imag();
      Vector log = hn::MulAdd(site_i.precision_mean, hn::Set(d, i), log_prior_[label]);
      log = hn::NegMulAdd(site_i.precision, hn::Set(d, i * i / 2), log);
      log = hn::MulAdd(site_q.precision_mean, hn::Set(d, q), log);
      log = hn::NegMulAdd(site_q.precision, hn::Set(d, q * q / 2), log);
      log_weight_.set(label, log);
      peak = hn::Max(peak, log);
    }
    for (size_t label = 0; label < size_; ++label) {
      log_weight_.set(label, hn::Sub(log_weight_[label], peak));
    }
  }

  // The posterior mean and variance of I, then of Q.
  void moments(Vector (&mean)[2], Vector (&variance)[2]) const {
    const Floats d;
    Vector total = hn::Zero(d), first[2] = {total, total}, second[2] = {total, total};
    for (size_t label = 0; label < size_; ++label) {
      const Vector weight = cell_detail::ExpNegative(d, hn::Neg(log_weight_[label]));
      const float rails[2] = {points_[label].real(), points_[label].imag()};
      total = hn::Add(total, weight);
      for (size_t k = 0; k < 2; ++k) {
        first[k] = hn::MulAdd(weight, hn::Set(d, rails[k]), first[k]);
        second[k] = hn::MulAdd(weight, hn::Set(d, rails[k] * rails[k]), second[k]);
      }
    }
    const Vector scale = hn::Div(hn::Set(d, 1), total);
    for (size_t k = 0; k < 2; ++k) {
      mean[k] = hn::Mul(first[k], scale);
      variance[k] = hn::Max(hn::MulSub(second[k], scale, hn::Mul(mean[k], mean[k])), hn::Zero(d));
    }
  }

  // The posterior log P(1) / P(0) of each bit, the highest first.
  void log_ratios(Vectors& llr) const {
    for (size_t bit = 0; bit < bits_; ++bit) {
      llr.set(bit, hn::Sub(log_sum(bit, true), log_sum(bit, false)));
    }
  }

 private:
  bool is_one(size_t label, size_t bit) const { return label >> (bits_ - 1 - bit) & 1; }

  // Each half of the points is scaled by its own peak, so that no ratio underflows.
  Vector log_sum(size_t bit, bool value) const {
    const Floats d;
    Vector peak = hn::Set(d, kImpossible), sum = hn::Zero(d);
    for (size_t label = 0; label < size_; ++label) {
      if (is_one(label, bit) == value) peak = hn::Max(peak, log_weight_[label]);
    }
    for (size_t label = 0; label < size_; ++label) {
      if (is_one(label, bit) != value) continue;
      sum = hn::Add(sum, cell_detail::ExpNegative(d, hn::Sub(peak, log_weight_[label])));
    }
    return hn::Add(peak, hn::Log(d, sum));
  }

  const std::complex<float>* points_;
  size_t bits_, size_;
  Vectors log_prior_, log_weight_;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
