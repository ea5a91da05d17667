#include <gnuradio/quantest/gnss/interference/sweep_model.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/sweep_model.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr size_t kMaxLanes = 16;
constexpr float kBinWidth = 2 * kShapeReach / kShapeBins;
constexpr float kOutlier = 3.5f;  // deviations, beyond which a score grows no more (Huber's rule)

using D = hn::CappedTag<float, kMaxLanes>;
using DI = hn::RebindToSigned<D>;
using Vec = hn::Vec<D>;

// The model on one vector of samples.
struct Waveform {
  hn::Vec<DI> bin;
  Vec u, offset;  // the latter from the bin's centre
  Vec phase, slope, cos, sin;
};

HWY_INLINE Waveform Evaluate(const SweepTrain& train, const Sweep& sweep, int64_t first) {
  const D d;
  const SweepShape& shape = *train.shape;
  Waveform w;
  w.u = hn::Mul(hn::Iota(d, static_cast<float>(first - sweep.centre)),
                hn::Set(d, 1 / (sweep.stretch * train.period)));
  w.u = hn::Clamp(w.u, hn::Set(d, -1.0f), hn::Set(d, 1.0f));
  const Vec place = hn::MulAdd(w.u, hn::Set(d, 1 / kBinWidth), hn::Set(d, kShapeBins / 2));
  w.bin = hn::Clamp(hn::ConvertTo(DI(), place), hn::Zero(DI()), hn::Set(DI(), kShapeBins - 1));
  w.offset = hn::MulSub(hn::Sub(place, hn::ConvertTo(d, w.bin)), hn::Set(d, kBinWidth),
                        hn::Set(d, kBinWidth / 2));
  const Vec slope = hn::GatherIndex(d, shape.slope, w.bin);
  w.slope = hn::MulAdd(hn::GatherIndex(d, shape.curvature, w.bin), w.offset, slope);
  w.phase = hn::MulAdd(hn::Mul(hn::Add(slope, w.slope), hn::Set(d, 0.5f)), w.offset,
                       hn::GatherIndex(d, shape.phase, w.bin));
  const double start = sweep.phase - 2 * M_PI * std::floor(sweep.phase / (2 * M_PI));
  const Vec angle = hn::MulAdd(w.phase, hn::Set(d, sweep.stretch), hn::Set(d, start));
  w.cos = hn::Cos(d, angle);
  w.sin = hn::Sin(d, angle);
  return w;
}

void Dechirp(const SweepTrain& train, const std::complex<float>* samples, size_t group,
             std::complex<float>* sums, float* counts) {
  const D d;
  const int64_t lanes = hn::Lanes(d);
  HWY_ALIGN float cos[kMaxLanes], sin[kMaxLanes];
  HWY_ALIGN int32_t bins[kMaxLanes];
  uint8_t group_of[kShapeBins];
  for (size_t bin = 0; bin < kShapeBins; ++bin) group_of[bin] = bin / group;
  for (size_t k = 0; k < train.count; ++k) {
    for (int64_t n = train.bounds[k]; n < train.bounds[k + 1]; n += lanes) {
      const Waveform w = Evaluate(train, train.sweeps[k], n);
      hn::Store(w.cos, d, cos);
      hn::Store(w.sin, d, sin);
      hn::Store(w.bin, DI(), bins);
      for (int64_t lane = 0; lane < std::min(lanes, train.bounds[k + 1] - n); ++lane) {
        const float re = samples[n + lane].real(), im = samples[n + lane].imag();
        const size_t at = group_of[bins[lane]];
        sums[at] += std::complex(re * cos[lane] + im * sin[lane], im * cos[lane] - re * sin[lane]);
        ++counts[at];
      }
    }
    sums += kShapeBins / group;
    counts += kShapeBins / group;
  }
}

