#include "gnss/interference/sweep_loops.h"

#include <gnuradio/quantest/core/aligned.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/sweep_loops.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"
#include "core/phasor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

using Complex = std::complex<float>;
using DI = hn::RebindToSigned<D>;

constexpr D d;
constexpr size_t kLanes = hn::MaxLanes(d);
static_assert(kShapeGroups % kLanes == 0);
constexpr size_t kBatch = 128;  // samples that go through each stage of the E-step together
constexpr float kBinWidth = 2 * kShapeReach / kShapeBins;
constexpr float kOutlier = 3.5f;  // deviations, beyond which a score grows no more (Huber's rule)
constexpr float kFarEdge = 4;     // deviations, beyond which an edge moves the score by under 2e-4

HWY_INLINE void LoadComplex(const Complex* from, size_t remaining, Vec& real, Vec& imag) {
  const float* rails = reinterpret_cast<const float*>(from);
  if (HWY_LIKELY(remaining >= kLanes)) return hn::LoadInterleaved2(d, rails, real, imag);
  float padded[2 * kLanes] = {};
  std::copy_n(rails, 2 * remaining, padded);
  hn::LoadInterleaved2(d, padded, real, imag);
}

// To within 1e-5, by Taylor's series on half of the angle.
HWY_INLINE void CosSin(Vec angle, Vec& cos, Vec& sin) {
  constexpr float kSin[] = {1.0f / 362880, -1.0f / 5040, 1.0f / 120, -1.0f / 6, 1};
  constexpr float kCos[] = {-1.0f / 3628800, 1.0f / 40320, -1.0f / 720, 1.0f / 24, -0.5f, 1};
  const Vec cycles = hn::Mul(angle, hn::Set(d, 0.5 / M_PI));
  const Vec half = hn::Mul(hn::Sub(cycles, hn::Round(cycles)), hn::Set(d, M_PI));
  const Vec square = hn::Mul(half, half), s = hn::Mul(half, Polynomial(d, square, kSin));
  cos = hn::NegMulAdd(hn::Add(s, s), s, hn::Set(d, 1));
  sin = hn::Mul(hn::Add(s, s), Polynomial(d, square, kCos));
}

// The polynomials grow fast beyond the bins, so u stops just outside them.
HWY_INLINE Vec Place(Vec from_centre, float per_length) {
  const Vec limit = hn::Set(d, 1.1f * kShapeReach);
  return hn::Clamp(hn::Mul(from_centre, hn::Set(d, per_length)), hn::Neg(limit), limit);
}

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

// One vector of samples on its way through the E-step. Its stages are loops of their own, since
// the CPU overlaps short chains of dependent operations but not one long chain.
struct Lanes {
  hn::Vec<DI> bin;
  Vec u, phase, cos, sin, shape, rise, per_noise;
  Vec lower[2], upper[2];  // each rail's cell, in deviations from the model
  Vec noise[2], known[2];  // the mean of the noise in it, and one less its variance
};

HWY_INLINE void Synthesize(const SweepTrain& train, const Sweep& sweep, bool is_flat, int64_t n,
                           Lanes& x) {
  const SweepShape& shape = train.shape;
  const float length = sweep.stretch * train.period;
  x.u = Place(hn::Iota(d, static_cast<float>(n - sweep.centre)), 1 / length);
  const Vec place = hn::MulAdd(x.u, hn::Set(d, 1 / kBinWidth), hn::Set(d, kShapeBins / 2));
  x.bin = hn::Clamp(hn::ConvertTo(DI(), place), hn::Zero(DI()), hn::Set(DI(), kShapeBins - 1));
  x.per_noise = hn::GatherIndex(d, shape.per_noise, x.bin);
  x.rise = hn::Zero(d), x.shape = hn::Set(d, shape.amplitude[0]);
  if (!is_flat) {
    const Vec offset = hn::MulSub(hn::Sub(place, hn::ConvertTo(d, x.bin)), hn::Set(d, kBinWidth),
                                  hn::Set(d, kBinWidth / 2));
    x.rise = hn::GatherIndex(d, shape.amplitude_slope, x.bin);
    x.shape = hn::MulAdd(x.rise, offset, hn::GatherIndex(d, shape.amplitude, x.bin));
  }
  x.phase = Polynomial(d, x.u, shape.phase);
  CosSin(hn::MulAdd(x.phase, hn::Set(d, length), hn::Set(d, sweep.phase)), x.cos, x.sin);
}

