#include "channel/site_terms.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/site_terms.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr float kInfinity = std::numeric_limits<float>::infinity();

using Doubles = hn::ScalableTag<double>;
using Vector = hn::Vec<Doubles>;

// The values of the regressors that the sites from s on refer to.
HWY_INLINE Vector AtSites(const Sites& sites, const double* values, size_t s) {
  const Doubles d;
  if (sites.one_per_regressor) return hn::LoadU(d, values + s);
  const auto index = hn::LoadU(hn::Rebind<int32_t, Doubles>(), sites.regressor.data() + s);
  return hn::GatherIndex(d, values, hn::PromoteTo(hn::RebindToSigned<Doubles>(), index));
}

HWY_INLINE Vector Standardised(const Aligned<double>& edges, size_t s, Vector centre,
                               Vector per_std) {
  return hn::Mul(hn::Sub(hn::LoadU(Doubles(), edges.data() + s), centre), per_std);
}

// How fast a cell loses probability, relatively, as both its edges move in: the sum of the two
// edge densities over the mass, recovered from E[z] and E[z^2] - 1.
HWY_INLINE Vector EdgeLoss(Vector lower, Vector upper, Vector mean, Vector excess) {
  const Vector width = hn::Sub(upper, lower);
  const Vector both = hn::MulSub(hn::Add(lower, upper), mean, hn::Add(excess, excess));
  return hn::IfThenElse(hn::IsInf(width), hn::Abs(mean),
                        hn::Div(both, hn::Max(width, hn::Set(Doubles(), 1e-30))));
}

SiteSums LikelihoodTerms(const Sites& sites, double rail_noise, const double* predicted,
                         double* weight, double* pull) {
  const Doubles d;
  const Vector one = hn::Set(d, 1), per_std = hn::Set(d, 1 / rail_noise);
  Vector pulls = hn::Zero(d), informations = hn::Zero(d);
  for (size_t s = 0; s < sites.size; s += hn::Lanes(d)) {
    Vector mean, variance, unused;
    const Vector centre = AtSites(sites, predicted, s);
    CellMoments<Want::kVariance>(d, Standardised(sites.lower, s, centre, per_std),
                                 Standardised(sites.upper, s, centre, per_std), mean, variance,
                                 unused);
    const Vector count = hn::LoadU(d, sites.count.data() + s);
    const Vector information = hn::Mul(count, hn::Sub(one, variance));
    const Vector slope = hn::Mul(count, mean);
    hn::StoreU(hn::Mul(information, hn::Mul(per_std, per_std)), d, weight + s);
    hn::StoreU(hn::Mul(slope, per_std), d, pull + s);
    pulls = hn::MulAdd(slope, mean, pulls);
    informations = hn::Add(informations, information);
  }
  const double excess = Total(d, hn::Sub(pulls, informations));
  return {excess, excess};
}

// One site's update is a chain of hundreds of dependent cycles, more than a CPU overlaps. So the
// three stages each run over a batch of sites, in short loops that it can. The E-step between
// them is in single precision, whose error is far below that of expectation propagation itself.
struct Batch {
  static constexpr size_t kSize = 8 * PilotDesign::kPadding;
  HWY_ALIGN double spread[kSize], centre[kSize], per_std[kSize];
  HWY_ALIGN float lower[kSize], upper[kSize], mean[kSize], variance[kSize];
};

HWY_INLINE void StoreSingle(Vector value, float* to) {
  const hn::Rebind<float, Doubles> half;
  hn::Store(hn::DemoteTo(half, value), half, to);
}

HWY_INLINE Vector LoadSingle(const float* from) {
  return hn::PromoteTo(Doubles(), hn::Load(hn::Rebind<float, Doubles>(), from));
}

