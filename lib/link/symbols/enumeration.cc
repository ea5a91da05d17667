// The exact posterior of a vector of symbols, by a sum over all of them. The transmitters are
// summed out one by one, which gives every marginal for about the price of the first.
#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/link/symbol_detection.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "link/symbols/weighted_points.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/symbols/enumeration.cc"
#include <hwy/foreach_target.h>

#include "link/symbols/likelihood_table-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr float kLeastSum = 1e-28f;  // below this, terms have underflowed

class Enumeration : public SymbolDetector {
 public:
  explicit Enumeration(const SymbolShape& shape)
      : SymbolDetector(shape),
        bits_(p_.transmitters * p_.bits_per_symbol),
        size_(hwy::RoundUpTo(size_t{1} << bits_, hn::Lanes(Floats()))),
        table_(p_, size_),
        log_weight_(size_),
        marginal_(p_.points.size()) {
    for (size_t t = 0; t <= p_.transmitters; ++t) joint_.emplace_back(t ? rest(t - 1) : size_);
  }

  void detect(const SymbolPosterior& out) override {
    table_.load();
    draws_ = {};
    times_.resize(p_.length);
    std::iota(times_.begin(), times_.end(), 0);
    if (const float* phase = p_.phase; phase && p_.carriers == 1) {  // equal phases share a table
      std::stable_sort(times_.begin(), times_.end(),
                       [phase](size_t a, size_t b) { return phase[a] < phase[b]; });
    }
    for (size_t time : times_) detect_vector(time, out);
  }

