#include <gnuradio/quantest/link/carrier_loop.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/bursts/carrier_loop.cc"
#include <hwy/foreach_target.h>

#include "link/symbols/soft_demapper-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr size_t kBlock = 16;  // symbols to an update, whatever the vector width
// Symbols. Pilots that are longer would not have fitted one line under more phase noise than this.
constexpr double kLongestWalk = 72;

struct PhaseFilter {
  void predict(double elapsed, double walk_variance) {
    phase += elapsed * frequency;
    phase_variance += elapsed * (2 * covariance + elapsed * frequency_variance);
    phase_variance += std::min(elapsed, kLongestWalk) * walk_variance;
    covariance += elapsed * frequency_variance;
  }

  void update(double score, double information) {
    const double kept = 1 / (1 + phase_variance * information);
    phase += kept * phase_variance * score, frequency += kept * covariance * score;
    frequency_variance -= kept * information * covariance * covariance;
    phase_variance *= kept, covariance *= kept;
  }

  double frequency_variance, phase = 0, frequency = 0, phase_variance = 0, covariance = 0;
};

// Sums over symbols, for the log-likelihood as a function of the phase: its slope, its negative
// curvature were the symbols known, and what their doubt takes away from that (Louis, 1982).
struct PhaseSums {
  double score = 0, curvature = 0, missing = 0;
};

}  // namespace

double FollowCarrier(const CarrierLoopProblem& p, float* phases, std::complex<float>* means,
                     float* variances) {
  const Floats d;
  SoftDemapper demapper(p.points, p.bits);
  Vectors rails(2);
  PhaseFilter filter{p.frequency_variance};
  PhaseSums sums;
  double worst = 0, now = -p.lead;
  for (size_t first = 0; first < p.count; first += kBlock) {
    const size_t end = std::min(first + kBlock, p.count);
    const double middle = (first + end - 1) / 2.0;
    filter.predict(middle - now, p.walk_variance), now = middle;
    worst = std::max(worst, filter.phase_variance);
    sums.score = 0;
    for (size_t at = first; at < end; at += hn::Lanes(d)) {
      const size_t count = std::min(hn::Lanes(d), end - at);
      for (size_t lane = 0; lane < hn::Lanes(d); ++lane) {
        const auto value = lane < count ? p.observed[at + lane] : 0;
        rails.lanes(0)[lane] = value.real(), rails.lanes(1)[lane] = value.imag();
      }
      const Vector phase = hn::MulAdd(hn::Iota(d, at - middle), hn::Set(d, filter.frequency),
                                      hn::Set(d, filter.phase));
      const Vector cosine = hn::Cos(d, phase), sine = hn::Sin(d, phase);
      // A phase error of variance v moves a symbol of unit power by v.
      const Vector error = hn::Add(LoadUpTo(d, p.variance + at, count, 1.0f),
                                   hn::Set(d, std::min(filter.phase_variance, 1.0)));
      const Vector precision = hn::Div(hn::Set(d, 2), error);
      const Vector i = hn::Mul(precision, hn::MulAdd(cosine, rails[0], hn::Mul(sine, rails[1])));
      const Vector q = hn::Mul(precision, hn::MulSub(cosine, rails[1], hn::Mul(sine, rails[0])));
      Vector mean[2], variance[2];
      demapper.observe({precision, i}, {precision, q});
      demapper.moments(mean, variance);
      sums.score += Total(d, hn::MulSub(q, mean[0], hn::Mul(i, mean[1])));
      sums.curvature += Total(d, hn::MulAdd(i, mean[0], hn::Mul(q, mean[1])));
      sums.missing +=
          Total(d, hn::MulAdd(hn::Mul(i, i), variance[1], hn::Mul(hn::Mul(q, q), variance[0])));
      StoreUpTo(phase, d, phases + at, count);
      StoreUpTo(hn::Add(variance[0], variance[1]), d, variances + at, count);
      rails.set(0, mean[0]), rails.set(1, mean[1]);
      for (size_t lane = 0; lane < count; ++lane) {
        means[at + lane] = {rails.lanes(0)[lane], rails.lanes(1)[lane]};
      }
    }
    // One block's own information is too noisy, and too little of it makes the loop unstable.
    const double information = std::max({sums.curvature - sums.missing, sums.curvature / 16, 0.0});
    filter.update(sums.score, information * (end - first) / end);
  }
  return worst;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(FollowCarrier);

double follow_carrier(const CarrierLoopProblem& problem, float* phase, std::complex<float>* mean,
                      float* variance) {
  return HWY_DYNAMIC_DISPATCH(FollowCarrier)(problem, phase, mean, variance);
}

}  // namespace quantest
#endif
