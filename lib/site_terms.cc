#include "site_terms.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "site_terms.cc"
#include <hwy/foreach_target.h>

#include "cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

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
  return hn::IfThenElse(hn::IsInf(width), hn::Abs(mean), hn::Div(both, width));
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

SiteSums MatchMoments(const Sites& sites, const double* predicted, const double* variance,
                      double step, double* weight, double* pull) {
  const Doubles d;
  const Vector one = hn::Set(d, 1), fraction = hn::Set(d, step);
  Vector scores = hn::Zero(d), excesses = hn::Zero(d);
  for (size_t s = 0; s < sites.size; s += hn::Lanes(d)) {
    const Vector count = hn::LoadU(d, sites.count.data() + s), copies = hn::Max(count, one);
    const Vector old_weight = hn::LoadU(d, weight + s), old_pull = hn::LoadU(d, pull + s);
    const Vector marginal = AtSites(sites, variance, s);

    // The cavity: the posterior without one of the site's equal observations.
    const Vector rest = hn::Max(hn::NegMulAdd(marginal, old_weight, copies), hn::Set(d, 1e-12));
    const Vector widening = hn::Div(one, rest);
    const Vector spread = hn::Mul(hn::Mul(marginal, copies), widening);
    const Vector centre = hn::Mul(
        hn::NegMulAdd(marginal, old_pull, hn::Mul(copies, AtSites(sites, predicted, s))), widening);

    const Vector noise = hn::LoadU(d, sites.noise_variance.data() + s);
    const Vector total_std = hn::Sqrt(hn::Add(spread, noise)), per_std = hn::Div(one, total_std);
    const Vector lower = Standardised(sites.lower, s, centre, per_std);
    const Vector upper = Standardised(sites.upper, s, centre, per_std);
    Vector mean, cell_variance, unused;
    CellMoments<Want::kVariance>(d, lower, upper, mean, cell_variance, unused);
    const Vector information = hn::Sub(one, cell_variance);
    const Vector gain = hn::Div(count, hn::MulAdd(cell_variance, spread, noise));
    const Vector new_weight = hn::Mul(information, gain);
    const Vector new_pull = hn::MulAdd(new_weight, centre, hn::Mul(hn::Mul(mean, total_std), gain));
    hn::StoreU(hn::MulAdd(fraction, hn::Sub(new_weight, old_weight), old_weight), d, weight + s);
    hn::StoreU(hn::MulAdd(fraction, hn::Sub(new_pull, old_pull), old_pull), d, pull + s);

    // A merged site's margins grow with the noise too.
    const Vector excess = hn::MulSub(mean, mean, information);
    const Vector score =
        hn::NegMulAdd(hn::LoadU(d, sites.margin.data() + s), EdgeLoss(lower, upper, mean, excess),
                      hn::Mul(hn::Mul(excess, noise), per_std));
    scores = hn::MulAdd(hn::Mul(count, per_std), score, scores);
    excesses = hn::MulAdd(count, excess, excesses);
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
