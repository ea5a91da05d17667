#pragma once

#include <gnuradio/quantest/arrays/array_correlator.h>

namespace quantest {

// Antenna m answers a wave with the direction cosines k by gains[m] exp(j phases(m, :) . k).
struct ArrayResponse {
  size_t axes;                 // 0 to 3; with 3, k has unit length
  std::vector<double> phases;  // (antenna, axis), about the middle of the array
  std::vector<std::complex<double>> gains{};
  // (antenna, antenna), by which the samples were multiplied to null jammers; or empty.
  std::vector<std::complex<double>> whitener{};
};

// Each path has its own Doppler shift, or all share one, or each keeps that of its start.
enum class Doppler { kEach, kCommon, kKnown };

struct PathFitOptions {
  Doppler doppler;
  double tolerance;  // stop after a step shorter than this many standard deviations
  int max_passes;
  double transition_penalty = 0;   // the log-likelihood that a change of sign costs
  std::vector<double> epochs_s{};  // of each path, or none; see PathReplica
};

// A path's parameters, in this order. Its direction cosines come last.
enum PathParameter { kGainRe, kGainIm, kDelay, kDoppler, kDirection };

// Second-order figures take the noise to be white.
struct PathFit {
  std::vector<double> parameters;  // (path, parameter)
  std::vector<double> covariance;  // of all the parameters
  // For each path, the log-likelihood that is lost if the others must do without it.
  std::vector<double> llrs;
  ArraySignal signal;
  // Each antenna's correlation with the first path, in noise deviations: what the paths explain
  // and what is left over.
  std::vector<std::complex<double>> explained, residual;
  std::vector<double> information;  // each antenna's mean curvature under the signal
  int passes;
  bool converged;
};

struct PathFitter {
  // Maximum likelihood from `start`, whose gains are ignored. The first path should be the
  // strongest, since it decides the sign of each segment between `bounds`. A lone segment has +1.
  PathFit fit(const ArraySamples& samples, const std::vector<double>& start,
              const std::vector<size_t>& bounds);

  ArrayCorrelator correlator;
  ArrayResponse response;
  PathFitOptions options;
};

}  // namespace quantest
