// Where the sweeps lie: their period by lag products, and each one by its dechirped samples.
#include <gnuradio/quantest/core/aligned.h>

#include <algorithm>
#include <cmath>

#include "gnss/interference/sweep_loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/sweep_search.cc"
#include <hwy/foreach_target.h>

#include "gnss/interference/sweep_phase-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

static_assert(kShapeGroups % kLanes == 0);

std::vector<std::complex<double>> LagProductSums(const Complex* samples, size_t count,
                                                 size_t length, double cycles) {
  Aligned<float> cos(length + kLanes), sin(length + kLanes);
  std::complex<double> turn = 1, all_turns, total;
  const std::complex<double> step = std::polar(1.0, -2 * M_PI * cycles);
  for (size_t n = 0; n < length; ++n, turn *= step) {
    cos[n] = turn.real(), sin[n] = turn.imag(), all_turns += turn;
  }
  std::vector<std::complex<double>> sums((count - 1) / length);
  Vec total_real = hn::Zero(d), total_imag = total_real;
  for (size_t k = 0; k < sums.size(); ++k) {
    Vec real = hn::Zero(d), imag = real, a, b, next_a, next_b;
    for (size_t n = 0, at = k * length; n < length; n += kLanes, at += kLanes) {
      LoadComplex(samples + at, count - at, a, b);
      LoadComplex(samples + at + 1, count - at - 1, next_a, next_b);
      const auto counted = hn::FirstN(d, std::min(length - n, kLanes));
      const Vec p = hn::IfThenElseZero(counted, hn::MulAdd(next_a, a, hn::Mul(next_b, b)));
      const Vec q = hn::IfThenElseZero(counted, hn::MulSub(next_b, a, hn::Mul(next_a, b)));
      const Vec c = hn::Load(d, &cos[n]), s = hn::Load(d, &sin[n]);
      real = hn::MulAdd(p, c, hn::NegMulAdd(q, s, real));
      imag = hn::MulAdd(p, s, hn::MulAdd(q, c, imag));
      total_real = hn::Add(total_real, p), total_imag = hn::Add(total_imag, q);
    }
    sums[k] = {Total(d, real), Total(d, imag)};
  }
  total = {Total(d, total_real), Total(d, total_imag)};
  for (auto& sum : sums) sum -= total * all_turns / static_cast<double>(sums.size() * length);
  return sums;
}

// Each lane walks through one group, so that no sum runs across lanes.
void Dechirp(const SweepTrain& train, const Sweep& sweep, Complex* sums, float* counts) {
  if (sweep.first == sweep.end) return void(std::fill_n(sums, kShapeGroups, Complex{}));
  const float length = sweep.stretch * train.period, centre = sweep.centre - sweep.first;
  const float* rails = reinterpret_cast<const float*>(train.samples + sweep.first);
  const Vec zero = hn::Zero(d), one = hn::Set(d, 1), size = hn::Set(d, sweep.end - sweep.first);
  const auto start_of = [&](size_t first_group) HWY_ATTR {
    const Vec group = hn::Iota(d, first_group);
    const Vec start = hn::MulAdd(group, hn::Set(d, kGroupWidth * length),
                                 hn::Set(d, centre - kShapeReach * length));
    const Vec inner = hn::IfThenZeroElse(hn::Eq(group, zero), hn::Ceil(start));
    return hn::IfThenElse(hn::Eq(group, hn::Set(d, kShapeGroups)), size,
                          hn::Clamp(inner, zero, size));
  };
  for (size_t group = 0; group < kShapeGroups; group += kLanes) {
    const Vec start = start_of(group), end = start_of(group + 1);
    Vec real = zero, imag = zero, cos, sin;
    for (Vec n = start; !hn::AllFalse(d, hn::Lt(n, end)); n = hn::Add(n, one)) {
      const auto counted = hn::Lt(n, end);
      const auto index = hn::ShiftLeft<1>(hn::ConvertTo(DI(), hn::IfThenElseZero(counted, n)));
      const Vec a = hn::IfThenElseZero(counted, hn::GatherIndex(d, rails, index));
      const Vec b = hn::IfThenElseZero(counted, hn::GatherIndex(d, rails + 1, index));
      const Vec u = Place(hn::Sub(n, hn::Set(d, centre)), 1 / length);
      CosSin(hn::Mul(Polynomial(d, u, train.shape.phase), hn::Set(d, length)), cos, sin);
      real = hn::MulAdd(a, cos, hn::MulAdd(b, sin, real));
      imag = hn::MulAdd(b, cos, hn::NegMulAdd(a, sin, imag));
    }
    hn::StoreInterleaved2(real, imag, d, reinterpret_cast<float*>(sums + group));
    hn::StoreU(hn::Add(hn::LoadU(d, counts + group), hn::Sub(end, start)), d, counts + group);
  }
}

