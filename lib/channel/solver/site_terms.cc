#include "channel/solver/site_terms.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/solver/site_terms.cc"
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

HWY_INLINE Vector At(const double* values, size_t s) {
  return hn::LoadU(Doubles(), values + s);
}

HWY_INLINE Vector At(const float* values, size_t s) {
  return hn::PromoteTo(Doubles(), hn::LoadU(hn::Rebind<float, Doubles>(), values + s));
}

HWY_INLINE void Put(Vector value, double* values, size_t s) {
  hn::StoreU(value, Doubles(), values + s);
}

HWY_INLINE void Put(Vector value, float* values, size_t s) {
  const hn::Rebind<float, Doubles> half;
  hn::StoreU(hn::DemoteTo(half, value), half, values + s);
}

void LikelihoodTerms(const Sites& sites, double rail_noise, const double* predicted,
                     SiteTerms& terms) {
  const Doubles d;
  const Vector one = hn::Set(d, 1), per_std = hn::Set(d, 1 / rail_noise);
  for (size_t s = 0; s < sites.size; s += hn::Lanes(d)) {
    Vector mean, variance, unused;
    const Vector centre = AtSites(sites, predicted, s);
    const Vector lower = hn::Mul(hn::Sub(At(sites.lower.data(), s), centre), per_std);
    const Vector upper = hn::Mul(hn::Sub(At(sites.upper.data(), s), centre), per_std);
    CellMoments<Want::kVariance>(d, lower, upper, mean, variance, unused);
    const Vector scale = hn::Mul(At(sites.count.data(), s), per_std);
    Put(hn::Mul(hn::Sub(one, variance), hn::Mul(scale, per_std)), terms.weight.data(), s);
    Put(hn::Mul(mean, scale), terms.slope.data(), s);
    Put(lower, terms.lower.data(), s);
    Put(upper, terms.upper.data(), s);
    Put(mean, terms.mean.data(), s);
    Put(variance, terms.variance.data(), s);
  }
}

// One site's update is a chain of hundreds of dependent cycles, more than a CPU overlaps. So the
// three stages each run over a batch of sites, in short loops that it can. The E-step between
// them is in single precision, whose error is far below that of expectation propagation itself.
void MatchMoments(const Sites& sites, double rail_noise, const double* predicted,
                  const double* variance, double step, double least_rest, SiteTerms& terms) {
  constexpr size_t kBatch = 8 * PilotDesign::kPadding;
  HWY_ALIGN double spreads[kBatch], centres[kBatch], predictions[kBatch];
  const Doubles d;
  const Vector one = hn::Set(d, 1), fraction = hn::Set(d, step), noise_std = hn::Set(d, rail_noise);
  const Vector noise_variance = hn::Mul(noise_std, noise_std);
  double *weight = terms.weight.data(), *pull = terms.pull.data();
  for (size_t first = 0; first < sites.size; first += kBatch) {
    const size_t size = std::min(kBatch, sites.size - first);

    // The cavity: the posterior without one of the site's equal observations.
    for (size_t i = 0, s = first; i < size; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector copies = hn::Max(At(sites.copies.data(), s), one);
      const Vector marginal = AtSites(sites, variance, s),
                   prediction = AtSites(sites, predicted, s);
      const Vector rest = hn::NegMulAdd(marginal, At(weight, s), copies);
      const Vector widening = hn::Div(one, hn::Max(rest, hn::Set(d, least_rest)));
      const Vector spread = hn::Mul(hn::Mul(marginal, copies), widening);
      const Vector own = hn::Mul(marginal, At(pull, s));
      const Vector centre = hn::Mul(hn::MulSub(copies, prediction, own), widening);
      const Vector total = hn::MulAdd(At(sites.noise_share.data(), s), noise_variance, spread);
      const Vector per_std = hn::Div(one, hn::Sqrt(total));
      const Vector margin = hn::Mul(At(sites.margin.data(), s), noise_std);
      const Vector lower = hn::Add(At(sites.lower.data(), s), margin);
      const Vector upper = hn::Sub(At(sites.upper.data(), s), margin);
      Put(spread, spreads, i);
      Put(centre, centres, i);
      Put(prediction, predictions, i);
      Put(per_std, terms.per_std.data(), s);
      Put(hn::Mul(hn::Sub(lower, centre), per_std), terms.lower.data(), s);
      Put(hn::Mul(hn::Sub(upper, centre), per_std), terms.upper.data(), s);
    }

    const hn::ScalableTag<float> f;
    const size_t end = first + hwy::RoundUpTo(size, hn::Lanes(d));
    for (size_t s = first; s < end; s += hn::Lanes(f)) {
      hn::Vec<decltype(f)> mean, kept, unused;
      CellMoments<Want::kVariance>(f, LoadUpTo(f, &terms.lower[s], end - s),
                                   LoadUpTo(f, &terms.upper[s], end - s, kInfinity), mean, kept,
                                   unused);
      hn::StoreU(mean, f, &terms.mean[s]);
      hn::StoreU(kept, f, &terms.variance[s]);
    }

    for (size_t i = 0, s = first; i < size; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector noise = hn::Mul(At(sites.noise_share.data(), s), noise_variance);
      const Vector spread = At(spreads, i), kept = At(terms.variance.data(), s);
      const Vector information = hn::Sub(one, kept);
      const Vector gain = hn::Div(At(sites.copies.data(), s), hn::MulAdd(kept, spread, noise));
      const Vector total_std = hn::Mul(hn::Add(spread, noise), At(terms.per_std.data(), s));
      const Vector shift = hn::Mul(At(terms.mean.data(), s), total_std);
      const auto move = [&](double* values, Vector target) HWY_ATTR {
        const Vector old = At(values, s);
        const Vector moved = hn::MulAdd(fraction, hn::MulSub(target, gain, old), old);
        Put(moved, values, s);
        return moved;
      };
      const Vector new_weight = move(weight, information);
      const Vector new_pull = move(pull, hn::MulAdd(information, At(centres, i), shift));
      Put(hn::NegMulAdd(new_weight, At(predictions, i), new_pull), terms.slope.data(), s);
    }
  }
}

