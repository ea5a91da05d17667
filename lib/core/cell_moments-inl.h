// The E-step on one SIMD vector: moments of a standard normal confined to [lower, upper).
// Every kernel that needs the quantized likelihood includes this file.
//
// The tails rest on Laplace's continued fraction for the hazard phi(x) / Q(x), x >= 0:
//
//   hazard = x + excess,   excess = 1 / (x + remainder),   remainder = 2 / (x + 3 / (x + ...))
//
// On [x, inf), z - x has mean `excess` and mean square `excess * remainder`. Working with these
// small quantities, and never with differences of tail areas, keeps full precision at any x.
#if defined(QUANTEST_CELL_MOMENTS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_CELL_MOMENTS_INL_H_
#undef QUANTEST_CELL_MOMENTS_INL_H_
#else
#define QUANTEST_CELL_MOMENTS_INL_H_
#endif

#include <hwy/contrib/math/math-inl.h>

#include <limits>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// How much to compute; each level includes the ones before it. A mean alone that is near zero has
// a small absolute error, not a small relative one.
enum class Want { kMean, kVariance, kLogProb };

namespace cell_detail {

constexpr double kLogSqrtTwoPi = 0.91893853320467274178;
constexpr double kPeakDensity = 0.39894228040143267794;

template <typename T>
struct Precision;

// The rational functions are `remainder`, as printed by tools/fit_tail_rational.py.
template <>
struct Precision<float> {
  static constexpr float kNumerator[] = {0.004137972f, 0.0456033582f, 0.251959517f, 0.787490606f,
                                         1.25331425f};
  static constexpr float kDenominator[] = {0.00206898573f, 0.0228018386f, 0.132171964f,
                                           0.46266213f,    0.970785455f,  1.0f};
  static constexpr float kExp[] = {1.0f / 720, 1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f};
  static constexpr float kExpm1[] = {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f};
  static constexpr float kUnderflow = 80;  // exp(-u) counts as zero from here
  static constexpr float kFar = 1e4;       // from here `remainder` is 2 / x to the last bit
  static constexpr float kSteep = 500;     // from here the hazard is x, to the stated tolerance
  static constexpr float kNarrow = 1;      // scaled width below which a cell needs the series
  static constexpr int kMantissaBits = 23;
};

template <>
struct Precision<double> {
  static constexpr double kNumerator[] = {
      7.6551138212231365e-7, 2.172022172919982e-5, 0.00031263806467343051, 0.0029295654965240048,
      0.019499944048373513,  0.09525659224476849,  0.34181923034649548,    0.87387701189523051,
      1.4623454680689379,    1.2533141373154984};
  static constexpr double kDenominator[] = {3.8275569106115777e-7,
                                            1.0860110864597093e-5,
                                            0.0001574672994112441,
                                            0.001497363080607713,
                                            0.010214336076619567,
                                            0.051892321668450121,
                                            0.19832509280300746,
                                            0.56341748055451384,
                                            1.1433026752476248,
                                            1.5092378558222597,
                                            1.0};
  static constexpr double kExp[] = {1.0 / 479001600,
                                    1.0 / 39916800,
                                    1.0 / 3628800,
                                    1.0 / 362880,
                                    1.0 / 40320,
                                    1.0 / 5040,
                                    1.0 / 720,
                                    1.0 / 120,
                                    1.0 / 24,
                                    1.0 / 6,
                                    0.5,
                                    1.0,
                                    1.0};
  static constexpr double kExpm1[] = {1.0 / 362880, 1.0 / 40320, 1.0 / 5040, 1.0 / 720, 1.0 / 120,
                                      1.0 / 24,     1.0 / 6,     0.5,        1.0};
  static constexpr double kUnderflow = 700;
  static constexpr double kFar = 1e9;
  static constexpr double kSteep = 1e6;
  static constexpr double kNarrow = 0.25;
  static constexpr int kMantissaBits = 52;
};

// exp(-u) for u >= 0. Highway's Exp spends a division and two scalings on a range we never use.
template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE V ExpNegative(D d, V u) {
  using P = Precision<T>;
  const hn::RebindToSigned<D> di;
  // Adding 1.5 * 2^mantissa rounds to an integer and leaves it in the low bits.
  const V shifter = hn::Set(d, T{1.5} * static_cast<T>(int64_t{1} << P::kMantissaBits));
  const V shifted = hn::NegMulAdd(u, hn::Set(d, T(1.4426950408889634074)), shifter);
  const V power = hn::Sub(shifted, shifter);
  V rest = hn::NegMulSub(power, hn::Set(d, T(0.693359375)), u);  // ln 2 in two parts
  rest = hn::MulAdd(power, hn::Set(d, T(2.1219444005469058277e-4)), rest);
  const auto bits = hn::Add(hn::BitCast(di, Polynomial(d, rest, P::kExp)),
                            hn::ShiftLeft<P::kMantissaBits>(hn::BitCast(di, shifted)));
  return hn::IfThenElseZero(hn::Lt(u, hn::Set(d, P::kUnderflow)), hn::BitCast(d, bits));
}

template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE V HalfSquare(D d, V x) {
  return hn::Mul(hn::Mul(x, hn::Set(d, T{0.5})), x);
}

template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE V Density(D d, V x) {
  return hn::Mul(hn::Set(d, T(kPeakDensity)), ExpNegative(d, HalfSquare(d, x)));
}

template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void Tail(D d, V x, V& excess, V& remainder) {
  using P = Precision<T>;
  const V far = hn::Set(d, P::kFar);
  const V near = hn::Min(x, far);
  const V numerator = Polynomial(d, near, P::kNumerator);
  const V denominator = Polynomial(d, near, P::kDenominator);
  excess = hn::Div(denominator, hn::MulAdd(x, denominator, numerator));
  remainder =
      hn::IfThenElse(hn::Gt(x, far), hn::Add(excess, excess), hn::Div(numerator, denominator));
}

// The hazard at min(x, kSteep) as above / below, so that the caller's one division serves it too.
// The variance on [x, inf) is then spread / below^2.
template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void HazardFraction(D d, V x, V& above, V& below, V& spread) {
  using P = Precision<T>;
  const V near = hn::Min(x, hn::Set(d, P::kSteep));
  const V numerator = Polynomial(d, near, P::kNumerator);
  const V denominator = Polynomial(d, near, P::kDenominator);
  below = hn::MulAdd(near, denominator, numerator);
  above = hn::MulAdd(near, below, denominator);
  spread = hn::MulSub(numerator, below, hn::Mul(denominator, denominator));
}

// `outside` is the mass beyond a cell that holds zero; `ratio` is phi(a) / mass for one that
// does not. One logarithm serves both.
template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE V LogMass(D d, hn::Mask<D> in_tail, V a, V ratio, V outside) {
  const V one = hn::Set(d, T{1});
  const V inside = hn::Sub(one, outside);
  const V log = hn::Log(d, hn::IfThenElse(in_tail, ratio, inside));
  const V rounding = hn::Add(hn::Sub(inside, one), outside);  // what 1 - outside lost
  const V tail = hn::Neg(hn::Add(hn::Add(log, hn::Set(d, T(kLogSqrtTwoPi))), HalfSquare(d, a)));
  return hn::IfThenElse(in_tail, tail, hn::Sub(log, rounding));
}

// Differences of tails cancel on a narrow cell, so integrate the Hermite series of
// exp(-centre t - t^2 / 2) over |t| < half term by term.
template <Want kWant, class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void NarrowCell(D d, hn::Mask<D> narrow, V centre, V width, V& mean, V& variance,
                           V& log_prob) {
  const V half = hn::IfThenElseZero(narrow, hn::Mul(width, hn::Set(d, T{0.5})));
  const V slope = hn::Mul(centre, half), curve = hn::Mul(half, half);
  V even = hn::Set(d, T{1}), odd = slope;
  V mass = even, first = hn::Zero(d), second = hn::Set(d, T{1} / 3);
  for (int n = 1; n < 12; n += 2) {
    first = hn::MulAdd(odd, hn::Set(d, T{1} / T(n + 2)), first);
    even = hn::Mul(hn::MulSub(slope, odd, hn::Mul(curve, even)), hn::Set(d, T{1} / T(n + 1)));
    odd = hn::Mul(hn::MulSub(slope, even, hn::Mul(curve, odd)), hn::Set(d, T{1} / T(n + 2)));
    mass = hn::MulAdd(even, hn::Set(d, T{1} / T(n + 2)), mass);
    second = hn::MulAdd(even, hn::Set(d, T{1} / T(n + 4)), second);
  }
  const V shift = hn::Div(first, mass);
  mean = hn::IfThenElse(narrow, hn::NegMulAdd(half, shift, centre), mean);
  if constexpr (kWant >= Want::kVariance) {
    const V spread = hn::NegMulAdd(shift, shift, hn::Div(second, mass));
    variance = hn::IfThenElse(narrow, hn::Mul(curve, spread), variance);
  }
  if constexpr (kWant >= Want::kLogProb) {
    const V log = hn::Sub(hn::Log(d, hn::Mul(width, mass)), hn::Set(d, T(kLogSqrtTwoPi)));
    log_prob = hn::IfThenElse(narrow, hn::Sub(log, HalfSquare(d, centre)), log_prob);
  }
}

// For the two functions below, [a, b) is a cell that is not narrow and whose centre is not
// negative; `weight` is phi(b) / phi(a), and `drop` is 1 - weight.
template <class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE V WideCellMean(D d, V a, V b, V weight, V drop) {
  V above_a, below_a, above_b, below_b, unused;
  HazardFraction(d, hn::Abs(a), above_a, below_a, unused);
  HazardFraction(d, b, above_b, below_b, unused);
  const V aboves = hn::Mul(above_a, above_b), beyond_a = hn::Mul(below_a, above_b);
  const V beyond_b = hn::Mul(hn::Mul(below_b, above_a), weight), density = Density(d, a);
  const auto in_tail = hn::Ge(a, hn::Zero(d));
  const V mass = hn::IfThenElse(in_tail, hn::Sub(beyond_a, beyond_b),
                                hn::NegMulAdd(density, hn::Add(beyond_a, beyond_b), aboves));
  const V rise = hn::IfThenElse(in_tail, drop, hn::Mul(density, drop));
  return hn::Div(hn::Mul(rise, aboves), mass);
}

template <Want kWant, class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void WideCellMoments(D d, V a, V b, V weight, V drop, V& mean, V& variance,
                                V& log_prob) {
  const V zero = hn::Zero(d), one = hn::Set(d, T{1});
  b = hn::IfThenZeroElse(hn::Eq(weight, zero), b);  // an edge without weight must not give 0 * inf

  V excess_a, remainder_a, excess_b, remainder_b;
  Tail(d, hn::Abs(a), excess_a, remainder_a);
  Tail(d, b, excess_b, remainder_b);
  const V hazard_a = hn::Add(hn::Abs(a), excess_a), hazard_b = hn::Add(b, excess_b);
  const V hazards = hn::Mul(hazard_a, hazard_b);

  // Masses times `hazards`, and over phi(a) as well where the cell lies in the tail.
  const auto in_tail = hn::Ge(a, zero);
  const V density = hn::IfThenElse(in_tail, one, Density(d, a));
  const V beyond_b = hn::Mul(weight, hazard_a);
  const V outside = hn::Mul(density, hn::Add(hazard_b, beyond_b));
  const V per_mass =
      hn::Div(one, hn::IfThenElse(in_tail, hn::Sub(hazard_b, beyond_b), hn::Sub(hazards, outside)));
  const V ratio = hn::Mul(hn::Mul(density, hazards), per_mass);  // phi(a) / mass
  mean = hn::Mul(ratio, drop);

  // Moments of z - a: those on [a, inf) less those on [b, inf).
  const V span = hn::Sub(b, a), share_a = hn::Mul(hazard_b, per_mass);
  const V share_b = hn::Mul(beyond_b, per_mass), reach_b = hn::Add(span, excess_b);
  const V first = hn::MulSub(share_a, excess_a, hn::Mul(share_b, reach_b));
  const V second = hn::Sub(hn::Mul(share_a, hn::Mul(excess_a, remainder_a)),
                           hn::MulAdd(hn::Mul(share_b, excess_b), hn::Add(remainder_b, span),
                                      hn::Mul(hn::Mul(share_b, span), reach_b)));
  const V body = hn::MulAdd(ratio, hn::NegMulAdd(b, weight, a), hn::NegMulAdd(mean, mean, one));
  variance = hn::IfThenElse(in_tail, hn::NegMulAdd(first, first, second), body);
  if constexpr (kWant >= Want::kLogProb) {
    log_prob = LogMass(d, in_tail, a, ratio, hn::Div(outside, hazards));
  }
}

}  // namespace cell_detail