// The E-step, for edges in deviations from the mean. A cell narrower than the noise needs only the
// first term of its series.
HWY_INLINE void Moments(Vec lower, Vec upper, Vec& mean, Vec& variance) {
  const D d;
  const Vec one = hn::Set(d, 1.0f), width = hn::Sub(upper, lower);
  const auto narrow = hn::Lt(width, one);
  variance = hn::Mul(hn::Mul(width, width), hn::Set(d, 1.0f / 12));
  mean = hn::Mul(hn::MulAdd(width, hn::Set(d, 0.5f), lower), hn::Sub(one, variance));
  if (hn::AllTrue(d, narrow)) return;
  Vec wide_mean, wide_variance, unused;
  CellMoments<Want::kVariance>(d, hn::IfThenZeroElse(narrow, lower),
                               hn::IfThenElse(narrow, hn::Set(d, 2.0f), upper), wide_mean,
                               wide_variance, unused);
  mean = hn::IfThenElse(narrow, mean, wide_mean);
  variance = hn::IfThenElse(narrow, variance, wide_variance);
}

struct VectorDerivatives {
  Vec slope = hn::Zero(D()), information = hn::Zero(D());

  HWY_INLINE VectorDerivatives() {}

  // For a parameter that moves the mean by `change`.
  HWY_INLINE void add(Vec change, Vec score, Vec curvature) {
    slope = hn::MulAdd(change, score, slope);
    information = hn::MulAdd(hn::Mul(change, change), curvature, information);
  }
};