void MoveSweep(const SweepTrain& train, double shift, const float* weights, Sweep& sweep,
               Complex* sums) {
  const float length = sweep.stretch * train.period;
  const auto turn = [&](size_t group, Vec cos, Vec sin) HWY_ATTR {
    Vec real, imag;
    LoadComplex(sums + group, kLanes, real, imag);
    Multiply(real, imag, cos, sin);
    hn::StoreInterleaved2(real, imag, d, reinterpret_cast<float*>(sums + group));
    const Vec weight = hn::LoadU(d, weights + group);
    return Complex(Total(d, hn::Mul(real, weight)), Total(d, hn::Mul(imag, weight)));
  };
  Complex total;
  for (size_t group = 0; group < kShapeGroups; group += kLanes) {
    // Phi(u) - Phi(u - shift / length), by the slope midway.
    const Vec u = hn::MulSub(hn::Iota(d, group + 0.5f), hn::Set(d, kGroupWidth),
                             hn::Set(d, kShapeReach + shift / 2 / length));
    Vec cos, sin;
    CosSin(hn::Mul(Polynomial(d, u, train.shape.slope), hn::Set(d, shift)), cos, sin);
    total += turn(group, cos, sin);
  }
  sweep.centre += shift, sweep.phase = std::arg(total);
  total /= std::sqrt(std::norm(total) + 1e-20f);
  for (size_t group = 0; group < kShapeGroups; group += kLanes) {
    turn(group, hn::Set(d, total.real()), hn::Set(d, -total.imag()));
  }
}

// With so few inputs, a product with the DFT's matrix is quicker than a padded FFT. Each positive
// frequency shares its four sums with the negative one.
float StrongestTurn(const Complex* sums, const float* weights) {
  constexpr size_t kHalf = kTurnRates / 2;
  static const auto dft = [] {
    Aligned<float> table(2 * kShapeGroups * kHalf);
    for (size_t i = 0; i < kShapeGroups * kHalf; ++i) {
      const double angle = 2 * M_PI / kTurnRates * (i / kHalf) * (i % kHalf);
      table[i] = std::cos(angle), table[i + table.size() / 2] = std::sin(angle);
    }
    return table;
  }();
  Complex weighted[kShapeGroups];
  for (size_t g = 0; g < kShapeGroups; ++g) weighted[g] = sums[g] * weights[g];
  Vec peak = hn::Zero(d), rate = peak;
  for (size_t k = 0; k < kHalf; k += kLanes) {
    Vec ac = hn::Zero(d), as = ac, bc = ac, bs = ac;
    for (size_t g = 0; g < kShapeGroups; ++g) {
      const Vec a = hn::Set(d, weighted[g].real()), b = hn::Set(d, weighted[g].imag());
      const Vec c = hn::Load(d, &dft[g * kHalf + k]);
      const Vec s = hn::Load(d, &dft[(g + kShapeGroups) * kHalf + k]);
      ac = hn::MulAdd(a, c, ac), as = hn::MulAdd(a, s, as);
      bc = hn::MulAdd(b, c, bc), bs = hn::MulAdd(b, s, bs);
    }
    const Vec even = hn::MulAdd(ac, ac, hn::MulAdd(as, as, hn::MulAdd(bc, bc, hn::Mul(bs, bs))));
    const Vec odd = hn::MulSub(ac, bs, hn::Mul(bc, as));
    const Vec power = hn::MulAdd(hn::Abs(odd), hn::Set(d, 2), even);
    rate = hn::IfThenElse(hn::Gt(power, peak), hn::CopySign(hn::Iota(d, k), odd), rate);
    peak = hn::Max(power, peak);
  }
  const auto is_peak = hn::Eq(peak, hn::MaxOfLanes(d, peak));
  rate = hn::MinOfLanes(d, hn::IfThenElse(is_peak, rate, hn::Set(d, kHalf)));
  return hn::GetLane(rate) / kTurnRates;
}

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(LagProductSums);
HWY_EXPORT(Dechirp);
HWY_EXPORT(MoveSweep);
HWY_EXPORT(StrongestTurn);

std::vector<std::complex<double>> lag_product_sums(const std::complex<float>* samples, size_t count,
                                                   size_t length, double cycles) {
  return HWY_DYNAMIC_DISPATCH(LagProductSums)(samples, count, length, cycles);
}

void dechirp(const SweepTrain& train, const Sweep& sweep, std::complex<float>* sums,
             float* counts) {
  HWY_DYNAMIC_DISPATCH(Dechirp)(train, sweep, sums, counts);
}

void move_sweep(const SweepTrain& train, double shift, const float* weights, Sweep& sweep,
                std::complex<float>* sums) {
  HWY_DYNAMIC_DISPATCH(MoveSweep)(train, shift, weights, sweep, sums);
}

float strongest_turn(const std::complex<float>* sums, const float* weights) {
  return HWY_DYNAMIC_DISPATCH(StrongestTurn)(sums, weights);
}

}  // namespace quantest
#endif