// Derivatives of log P, for P = Phi(b) - Phi(a), in s = log(rail_noise). The cell is mirrored so
// that a is its nearer edge. If the noise is the share r of the variance that standardises the
// cell, and its margin is k, then da/ds = k - r a = alpha and db/ds = alpha - eta (b - a). The
// density at the far edge enters through G = (b - a) phi(b) / P, which the moments give.
NoiseTerms NoiseDerivatives(const Sites& sites, double rail_noise, SiteTerms& terms) {
  const Doubles d;
  const Vector one = hn::Set(d, 1), two = hn::Set(d, 2), noise_std = hn::Set(d, rail_noise);
  Vector scores = hn::Zero(d), informations = hn::Zero(d);
  for (size_t s = 0; s < sites.size; s += hn::Lanes(d)) {
    Vector count = At(sites.count.data(), s), per_std = hn::Set(d, 1 / rail_noise);
    Vector r = one, k = hn::Zero(d);
    if (terms.propagated) {
      count = At(sites.copies.data(), s);
      per_std = At(terms.per_std.data(), s);
      const Vector ratio = hn::Mul(noise_std, per_std);
      r = hn::Mul(At(sites.noise_share.data(), s), hn::Mul(ratio, ratio));
      k = hn::Mul(At(sites.margin.data(), s), ratio);
    }
    const Vector lower = At(terms.lower.data(), s), upper = At(terms.upper.data(), s);
    const Vector sign = hn::IfThenElseZero(hn::Lt(upper, hn::Neg(lower)), hn::SignBit(d));
    const Vector a = hn::Max(lower, hn::Neg(upper)), far = hn::Max(upper, hn::Neg(lower));
    const Vector mean = hn::Xor(At(terms.mean.data(), s), sign);
    const Vector kept = At(terms.variance.data(), s), w = hn::Sub(one, kept);

    const auto two_sided = hn::Lt(hn::Mul(hn::Sub(far, a), hn::Add(far, a)), hn::Set(d, 24));
    const Vector b = hn::IfThenElse(two_sided, far, a), width = hn::Sub(b, a);
    const Vector g = hn::IfThenElseZero(two_sided, hn::MulAdd(mean, hn::Sub(a, mean), w));
    const Vector closing = hn::Div(hn::Add(k, k), hn::Max(width, hn::Set(d, 1e-9)));
    const Vector alpha = hn::NegMulAdd(r, a, k), eta = hn::Add(r, closing), eta_g = hn::Mul(eta, g);

    const Vector score = hn::NegMulSub(alpha, mean, eta_g);
    const Vector far_pull = hn::Mul(eta_g, hn::Sub(mean, b));
    const Vector mixed = hn::NegMulAdd(r, mean, hn::MulAdd(w, alpha, far_pull));
    const Vector bend = hn::MulAdd(alpha, hn::MulAdd(w, alpha, hn::Mul(two, far_pull)),
                                   hn::Mul(hn::Mul(eta, eta_g), hn::MulAdd(b, width, g)));
    const Vector excess = hn::MulSub(mean, mean, w), rest = hn::Sub(one, r);
    const Vector edge_loss = hn::MulAdd(k, mean, hn::Mul(closing, g));
    const Vector curvature = hn::MulAdd(rest, hn::NegMulAdd(hn::Mul(two, r), excess, edge_loss),
                                        hn::MulAdd(r, score, bend));

    // From the derivatives with the cavity integrated out to those of the stand-in.
    const Vector own_mixed = hn::Div(mixed, hn::MulAdd(rest, kept, r));
    scores = hn::MulAdd(count, score, scores);
    informations =
        hn::MulAdd(count, hn::MulAdd(hn::Mul(rest, mixed), own_mixed, curvature), informations);
    Put(hn::Neg(hn::Xor(hn::Mul(hn::Mul(count, per_std), own_mixed), sign)), terms.cross.data(), s);
  }
  return {Total(d, scores), Total(d, informations)};
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(LikelihoodTerms);
HWY_EXPORT(MatchMoments);
HWY_EXPORT(NoiseDerivatives);

void SiteTerms::resize(size_t sites) {
  const size_t size = PilotDesign::padded(sites);
  for (auto* values : {&weight, &slope, &pull, &cross, &per_std}) values->resize(size);
  for (auto* values : {&lower, &upper, &mean, &variance})
    values->resize(size + PilotDesign::kPadding);
}

void likelihood_terms(const Sites& sites, double rail_noise, const double* predicted,
                      SiteTerms& terms) {
  terms.propagated = false;
  HWY_DYNAMIC_DISPATCH(LikelihoodTerms)(sites, rail_noise, predicted, terms);
}

void match_moments(const Sites& sites, double rail_noise, const double* predicted,
                   const double* variance, double step, double least_rest, SiteTerms& terms) {
  terms.propagated = true;
  HWY_DYNAMIC_DISPATCH(MatchMoments)(sites, rail_noise, predicted, variance, step, least_rest,
                                     terms);
}

NoiseTerms noise_terms(const Sites& sites, double rail_noise, SiteTerms& terms) {
  return HWY_DYNAMIC_DISPATCH(NoiseDerivatives)(sites, rail_noise, terms);
}

}  // namespace quantest
#endif