// The one-bit case: moments on [a, inf), for a finite a. Outputs beyond kWant are left untouched.
template <Want kWant, class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void HalfLineMoments(D d, V a, V& mean, V& variance, V& log_prob) {
  using namespace cell_detail;
  const auto in_tail = hn::Ge(a, hn::Zero(d));
  const V one = hn::Set(d, T{1}), density = Density(d, a);
  V above, below, spread;
  HazardFraction(d, hn::Abs(a), above, below, spread);
  const V rise = hn::IfThenElse(in_tail, above, hn::Mul(density, above));
  const V mass = hn::IfThenElse(in_tail, below, hn::NegMulAdd(density, below, above));
  if constexpr (kWant == Want::kMean) {
    mean = hn::Max(hn::Div(rise, mass), a);  // far out, the mean is the edge itself
    return;
  }
  const V per_mass = hn::Div(one, mass);
  mean = hn::Mul(rise, per_mass);
  variance = hn::IfThenElse(in_tail, hn::Mul(hn::Mul(spread, per_mass), per_mass),
                            hn::MulAdd(mean, hn::Sub(a, mean), one));
  const auto steep = hn::Gt(a, hn::Set(d, Precision<T>::kSteep));
  if (HWY_UNLIKELY(!hn::AllFalse(d, steep))) {
    V excess, remainder;
    Tail(d, a, excess, remainder);
    mean = hn::IfThenElse(steep, hn::Add(a, excess), mean);
    variance = hn::IfThenElse(steep, hn::Mul(excess, hn::Sub(remainder, excess)), variance);
  }
  if constexpr (kWant == Want::kLogProb) {
    log_prob = LogMass(d, in_tail, a, mean, hn::Div(hn::Mul(density, below), above));
  }
}

