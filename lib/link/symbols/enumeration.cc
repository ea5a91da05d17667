// The exact posterior of a vector of symbols. A hypothesis is numbered by its labels, transmitter 0
// in the highest bits, and each SIMD lane holds one. A rail's log-likelihoods depend only on its
// cell, so they are tabulated as the cells turn up, and a vector costs one sum of table rows.
#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/link/symbol_detection.h>

#include <cmath>
#include <vector>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/symbols/enumeration.cc"
#include <hwy/foreach_target.h>

#include "link/symbols/rail_likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr float kLeastSum = 1e-25f;                 // below this, terms have underflowed
constexpr size_t kMostTabulated = size_t{1} << 23;  // floats

class Enumeration {
 public:
  explicit Enumeration(const SymbolProblem& problem)
      : p_(problem),
        bits_(p_.transmitters * p_.bits_per_symbol),
        size_(hwy::RoundUpTo(size_t{1} << bits_, hn::Lanes(Floats()))),
        tabulates_(p_.cells && !p_.phase && !p_.gains && p_.length > 1 &&
                   p_.rails() * p_.num_cells * size_ <= kMostTabulated),
        symbols_(2 * p_.transmitters * size_),
        signal_(p_.rails() * size_),
        quadrature_(p_.phase ? signal_.size() : 0),
        per_std_(signal_.size()),
        table_(signal_.size() * (tabulates_ ? p_.num_cells : 1)),
        log_weight_(size_),
        weight_(size_),
        is_tabulated_(tabulates_ ? p_.rails() * p_.num_cells : 0),
        rows_(p_.rails()) {
    for (size_t t = 0; t < p_.transmitters; ++t) {
      const size_t shift = (p_.transmitters - 1 - t) * p_.bits_per_symbol;
      for (size_t h = 0; h < size_; ++h) {
        const auto point = p_.points[h >> shift & ((size_t{1} << p_.bits_per_symbol) - 1)];
        symbols_[2 * t * size_ + h] = point.real();
        symbols_[(2 * t + 1) * size_ + h] = point.imag();
      }
    }
    for (size_t rail = 0; rail < p_.rails(); ++rail) predict(rail);
  }

