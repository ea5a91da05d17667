// The exact posterior of a vector of symbols over a list of candidates. One Gaussian cannot follow
// a posterior with several peaks: expectation propagation picks one, and is too sure of it. The
// list holds the other peaks too, and the true likelihood weighs them.
#if defined(QUANTEST_LIST_POSTERIOR_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_LIST_POSTERIOR_INL_H_
#undef QUANTEST_LIST_POSTERIOR_INL_H_
#else
#define QUANTEST_LIST_POSTERIOR_INL_H_
#endif

#include <gnuradio/quantest/link/symbol_detection.h>

#include <cmath>
#include <numeric>
#include <vector>

#include "link/symbols/candidate_list.h"
#include "link/symbols/soft_demapper-inl.h"
#include "link/symbols/weighted_points.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

class ListPosterior {
 public:
  ListPosterior(const SymbolProblem& problem, size_t capacity)
      : p_(problem),
        symbols_(2 * p_.transmitters),
        power_(p_.transmitters),
        phasors_(p_.transmitters),
        log_weight_(hwy::RoundUpTo(capacity + CandidateList::kMostMultiples, hn::Lanes(Floats()))),
        weight_(capacity + CandidateList::kMostMultiples) {}

  void restart_draws() { draws_ = {}; }

  // `out` holds an approximation at this time, which stands for the bits that the list agrees on.
  void refine(const CandidateList& list, size_t time, const SymbolPosterior& out) {
    if (!list.size() || list.reach() < kLeastReach) return;
    for (size_t t = 0; list.size() > 1 && t < p_.transmitters; ++t) {
      phasors_[t] = !p_.phase         ? 1
                    : t < p_.carriers ? std::polar(1.0f, p_.phase_of(t)[time])
                                      : phasors_[0];
    }
    for (size_t first = 0; first < list.size(); first += hn::Lanes(Floats())) {
      const Vector log = list.size() > 1 ? log_weights(list, first, time) : hn::Zero(Floats());
      hn::Store(log, Floats(), &log_weight_[first]);
    }
    const float peak = *std::max_element(log_weight_.begin(), log_weight_.begin() + list.size());
    for (size_t k = 0; k < list.size(); ++k) weight_[k] = std::exp(log_weight_[k] - peak);
    for (size_t t = 0; t < p_.transmitters; ++t) {
      const size_t at = t * p_.length + time;
      PointMoments moments;
      for (size_t k = 0; k < list.size(); ++k)
        moments.add(weight_[k], p_.points[list.labels(k)[t]]);
      moments.write(out.mean[at], out.variance[at]);
      for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
        log_ratio(list, t, p_.bits_per_symbol - 1 - bit, out.llr[at * p_.bits_per_symbol + bit]);
      }
    }
    if (out.draw) draw(list, out.draw + time);
  }

 private:
  // In nats. A list that reaches less far leaves out much of the posterior, which is then so broad
  // that the approximation is good.
  static constexpr float kLeastReach = 4;

  // The log of likelihood times prior, with a candidate in each lane.
  Vector log_weights(const CandidateList& list, size_t first, size_t time) {
    const Floats d;
    for (size_t lane = 0; lane < hn::Lanes(d); ++lane) {
      const uint16_t* labels = list.labels(std::min(first + lane, list.size() - 1));
      log_weight_[first + lane] = 0;
      for (size_t t = 0; t < p_.transmitters; ++t) {
        const float i = p_.points[labels[t]].real(), q = p_.points[labels[t]].imag();
        const auto phasor = phasors_[t];
        symbols_.lanes(2 * t)[lane] = i * phasor.real() - q * phasor.imag();
        symbols_.lanes(2 * t + 1)[lane] = i * phasor.imag() + q * phasor.real();
        power_.lanes(t)[lane] = i * i + q * q;
        log_weight_[first + lane] += list.log_prior[(t << p_.bits_per_symbol) + labels[t]];
      }
    }
    Vector sum = hn::Load(d, &log_weight_[first]);
    for (size_t rail = 0; rail < p_.rails; ++rail) {
      const float* row = p_.matrix + rail * 2 * p_.transmitters;
      const float* uncertainty = p_.channel_variance + rail * p_.transmitters;
      Vector from_i = hn::Zero(d), from_q = from_i, noise = hn::Set(d, p_.noise_variance[rail]);
      for (size_t t = 0; t < p_.transmitters; ++t) {
        from_i = hn::MulAdd(hn::Set(d, row[2 * t]), symbols_[2 * t], from_i);
        from_q = hn::MulAdd(hn::Set(d, row[2 * t + 1]), symbols_[2 * t + 1], from_q);
        noise = hn::MulAdd(hn::Set(d, uncertainty[t]), power_[t], noise);
      }
      const auto [lower, upper] = p_.cell(rail, time);
      sum = hn::Add(sum, LogLikelihood(p_.is_quantized(rail), lower, upper, hn::Add(from_i, from_q),
                                       hn::Div(hn::Set(d, 1), hn::Sqrt(noise))));
    }
    return sum;
  }

  // What the list leaves out is taken to weigh as much as the approximation in `llr` says, or as
  // one vector at the edge of the list's reach, whichever is less.
  void log_ratio(const CandidateList& list, size_t t, size_t shift, float& llr) const {
    float sums[2] = {0, 0};
    for (size_t k = 0; k < list.size(); ++k) sums[list.labels(k)[t] >> shift & 1] += weight_[k];
    const float sign = sums[1] > sums[0] ? 1 : -1;
    const float odds = std::min(sums[0], sums[1]) / std::max(sums[0], sums[1]);
    const float left_out = std::max(sign * llr, list.reach());
    llr = sign * (odds > 0 ? -std::log(std::max(odds, std::exp(-left_out))) : left_out);
  }

  void draw(const CandidateList& list, std::complex<float>* symbols) {
    const float total = std::accumulate(weight_.begin(), weight_.begin() + list.size(), 0.0f);
    const uint16_t* labels = list.labels(draws_.pick(weight_.data(), list.size(), 1, total));
    for (size_t t = 0; t < p_.transmitters; ++t) symbols[t * p_.length] = p_.points[labels[t]];
  }

  const SymbolProblem& p_;
  UniformDraws draws_;
  Vectors symbols_, power_;
  std::vector<std::complex<float>> phasors_;
  Aligned<float> log_weight_, weight_;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
