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
  double noise_factor = 1;         // of one antenna; see BeamStatistics
  std::vector<double> epochs_s{};  // of each path, or none; see PathReplica
};

// A path's parameters, in this order. Its direction cosines come last.
enum PathParameter { kGainRe, kGainIm, kDelay, kDoppler, kDirection };

// Slowly changing properties of the beam that points at a path. A noise factor is
// sum_f N(f) S(f) / sum_f S(f): the noise's spectrum N, which is 1 for white noise, weighted by a
// replica's spectrum S. It scales the variances that white noise would give.
struct BeamStatistics {
  double gain_noise_factor;   // for the waveform
  double delay_noise_factor;  // for its derivative
  double sidelobe;            // the highest one's power, relative to the main lobe's
};

// Each antenna's correlation with the first path, in noise deviations: what the paths explain and
// what is left over.
struct Signature {
  std::vector<std::complex<double>> explained, residual;
};

// The strongest path comes first. Gains are in deviations of a rail's noise.
struct PathFit {
  size_t paths() const { return parameters.size() / each; }
  const double* row(size_t path) const { return &parameters[path * each]; }
  std::complex<double> gain(size_t path) const { return {row(path)[kGainRe], row(path)[kGainIm]}; }
  double white(size_t p, size_t q) const { return white_covariance[p * parameters.size() + q]; }

  size_t each;                           // parameters of a path
  std::vector<double> parameters;        // (path, parameter)
  std::vector<double> white_covariance;  // of all the parameters, if the noise is white
  // For each path, the log-likelihood that is then lost if the others must do without it.
  std::vector<double> white_llrs;
  ArraySignal signal;
  Signature signature;
  std::vector<bool> in_use;
  std::vector<double> information;  // each antenna's mean curvature under the signal
  int passes;
  bool converged;
  double noise_factor;                // at first that of the options
  std::vector<BeamStatistics> beams;  // the caller measures these
};

struct PathFitter {
  // Maximum likelihood from `start`, whose gains are ignored. The first path should be the
  // strongest, since it decides the segments and their signs. A lone segment has +1.
  PathFit fit(const ArraySamples& samples, const std::vector<double>& start);

  ArrayCorrelator correlator;
  ArrayResponse response;
  PathFitOptions options;
};

}  // namespace quantest