  void detect(size_t time, const SymbolPosterior& out) {
    find_rows(time);
    sum_rows();
    if (p_.prior_llr) add_prior(time);
    const float total = exponentiate();
    for (size_t t = 0; t < p_.transmitters; ++t) {
      const size_t at = t * p_.length + time;
      moments(t, total, out.mean[at], out.variance[at]);
      for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
        out.llr[at * p_.bits_per_symbol + bit] = log_ratio(t * p_.bits_per_symbol + bit);
      }
    }
  }

 private:
  Vector symbol(size_t dim, size_t h) const {
    return hn::Load(Floats(), &symbols_[dim * size_ + h]);
  }

  hn::Mask<Floats> is_one(size_t h, size_t bit) const {
    const hn::RebindToSigned<Floats> di;
    const auto number = hn::Add(hn::Iota(di, 0), hn::Set(di, int32_t(h)));
    return hn::RebindMask(Floats(), hn::TestBit(number, hn::Set(di, 1 << (bits_ - 1 - bit))));
  }

  // Each hypothesis' noiseless value on a rail, that for symbols turned by 90 degrees, and noise.
  void predict(size_t rail) {
    const Floats d;
    const float* row = p_.matrix + rail * 2 * p_.transmitters;
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      Vector signal = hn::Zero(d), turned = signal, noise = hn::Set(d, p_.noise_variance[rail]);
      for (size_t t = 0; t < p_.transmitters; ++t) {
        const Vector i = symbol(2 * t, h), q = symbol(2 * t + 1, h);
        const Vector from_i = hn::Set(d, row[2 * t]), from_q = hn::Set(d, row[2 * t + 1]);
        signal = hn::MulAdd(from_i, i, hn::MulAdd(from_q, q, signal));
        turned = hn::NegMulAdd(from_i, q, hn::MulAdd(from_q, i, turned));
        noise = hn::MulAdd(hn::Set(d, p_.channel_variance[rail * p_.transmitters + t]),
                           hn::MulAdd(i, i, hn::Mul(q, q)), noise);
      }
      hn::Store(signal, d, &signal_[rail * size_ + h]);
      if (p_.phase) hn::Store(turned, d, &quadrature_[rail * size_ + h]);
      hn::Store(hn::Div(hn::Set(d, 1), hn::Sqrt(noise)), d, &per_std_[rail * size_ + h]);
    }
  }

  void find_rows(size_t time) {
    const auto turn = std::polar(1.0f, p_.phase ? p_.phase[time] : 0.0f);
    for (size_t antenna = 0, rail = 0; antenna < p_.antennas; ++antenna) {
      for (size_t k = 0; k < p_.rails_per_sample; ++k, ++rail) {
        const size_t sample = (antenna * p_.length + time) * p_.rails_per_sample + k;
        const size_t row = tabulates_ ? rail * p_.num_cells + p_.cells[sample] : rail;
        rows_[rail] = &table_[row * size_];
        if (tabulates_ && is_tabulated_[row]) continue;
        log_likelihoods(rail, p_.cell(antenna, k, time), turn, rows_[rail]);
        if (tabulates_) is_tabulated_[row] = true;
      }
    }
  }

  HWY_NOINLINE void log_likelihoods(size_t rail, std::pair<float, float> cell,
                                    std::complex<float> turn, float* row) const {
    const Floats d;
    for (size_t h = 0, at = rail * size_; h < size_; h += hn::Lanes(d), at += hn::Lanes(d)) {
      Vector signal = hn::Load(d, &signal_[at]);
      if (p_.phase) {
        signal = hn::MulAdd(hn::Load(d, &quadrature_[at]), hn::Set(d, turn.imag()),
                            hn::Mul(signal, hn::Set(d, turn.real())));
      }
      const Vector per_std = hn::Load(d, &per_std_[at]);
      hn::Store(LogLikelihood(p_.cells, cell.first, cell.second, signal, per_std), d, row + h);
    }
  }

  void sum_rows() {
    const Floats d;
    const size_t lanes = hn::Lanes(d);
    size_t h = 0;
    for (; h + 4 * lanes <= size_; h += 4 * lanes) {
      Vector sums[4] = {hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d)};
      for (const float* row : rows_) {
        for (size_t k = 0; k < 4; ++k) sums[k] = hn::Add(sums[k], hn::Load(d, row + h + k * lanes));
      }
      for (size_t k = 0; k < 4; ++k) hn::Store(sums[k], d, &log_weight_[h + k * lanes]);
    }
    for (; h < size_; h += lanes) {
      Vector sum = hn::Zero(d);
      for (const float* row : rows_) sum = hn::Add(sum, hn::Load(d, row + h));
      hn::Store(sum, d, &log_weight_[h]);
    }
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

  // Returns the sum of the weights. Spare lanes repeat the hypotheses, which changes no ratio.
  float exponentiate() {
    const Floats d;
    Vector peak = hn::Set(d, kImpossible), total = hn::Zero(d);
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      peak = hn::Max(peak, hn::Load(d, &log_weight_[h]));
    }
    peak = hn::MaxOfLanes(d, peak);
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      const Vector fall = hn::Sub(peak, hn::Load(d, &log_weight_[h]));
      const Vector weight = cell_detail::ExpNegative(d, fall);
      hn::Store(weight, d, &weight_[h]);
      total = hn::Add(total, weight);
    }
    return Total(d, total);
  }

  void moments(size_t t, float total, std::complex<float>& mean, float& variance) const {
    const Floats d;
    Vector sum_i = hn::Zero(d), sum_q = sum_i, power = sum_i;
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      const Vector i = symbol(2 * t, h), q = symbol(2 * t + 1, h);
      const Vector weight = hn::Load(d, &weight_[h]);
      sum_i = hn::MulAdd(weight, i, sum_i);
      sum_q = hn::MulAdd(weight, q, sum_q);
      power = hn::MulAdd(weight, hn::MulAdd(i, i, hn::Mul(q, q)), power);
    }
    mean = {Total(d, sum_i) / total, Total(d, sum_q) / total};
    const float square = mean.real() * mean.real() + mean.imag() * mean.imag();
    variance = std::max(Total(d, power) / total - square, 0.0f);
  }

  float log_ratio(size_t bit) const {
    const Floats d;
    Vector ones = hn::Zero(d), zeros = ones;
    for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
      const auto one = is_one(h, bit);
      ones = hn::Add(ones, hn::IfThenElseZero(one, hn::Load(d, &weight_[h])));
      zeros = hn::Add(zeros, hn::IfThenZeroElse(one, hn::Load(d, &weight_[h])));
    }
    const float one = Total(d, ones), zero = Total(d, zeros);
    if (std::min(one, zero) > kLeastSum) return std::log(one / zero);
    return log_ratio_by_halves(bit);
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

  const SymbolProblem& p_;
  const size_t bits_, size_;
  const bool tabulates_;
  Aligned<float> symbols_;                        // (2 * transmitter, hypothesis)
  Aligned<float> signal_, quadrature_, per_std_;  // (rail, hypothesis)
  Aligned<float> table_;                          // (rail, cell, hypothesis)
  Aligned<float> log_weight_, weight_;            // (hypothesis)
  std::vector<uint8_t> is_tabulated_;
  std::vector<float*> rows_;  // of the table, for the present vector
};

}  // namespace

void EnumerateSymbols(const SymbolProblem& problem, const SymbolPosterior& posterior) {
  Enumeration enumeration(problem);
  for (size_t time = 0; time < problem.length; ++time) enumeration.detect(time, posterior);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(EnumerateSymbols);

void enumerate_symbols(const SymbolProblem& problem, const SymbolPosterior& posterior) {
  HWY_DYNAMIC_DISPATCH(EnumerateSymbols)(problem, posterior);
}

}  // namespace quantest
#endif
