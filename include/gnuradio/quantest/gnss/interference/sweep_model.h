// A swept jammer as one shape that repeats, each time with its own parameters:
//
//   j[n] = gain a(u) exp(i (phase + stretch Phi(u))),   u = (n - centre) / (stretch period)
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>

namespace quantest {

constexpr size_t kShapeBins = 128;
constexpr float kShapeReach = 0.55f;  // the bins cover |u| below this
constexpr size_t kSweepParameters = 4;

// At the centre of each bin; slopes are with respect to u.
struct SweepShape {
  float phase[kShapeBins], slope[kShapeBins], curvature[kShapeBins];
  float amplitude[kShapeBins], amplitude_slope[kShapeBins];
  float noise[kShapeBins];  // the deviation, on one rail, of all that the model leaves
};

struct Sweep {
  double phase, centre, stretch, gain;
};

struct SweepTrain {
  const SweepShape* shape;
  double period;
  const Sweep* sweeps;
  const int64_t* bounds;  // sweep k covers the samples [bounds[k], bounds[k + 1])
  size_t count;
};

// Sums the samples times exp(-i arg j) for each sweep and each group of `group` bins, into `sums`,
// and counts them into `counts`. Both are (sweep, kShapeBins / group), and start at zero.
void dechirp(const SweepTrain& train, const std::complex<float>* samples, size_t group,
             std::complex<float>* sums, float* counts);

// The ADC sees I = Re j + offset[0] and Q = (1 + q_gain) Im j + q_skew Re j + offset[1].
struct Mixer {
  float offset[2], q_gain, q_skew;
};

// Each rail's cell, [lower, upper), as (rail, sample). Equal edges stand for an exact value.
struct RailCells {
  const float *lower, *upper;
  size_t rails, samples;
};

// The log-likelihood's slope, and minus its curvature.
struct Derivatives {
  float slope, information;
};

struct SweepSums {
  float slope[kSweepParameters], information[kSweepParameters][kSweepParameters];
  float misfit, expected_misfit;
};

struct BinSums {
  Derivatives phase, amplitude, log_noise;
  float count, information;
};

struct SweepScores {
  std::complex<float>* score;  // the slope with respect to each sample's mean
  float* information;          // and minus the curvature, on average over the rails
  SweepSums* sweeps;
  BinSums* bins;       // starts at zero
  Derivatives* mixer;  // for each field of Mixer; starts at zero
};

// One E-step over all samples.
void score_sweeps(const SweepTrain& train, const Mixer& mixer, const RailCells& cells,
                  const SweepScores& out);

}  // namespace quantest