// Moments on [lower, upper), lower < upper; either may be infinite.
template <Want kWant, class D, class V = hn::Vec<D>, typename T = hn::TFromD<D>>
HWY_INLINE void CellMoments(D d, V lower, V upper, V& mean, V& variance, V& log_prob) {
  using namespace cell_detail;
  const V one = hn::Set(d, T{1}), far = hn::Set(d, Precision<T>::kFar);

  // Mirror the cell so that its centre is not negative: only the upper tail is ever evaluated.
  const auto mirrored = hn::Lt(upper, hn::Neg(lower));
  const V sign = hn::IfThenElseZero(mirrored, hn::SignBit(d));
  const V a = hn::Max(hn::Max(lower, hn::Neg(upper)), hn::Neg(far));
  const V b = hn::Max(upper, hn::Neg(lower));
  if (hn::AllTrue(d, hn::Eq(b, hn::Set(d, std::numeric_limits<T>::infinity())))) {
    HalfLineMoments<kWant>(d, a, mean, variance, log_prob);
    mean = hn::Xor(mean, sign);
    return;
  }

  const V centre = hn::Mul(hn::Add(a, b), hn::Set(d, T{0.5}));
  const V width = hn::Sub(b, a);
  const V fall = hn::Mul(width, centre);
  const V weight = ExpNegative(d, fall);  // phi(b) / phi(a)
  if constexpr (kWant == Want::kMean) {
    mean = WideCellMean(d, a, b, weight, hn::Sub(one, weight));
  } else {
    // 1 - weight, by its series where that would cancel.
    const V drop = hn::IfThenElse(hn::Lt(fall, hn::Set(d, T{1} / 8)),
                                  hn::Mul(fall, Polynomial(d, hn::Neg(fall), Precision<T>::kExpm1)),
                                  hn::Sub(one, weight));
    WideCellMoments<kWant>(d, a, b, weight, drop, mean, variance, log_prob);
  }
  mean = hn::Max(mean, a);  // far out, the mean is the edge itself

  // The mean alone loses one power of the width where the variance loses three.
  constexpr T kNarrow = kWant == Want::kMean ? T{1} / 16 : Precision<T>::kNarrow;
  const auto narrow = hn::Lt(hn::Max(width, fall), hn::Set(d, kNarrow));
  if (!hn::AllFalse(d, narrow)) {
    NarrowCell<kWant>(d, narrow, centre, width, mean, variance, log_prob);
  }
  mean = hn::Xor(mean, sign);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
