// The likelihood of one rail's sample, for a vector of hypotheses about its noiseless value.
#if defined(QUANTEST_RAIL_LIKELIHOOD_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_RAIL_LIKELIHOOD_INL_H_
#undef QUANTEST_RAIL_LIKELIHOOD_INL_H_
#else
#define QUANTEST_RAIL_LIKELIHOOD_INL_H_
#endif

#include "core/cell_site-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

using Floats = hn::ScalableTag<float>;
using Vector = hn::Vec<Floats>;

constexpr float kImpossible = -1e30f;  // a log probability

// The log probability of the cell or, for an unquantized sample, its log density plus a constant.
HWY_INLINE Vector LogLikelihood(bool is_quantized, float lower, float upper, Vector signal,
                                Vector per_std) {
  const Floats d;
  Vector a = hn::Set(d, lower), b = hn::Set(d, upper), mean, variance, log_prob;
  Standardise(d, a, b, signal, per_std);
  if (!is_quantized) return hn::Sub(hn::Log(d, per_std), cell_detail::HalfSquare(d, a));
  CellMoments<Want::kLogProb>(d, a, b, mean, variance, log_prob);
  return log_prob;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