// The ADC has few edges, so comparing with each is quicker than storing every sample's cell.
HWY_INLINE void FindCells(const SweepTrain& train, const Sweep& sweep, const BlockCells& cells,
                          int64_t n, Lanes& x) {
  const Mixer& mixer = cells.mixer;
  const Vec amplitude = hn::Mul(x.shape, hn::Set(d, sweep.gain));
  const Vec q =
      hn::MulAdd(x.sin, hn::Set(d, 1 + mixer.q_gain), hn::Mul(x.cos, hn::Set(d, mixer.q_skew)));
  const auto counted = hn::FirstN(d, std::min<size_t>(sweep.end - n, kLanes));
  Vec values[2];
  LoadComplex(train.samples + n, train.count - n, values[0], values[1]);
  for (size_t rail = 0; rail < cells.rails; ++rail) {
    const std::vector<float>& edges = cells.edges[rail];
    Vec lower = hn::Set(d, edges[0]), upper = hn::Set(d, edges[1]);
    for (size_t k = 1; k + 1 < edges.size(); ++k) {
      const auto above = hn::Ge(values[rail], hn::Set(d, edges[k]));
      lower = hn::IfThenElse(above, hn::Set(d, edges[k]), lower);
      upper = hn::IfThenElse(above, hn::Set(d, edges[k + 1]), upper);
    }
    const Vec mean = hn::MulAdd(amplitude, rail ? q : x.cos, hn::Set(d, mixer.offset[rail]));
    x.lower[rail] = hn::Mul(hn::Sub(lower, mean), x.per_noise);
    // A lane beyond the sweep gets a cell of the cheap kind.
    x.upper[rail] =
        hn::IfThenElse(counted, hn::Mul(hn::Sub(upper, mean), x.per_noise), hn::Set(d, INFINITY));
  }
}

// A cell narrower than the noise needs only the first term of its series. Under a strong jammer
// most cells are so wide that only the nearer edge counts, which is cheap as well.
HWY_INLINE void NoiseMoments(Vec lower, Vec upper, Vec& mean, Vec& known) {
  const Vec one = hn::Set(d, 1), width = hn::Sub(upper, lower);
  const auto narrow = hn::Lt(width, one);
  const Vec near = hn::Max(lower, hn::Neg(upper)), far = hn::Max(upper, hn::Neg(lower));
  const auto one_sided = hn::Or(narrow, hn::Gt(far, hn::Set(d, kFarEdge)));
  const Vec edge = hn::Max(near, hn::Set(d, -6));  // or the sums would run into denormals
  Vec variance, unused;
  if (hn::AllTrue(d, one_sided)) {
    HalfLineMoments<Want::kVariance>(d, edge, mean, variance, unused);
  } else {
    CellMoments<Want::kVariance>(d, edge, hn::IfThenElse(one_sided, hn::Set(d, INFINITY), far),
                                 mean, variance, unused);
  }
  mean = hn::IfThenElse(hn::Lt(upper, hn::Neg(lower)), hn::Neg(mean), mean);
  known = hn::Sub(one, variance);
  if (hn::AllFalse(d, narrow)) return;
  known = hn::IfThenElse(narrow, hn::NegMulAdd(width, hn::Mul(width, hn::Set(d, 1.0f / 12)), one),
                         known);
  mean = hn::IfThenElse(narrow, hn::Mul(hn::MulAdd(width, hn::Set(d, 0.5f), lower), known), mean);
}

struct VectorDerivatives {
  Vec slope = hn::Zero(d), information = hn::Zero(d);

  HWY_INLINE VectorDerivatives() {}

  // For a parameter that moves the mean by `change`.
  HWY_INLINE void add(Vec change, Vec score, Vec curvature) {
    slope = hn::MulAdd(change, score, slope);
    information = hn::MulAdd(hn::Mul(change, change), curvature, information);
  }
};

