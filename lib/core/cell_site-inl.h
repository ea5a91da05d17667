// The update of a cell's site in expectation propagation, on one SIMD vector of floats or doubles.
//
// A noiseless value f was observed as "f + noise lies in [lower, upper)". A Gaussian site stands in
// for that factor. The cavity is the posterior of f without the site, and the tilted distribution
// is the cavity times the true factor. The new site gives the posterior the tilted moments.
//
// UpdateCellSite does it all. A kernel may instead run each stage over a batch of sites.
#if defined(QUANTEST_CELL_SITE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_CELL_SITE_INL_H_
#undef QUANTEST_CELL_SITE_INL_H_
#else
#define QUANTEST_CELL_SITE_INL_H_
#endif

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <class D>
struct Moments {
  hn::Vec<D> mean, variance;
};

// exp(precision_mean f - precision f^2 / 2)
template <class D>
struct Site {
  hn::Vec<D> precision, precision_mean;
};

// A site may stand for several equal observations, and the cavity then lacks one of the `copies`.
// Its variance is at most copies / `least_rest` times the marginal's.
template <class D, class V = hn::Vec<D>>
HWY_INLINE Moments<D> Cavity(D d, Moments<D> marginal, Site<D> site, V copies, V least_rest) {
  const V rest = hn::NegMulAdd(marginal.variance, site.precision, copies);
  const V widening = hn::Div(hn::Set(d, 1), hn::Max(rest, least_rest));
  const V own = hn::Mul(marginal.variance, site.precision_mean);
  return {hn::Mul(hn::MulSub(copies, marginal.mean, own), widening),
          hn::Mul(hn::Mul(marginal.variance, copies), widening)};
}

// The same for a single observation.
template <class D>
HWY_INLINE Moments<D> Cavity(D d, Moments<D> marginal, Site<D> site) {
  return Cavity(d, marginal, site, hn::Set(d, 1), hn::Set(d, 1e-4f));
}

// Measures a cell from `centre` in deviations. Rounding to single precision must not close a
// narrow one far away.
template <class D, class V = hn::Vec<D>>
HWY_INLINE void Standardise(D d, V& lower, V& upper, V centre, V per_std) {
  lower = hn::Mul(hn::Sub(lower, centre), per_std);
  const V size = hn::Abs(hn::Max(lower, hn::Set(d, -1e30f)));
  upper =
      hn::Max(hn::Mul(hn::Sub(upper, centre), per_std), hn::MulAdd(size, hn::Set(d, 1e-6f), lower));
}

// The tilted moments of f + noise on a standardised cell, in the same units.
template <class D, class V = hn::Vec<D>>
HWY_INLINE Moments<D> TiltedMoments(D d, V lower, V upper) {
  Moments<D> tilted;
  V unused;
  CellMoments<Want::kVariance>(d, lower, upper, tilted.mean, tilted.variance, unused);
  return tilted;
}

// The new site, for all its copies. `total_std` is the root of the cavity's variance plus `noise`.
template <class D, class V = hn::Vec<D>>
HWY_INLINE Site<D> MatchSite(D d, Moments<D> cavity, Moments<D> tilted, V noise, V total_std,
                             V copies) {
  const V information = hn::Sub(hn::Set(d, 1), tilted.variance);
  const V gain = hn::Div(copies, hn::MulAdd(tilted.variance, cavity.variance, noise));
  const V shift = hn::Mul(tilted.mean, total_std);
  return {hn::Mul(information, gain), hn::Mul(hn::MulAdd(information, cavity.mean, shift), gain)};
}

// Moves a site by the share `step` of the way to `target`.
template <class D, class V = hn::Vec<D>>
HWY_INLINE Site<D> DampSite(Site<D> old, Site<D> target, V step) {
  return {hn::MulAdd(step, hn::Sub(target.precision, old.precision), old.precision),
          hn::MulAdd(step, hn::Sub(target.precision_mean, old.precision_mean), old.precision_mean)};
}

// The undamped update for a single observation, whose noise has the variance `noise`.
template <class D, class V = hn::Vec<D>>
HWY_INLINE Site<D> UpdateCellSite(D d, Moments<D> marginal, Site<D> site, V lower, V upper,
                                  V noise) {
  const V one = hn::Set(d, 1);
  const Moments<D> cavity = Cavity(d, marginal, site);
  const V total_std = hn::Sqrt(hn::Add(cavity.variance, noise));
  Standardise(d, lower, upper, cavity.mean, hn::Div(one, total_std));
  return MatchSite(d, cavity, TiltedMoments(d, lower, upper), noise, total_std, one);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