 private:
  void detect_vector(size_t time, const SymbolPosterior& out) {
    table_.log_likelihoods(time, log_weight_.data());
    if (p_.prior_llr) add_prior(time);
    exponentiate();
    for (size_t t = 0, at = time; t < p_.transmitters; ++t, at += p_.length) {
      sum_out(t);
      PointMoments moments;
      for (size_t k = 0; k < marginal_.size(); ++k) moments.add(marginal_[k], p_.points[k]);
      moments.write(out.mean[at], out.variance[at]);
      for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
        out.llr[at * p_.bits_per_symbol + bit] = log_ratio(t, bit);
      }
    }
    if (out.draw) draw(out.draw + time);
  }

  // The number of hypotheses about the transmitters after this one.
  size_t rest(size_t t) const {
    return size_t{1} << (p_.transmitters - 1 - t) * p_.bits_per_symbol;
  }

  hn::Mask<Floats> is_one(size_t h, size_t bit) const {
    const hn::RebindToSigned<Floats> di;
    const auto number = hn::Add(hn::Iota(di, 0), hn::Set(di, int32_t(h)));
    return hn::RebindMask(Floats(), hn::TestBit(number, hn::Set(di, 1 << (bits_ - 1 - bit))));
  }

  void add_prior(size_t time) {
    const Floats d;
    for (size_t bit = 0; bit < bits_; ++bit) {
      const size_t at = bit / p_.bits_per_symbol * p_.length + time;
      const float llr = p_.prior_llr[at * p_.bits_per_symbol + bit % p_.bits_per_symbol];
      const Vector one = hn::Set(d, std::min(llr, 0.0f)), zero = hn::Set(d, std::min(-llr, 0.0f));
      for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
        const Vector log_prior = hn::IfThenElse(is_one(h, bit), one, zero);
        hn::Store(hn::Add(hn::Load(d, &log_weight_[h]), log_prior), d, &log_weight_[h]);
      }
    }
  }

  void exponentiate() {
    const Floats d;
    const float* log = log_weight_.data();
    float* weight = joint_[0].data();
    const size_t size = size_;
    Vector peak = hn::Set(d, kImpossible);
    for (size_t h = 0; h < size; h += hn::Lanes(d)) peak = hn::Max(peak, hn::Load(d, log + h));
    peak = hn::MaxOfLanes(d, peak);
    for (size_t h = 0; h < size; h += hn::Lanes(d)) {
      hn::Store(cell_detail::ExpNegative(d, hn::Sub(peak, hn::Load(d, log + h))), d, weight + h);
    }
  }

  // Sums joint_[t], (label, rest), over each axis: into marginal_ and joint_[t + 1].
  void sum_out(size_t t) {
    const size_t count = rest(t);
    if (count >= hn::Lanes(Floats())) return sum_out(Floats(), t, count);
    if (count >= 4) return sum_out(hn::CappedTag<float, 4>(), t, count);
    sum_out(hn::CappedTag<float, 1>(), t, count);
  }

  template <class D>
  HWY_INLINE void sum_out(D d, size_t t, size_t count) {
    const float* from = joint_[t].data();
    float* to = joint_[t + 1].data();
    for (size_t label = 0; label < marginal_.size(); ++label, from += count) {
      auto total = hn::Zero(d);
      for (size_t h = 0; h < count; h += hn::Lanes(d)) {
        const auto weight = hn::Load(d, from + h);
        total = hn::Add(total, weight);
        hn::Store(label ? hn::Add(weight, hn::Load(d, to + h)) : weight, d, to + h);
      }
      marginal_[label] = Total(d, total);
    }
  }

  float log_ratio(size_t t, size_t bit) const {
    const size_t mask = marginal_.size() >> (bit + 1);
    float one = 0, zero = 0;
    for (size_t label = 0; label < marginal_.size(); ++label) {
      (label & mask ? one : zero) += marginal_[label];
    }
    if (std::min(one, zero) > kLeastSum) return std::log(one / zero);
    return log_ratio_by_halves(t * p_.bits_per_symbol + bit);
  }

  // The same with each half of the hypotheses scaled by its own peak, so that neither underflows.
  float log_ratio_by_halves(size_t bit) const {
    const Floats d;
    const Vector none = hn::Set(d, kImpossible);
    Vector peak_one = none, peak_zero = none, ones = hn::Zero(d), zeros = ones;
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      const Vector log = hn::Load(d, &log_weight_[h]);
      peak_one = hn::Max(peak_one, hn::IfThenElse(is_one(h, bit), log, none));
      peak_zero = hn::Max(peak_zero, hn::IfThenElse(is_one(h, bit), none, log));
    }
    peak_one = hn::MaxOfLanes(d, peak_one);
    peak_zero = hn::MaxOfLanes(d, peak_zero);
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      const auto one = is_one(h, bit);
      const Vector weight = cell_detail::ExpNegative(
          d, hn::Sub(hn::IfThenElse(one, peak_one, peak_zero), hn::Load(d, &log_weight_[h])));
      ones = hn::Add(ones, hn::IfThenElseZero(one, weight));
      zeros = hn::Add(zeros, hn::IfThenZeroElse(one, weight));
    }
    return hn::GetLane(hn::Sub(peak_one, peak_zero)) + std::log(Total(d, ones) / Total(d, zeros));
  }

  // The last transmitter's symbol from its marginal, then each earlier one given those after it.
  void draw(std::complex<float>* symbols) {
    for (size_t t = p_.transmitters, later = 0; t-- > 0;) {
      const size_t label =
          draws_.pick(&joint_[t][later], p_.points.size(), rest(t), joint_[t + 1][later]);
      symbols[t * p_.length] = p_.points[label];
      later += label * rest(t);
    }
  }

  const SymbolProblem& p_ = problem;
  const size_t bits_, size_;
  LikelihoodTable table_;
  Aligned<float> log_weight_;          // (hypothesis)
  std::vector<Aligned<float>> joint_;  // [t]: the weights of the symbols from transmitter t on
  std::vector<float> marginal_;        // (label)
  std::vector<size_t> times_;
  UniformDraws draws_;
};

}  // namespace

SymbolDetector* NewEnumeration(const SymbolShape& shape) {
  return new Enumeration(shape);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(NewEnumeration);

std::unique_ptr<SymbolDetector> make_enumeration(const SymbolShape& shape) {
  return std::unique_ptr<SymbolDetector>(HWY_DYNAMIC_DISPATCH(NewEnumeration)(shape));
}

}  // namespace quantest
#endif