// The likelihood's slope and minus its curvature, in the mean of each rail.
struct Scores {
  Vec slope[2], curvature[2];
};

HWY_INLINE Scores Score(const Lanes& x, size_t rails, size_t left) {
  const Vec limit = hn::Set(d, kOutlier);
  const Vec per_noise = hn::IfThenElseZero(hn::FirstN(d, left), x.per_noise);
  Scores s{{hn::Zero(d), hn::Zero(d)}, {hn::Zero(d), hn::Zero(d)}};
  for (size_t rail = 0; rail < 2; ++rail) {
    if (rail == rails) break;
    const Vec weight = hn::Div(hn::Mul(limit, per_noise), hn::Max(hn::Abs(x.noise[rail]), limit));
    s.slope[rail] = hn::Mul(x.noise[rail], weight);
    s.curvature[rail] = hn::Mul(hn::Mul(x.known[rail], per_noise), weight);
  }
  return s;
}

struct VectorSweepSums {
  static constexpr size_t P = kSweepParameters;
  Vec slopes[P], informations[P][P];

  HWY_INLINE VectorSweepSums() {
    for (size_t i = 0; i < P; ++i) {
      slopes[i] = hn::Zero(d);
      for (size_t j = 0; j < P; ++j) informations[i][j] = hn::Zero(d);
    }
  }

  HWY_INLINE void add(const SweepTrain& train, const Sweep& sweep, const Lanes& x,
                      const Scores& s) {
    // How the centre and the stretch move the jammer across its phasor, and along it.
    const Vec amplitude = hn::Mul(x.shape, hn::Set(d, sweep.gain));
    const Vec slope = Polynomial(d, x.u, train.shape.slope);
    const Vec per_period = hn::Set(d, 1 / train.period);
    const Vec centre_phase = hn::Neg(slope);
    const Vec stretch_phase = hn::Mul(hn::NegMulAdd(x.u, slope, x.phase), hn::Set(d, train.period));
    const Vec fall = hn::Mul(x.rise, hn::Set(d, -sweep.gain / sweep.stretch));
    for (size_t rail = 0; rail < 2; ++rail) {
      const Vec along = rail ? x.sin : x.cos, fallen = hn::Mul(along, fall);
      const Vec across = hn::Mul(amplitude, rail ? x.cos : hn::Neg(x.sin));
      const Vec changes[P] = {across, hn::MulAdd(across, centre_phase, hn::Mul(fallen, per_period)),
                              hn::MulAdd(across, stretch_phase, hn::Mul(fallen, x.u)),
                              hn::Mul(along, x.shape)};
      for (size_t i = 0; i < P; ++i) {
        slopes[i] = hn::MulAdd(changes[i], s.slope[rail], slopes[i]);
        const Vec weighted = hn::Mul(changes[i], s.curvature[rail]);
        for (size_t j = 0; j <= i; ++j) {
          informations[i][j] = hn::MulAdd(weighted, changes[j], informations[i][j]);
        }
      }
    }
  }

  HWY_INLINE void write(SweepSums& sums) const {
    for (size_t i = 0; i < P; ++i) {
      sums.slope[i] = Total(d, slopes[i]);
      for (size_t j = 0; j <= i; ++j) sums.information[j][i] = Total(d, informations[i][j]);
    }
  }
};