void ScoreSweep(const SweepTrain& train, size_t k, const Mixer& mixer, const RailCells& cells,
                const SweepScores& out, VectorDerivatives* of_mixer) {
  constexpr size_t P = kSweepParameters;
  const D d;
  const Sweep& sweep = train.sweeps[k];
  const Vec zero = hn::Zero(d), one = hn::Set(d, 1.0f), gain = hn::Set(d, sweep.gain);
  Vec slopes[P], informations[P][P], misfit = zero, expected_misfit = zero;
  for (size_t i = 0; i < P; ++i) {
    slopes[i] = zero;
    for (size_t j = 0; j < P; ++j) informations[i][j] = zero;
  }
  for (int64_t n = train.bounds[k]; n < train.bounds[k + 1]; n += hn::Lanes(d)) {
    const size_t left = std::min<size_t>(train.bounds[k + 1] - n, hn::Lanes(d));
    const Waveform w = Evaluate(train, sweep, n);
    const Vec per_noise = hn::Div(one, hn::GatherIndex(d, train.shape->noise, w.bin));
    const Vec rise = hn::GatherIndex(d, train.shape->amplitude_slope, w.bin);
    const Vec shape = hn::MulAdd(rise, w.offset, hn::GatherIndex(d, train.shape->amplitude, w.bin));
    const Vec amplitude = hn::Mul(gain, shape);

    // How the centre and the stretch move the phase and the amplitude.
    const Vec centre_phase = hn::Mul(w.slope, hn::Set(d, -1 / train.period));
    const Vec stretch_phase = hn::NegMulAdd(w.u, w.slope, w.phase);
    const Vec fall = hn::Mul(rise, hn::Set(d, -sweep.gain / sweep.stretch));
    const Vec centre_amplitude = hn::Mul(fall, hn::Set(d, 1 / train.period));

    VectorDerivatives of_phase, of_amplitude, of_noise;
    Vec scores[2] = {zero, zero}, total_curvature = zero;
    for (size_t rail = 0; rail < cells.rails; ++rail) {
      const Vec along = rail ? w.sin : w.cos;
      const Vec across = hn::Mul(amplitude, rail ? w.cos : hn::Neg(w.sin));
      const Vec value = hn::Mul(amplitude, along);
      Vec mean = hn::Add(value, hn::Set(d, mixer.offset[rail]));
      if (rail) {
        mean = hn::MulAdd(value, hn::Set(d, mixer.q_gain), mean);
        mean = hn::MulAdd(across, hn::Set(d, mixer.q_skew), mean);
      }
      const size_t at = rail * cells.samples + n, readable = cells.samples - n;
      Vec noise, variance;
      Moments(hn::Mul(hn::Sub(LoadUpTo(d, cells.lower + at, readable), mean), per_noise),
              hn::Mul(hn::Sub(LoadUpTo(d, cells.upper + at, readable), mean), per_noise), noise,
              variance);
      const auto counted = hn::FirstN(d, left);
      noise = hn::IfThenElseZero(counted, noise);
      const Vec known = hn::IfThenElseZero(counted, hn::Sub(one, variance));
      const Vec limit = hn::Set(d, kOutlier);
      const Vec trust = hn::Div(limit, hn::Max(hn::Abs(noise), limit));
      noise = hn::Mul(noise, trust);
      const Vec score = scores[rail] = hn::Mul(noise, per_noise);
      const Vec curvature = hn::Mul(hn::Mul(known, trust), hn::Mul(per_noise, per_noise));

      const Vec changes[P] = {across,
                              hn::MulAdd(across, centre_phase, hn::Mul(along, centre_amplitude)),
                              hn::MulAdd(across, stretch_phase, hn::Mul(along, hn::Mul(fall, w.u))),
                              hn::Mul(along, shape)};
      for (size_t i = 0; i < P; ++i) {
        slopes[i] = hn::MulAdd(changes[i], score, slopes[i]);
        const Vec weighted = hn::Mul(changes[i], curvature);
        for (size_t j = 0; j <= i; ++j) {
          informations[i][j] = hn::MulAdd(weighted, changes[j], informations[i][j]);
        }
      }
      of_phase.add(across, score, curvature);
      of_amplitude.add(hn::Mul(along, gain), score, curvature);
      const Vec excess = hn::MulSub(noise, noise, known);
      of_noise.add(excess, one, one);  // the information as the slope's mean square
      of_mixer[rail].add(one, score, curvature);
      if (rail) {
        of_mixer[2].add(value, score, curvature);
        of_mixer[3].add(across, score, curvature);
      }
      misfit = hn::MulAdd(noise, noise, misfit);
      expected_misfit = hn::Add(expected_misfit, known);
      total_curvature = hn::Add(total_curvature, curvature);
    }

    const Vec columns[] = {
        of_phase.slope, of_phase.information, of_amplitude.slope, of_amplitude.information,
        of_noise.slope, of_noise.information, total_curvature,    scores[0],
        scores[1]};
    HWY_ALIGN float rows[9][kMaxLanes];
    HWY_ALIGN int32_t bins[kMaxLanes];
    for (size_t i = 0; i < 9; ++i) hn::Store(columns[i], d, rows[i]);
    hn::Store(w.bin, DI(), bins);
    const float per_rail = 1.0f / cells.rails;
    for (size_t lane = 0; lane < left; ++lane) {
      BinSums& bin = out.bins[bins[lane]];
      bin = {{bin.phase.slope + rows[0][lane], bin.phase.information + rows[1][lane]},
             {bin.amplitude.slope + rows[2][lane], bin.amplitude.information + rows[3][lane]},
             {bin.log_noise.slope + rows[4][lane], bin.log_noise.information + rows[5][lane]},
             bin.count + cells.rails,
             bin.information + rows[6][lane]};
      out.information[n + lane] = rows[6][lane] * per_rail;
      out.score[n + lane] = {rows[7][lane], rows[8][lane]};
    }
  }
  SweepSums& sums = out.sweeps[k];
  for (size_t i = 0; i < P; ++i) {
    sums.slope[i] = Total(d, slopes[i]);
    for (size_t j = 0; j <= i; ++j) {
      sums.information[i][j] = sums.information[j][i] = Total(d, informations[i][j]);
    }
  }
  sums.misfit = Total(d, misfit);
  sums.expected_misfit = Total(d, expected_misfit);
}

void ScoreSweeps(const SweepTrain& train, const Mixer& mixer, const RailCells& cells,
                 const SweepScores& out) {
  VectorDerivatives of_mixer[4];
  for (size_t k = 0; k < train.count; ++k) ScoreSweep(train, k, mixer, cells, out, of_mixer);
  for (size_t i = 0; i < 4; ++i) {
    out.mixer[i] = {Total(D(), of_mixer[i].slope), Total(D(), of_mixer[i].information)};
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Dechirp);
HWY_EXPORT(ScoreSweeps);

void dechirp(const SweepTrain& train, const std::complex<float>* samples, size_t group,
             std::complex<float>* sums, float* counts) {
  HWY_DYNAMIC_DISPATCH(Dechirp)(train, samples, group, sums, counts);
}

void score_sweeps(const SweepTrain& train, const Mixer& mixer, const RailCells& cells,
                  const SweepScores& out) {
  HWY_DYNAMIC_DISPATCH(ScoreSweeps)(train, mixer, cells, out);
}

}  // namespace quantest
#endif
