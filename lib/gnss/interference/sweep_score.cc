// The E-step over one sweep, and its sums for the sweep's parameters and the shape's.
#include <algorithm>
#include <cmath>

#include "gnss/interference/sweep_loops.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/sweep_score.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"
#include "gnss/interference/sweep_phase-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr size_t kBatch = 128;  // samples that go through each stage of the E-step together
constexpr float kBinWidth = 2 * kShapeReach / kShapeBins;
constexpr float kOutlier = 3.5f;  // deviations, beyond which a score grows no more (Huber's rule)
constexpr float kFarEdge = 4;     // deviations, beyond which an edge moves the score by under 2e-4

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

HWY_EXPORT(ScoreSweep);

float score_sweep(const SweepTrain& train, const Sweep& sweep, const BlockCells& cells,
                  const SweepOutputs& out) {
  return HWY_DYNAMIC_DISPATCH(ScoreSweep)(train, sweep, cells, out);
}

}  // namespace quantest
#endif