void AddShapeSums(const Lanes* batch, size_t count, size_t rails, float gain, ShapeSums& sums) {
  VectorDerivatives of_mixer[4];
  const Vec one = hn::Set(d, 1), limit = hn::Set(d, kOutlier);
  for (size_t n = 0; n < count; n += kLanes) {
    const Lanes& x = batch[n / kLanes];
    const size_t left = std::min(count - n, kLanes);
    const Scores s = Score(x, rails, left);
    VectorDerivatives of_phase, of_amplitude, of_noise;
    for (size_t rail = 0; rail < rails; ++rail) {
      const Vec along = hn::Mul(rail ? x.sin : x.cos, hn::Set(d, gain));
      const Vec across = hn::Mul(hn::Mul(x.shape, hn::Set(d, gain)), rail ? x.cos : hn::Neg(x.sin));
      const Vec noise = hn::Min(hn::Abs(x.noise[rail]), limit);
      of_phase.add(across, s.slope[rail], s.curvature[rail]);
      of_amplitude.add(along, s.slope[rail], s.curvature[rail]);
      // The information is the slope's mean square.
      of_noise.add(hn::MulSub(noise, noise, x.known[rail]), one, one);
      of_mixer[rail].add(one, s.slope[rail], s.curvature[rail]);
      if (rail) {
        of_mixer[2].add(hn::Mul(along, x.shape), s.slope[rail], s.curvature[rail]);
        of_mixer[3].add(across, s.slope[rail], s.curvature[rail]);
      }
    }
    HWY_ALIGN float first[4 * kLanes], second[4 * kLanes];
    HWY_ALIGN int32_t bins[kLanes];
    hn::StoreInterleaved4(of_phase.slope, of_phase.information, of_amplitude.slope,
                          of_amplitude.information, d, first);
    hn::StoreInterleaved4(of_noise.slope, of_noise.information, hn::Set(d, rails),
                          hn::Add(s.curvature[0], s.curvature[1]), d, second);
    hn::Store(x.bin, DI(), bins);
    for (size_t lane = 0; lane < left; ++lane) {
      float* bin = reinterpret_cast<float*>(&sums.bins[bins[lane]]);
      for (size_t i = 0; i < 4; ++i)
        bin[i] += first[4 * lane + i], bin[i + 4] += second[4 * lane + i];
    }
  }
  for (size_t i = 0; i < 4; ++i) {
    sums.mixer[i].slope += Total(d, of_mixer[i].slope);
    sums.mixer[i].information += Total(d, of_mixer[i].information);
  }
}

float ScoreSweep(const SweepTrain train, const Sweep sweep, const BlockCells& cells,
                 const SweepOutputs& out) {
  Lanes batch[kBatch / kLanes];
  VectorSweepSums of_sweep;
  Vec information = hn::Zero(d);
  for (int64_t first = sweep.first; first < sweep.end; first += kBatch) {
    const size_t count = std::min<size_t>(sweep.end - first, kBatch);
    const size_t vectors = hwy::DivCeil(count, kLanes);
    for (size_t k = 0; k < vectors; ++k)
      Synthesize(train, sweep, cells.is_flat, first + k * kLanes, batch[k]);
    for (size_t k = 0; k < vectors; ++k) {
      FindCells(train, sweep, cells, first + k * kLanes, batch[k]);
    }
    for (size_t rail = 0; rail < cells.rails; ++rail) {
      for (Lanes* x = batch; x < batch + vectors; ++x) {
        NoiseMoments(x->lower[rail], x->upper[rail], x->noise[rail], x->known[rail]);
      }
    }
    for (size_t k = 0; k < vectors; ++k) {
      const size_t left = std::min(count - k * kLanes, kLanes);
      const Scores s = Score(batch[k], cells.rails, left);
      information = hn::Add(information, hn::Add(s.curvature[0], s.curvature[1]));
      if (out.sweep) of_sweep.add(train, sweep, batch[k], s);
      if (out.score) {
        // The next sweep overwrites what a whole vector spills.
        const size_t n = first + k * kLanes;
        float last[2 * kLanes], *rails = reinterpret_cast<float*>(out.score + n);
        hn::StoreInterleaved2(s.slope[0], s.slope[1], d, n + kLanes <= train.count ? rails : last);
        if (n + kLanes > train.count) std::copy_n(last, 2 * left, rails);
      }
    }
    if (out.shape) AddShapeSums(batch, count, cells.rails, sweep.gain, *out.shape);
  }
  if (out.sweep) of_sweep.write(*out.sweep);
  return Total(d, information);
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
HWY_EXPORT(ScoreSweep);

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

float score_sweep(const SweepTrain& train, const Sweep& sweep, const BlockCells& cells,
                  const SweepOutputs& out) {
  return HWY_DYNAMIC_DISPATCH(ScoreSweep)(train, sweep, cells, out);
}

}  // namespace quantest
#endif