SiteSums MatchMoments(const Sites& sites, const double* predicted, const double* variance,
                      double step, double* weight, double* pull) {
  const Doubles d;
  const Vector one = hn::Set(d, 1), fraction = hn::Set(d, step);
  Vector scores = hn::Zero(d), excesses = hn::Zero(d);
  Batch batch;
  for (size_t first = 0; first < sites.size; first += Batch::kSize) {
    const size_t size = std::min(Batch::kSize, sites.size - first);

    // The cavity: the posterior without one of the site's equal observations.
    for (size_t i = 0, s = first; i < size; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector copies = hn::Max(hn::LoadU(d, sites.count.data() + s), one);
      const Vector marginal = AtSites(sites, variance, s);
      const Vector rest = hn::NegMulAdd(marginal, hn::LoadU(d, weight + s), copies);
      const Vector widening = hn::Div(one, hn::Max(rest, hn::Set(d, 1e-12)));
      const Vector spread = hn::Mul(hn::Mul(marginal, copies), widening);
      const Vector own = hn::Mul(marginal, hn::LoadU(d, pull + s));
      const Vector centre =
          hn::Mul(hn::MulSub(copies, AtSites(sites, predicted, s), own), widening);
      const Vector noise = hn::LoadU(d, sites.noise_variance.data() + s);
      const Vector per_std = hn::Div(one, hn::Sqrt(hn::Add(spread, noise)));
      hn::Store(spread, d, batch.spread + i);
      hn::Store(centre, d, batch.centre + i);
      hn::Store(per_std, d, batch.per_std + i);
      StoreSingle(Standardised(sites.lower, s, centre, per_std), batch.lower + i);
      StoreSingle(Standardised(sites.upper, s, centre, per_std), batch.upper + i);
    }

    const hn::ScalableTag<float> f;
    const size_t stored = hwy::RoundUpTo(size, hn::Lanes(d));
    for (size_t i = 0; i < size; i += hn::Lanes(f)) {
      hn::Vec<decltype(f)> mean, kept, unused;
      CellMoments<Want::kVariance>(f, LoadUpTo(f, batch.lower + i, stored - i),
                                   LoadUpTo(f, batch.upper + i, stored - i, kInfinity), mean, kept,
                                   unused);
      hn::Store(mean, f, batch.mean + i);
      hn::Store(kept, f, batch.variance + i);
    }

    for (size_t i = 0, s = first; i < size; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector count = hn::LoadU(d, sites.count.data() + s);
      const Vector noise = hn::LoadU(d, sites.noise_variance.data() + s);
      const Vector spread = hn::Load(d, batch.spread + i), per_std = hn::Load(d, batch.per_std + i);
      const Vector mean = LoadSingle(batch.mean + i), kept = LoadSingle(batch.variance + i);
      const Vector information = hn::Sub(one, kept);
      const Vector gain = hn::Div(count, hn::MulAdd(kept, spread, noise));
      const Vector shift = hn::Mul(mean, hn::Mul(hn::Add(spread, noise), per_std));
      const auto move = [&](double* value, Vector target) HWY_ATTR {
        const Vector old = hn::LoadU(d, value);
        hn::StoreU(hn::MulAdd(fraction, hn::MulSub(target, gain, old), old), d, value);
      };
      move(weight + s, information);
      move(pull + s, hn::MulAdd(information, hn::Load(d, batch.centre + i), shift));

      // A merged site's margins grow with the noise too.
      const Vector excess = hn::MulSub(mean, mean, information);
      const Vector loss =
          EdgeLoss(LoadSingle(batch.lower + i), LoadSingle(batch.upper + i), mean, excess);
      const Vector score = hn::NegMulAdd(hn::LoadU(d, sites.margin.data() + s), loss,
                                         hn::Mul(hn::Mul(excess, noise), per_std));
      scores = hn::MulAdd(hn::Mul(count, per_std), score, scores);
      excesses = hn::MulAdd(count, excess, excesses);
    }
  }
  return {Total(d, scores), Total(d, excesses)};
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(LikelihoodTerms);
HWY_EXPORT(MatchMoments);

SiteSums likelihood_terms(const Sites& sites, double rail_noise, const double* predicted,
                          double* weight, double* pull) {
  return HWY_DYNAMIC_DISPATCH(LikelihoodTerms)(sites, rail_noise, predicted, weight, pull);
}

SiteSums match_moments(const Sites& sites, const double* predicted, const double* variance,
                       double step, double* weight, double* pull) {
  return HWY_DYNAMIC_DISPATCH(MatchMoments)(sites, predicted, variance, step, weight, pull);
}

}  // namespace quantest
#endif
