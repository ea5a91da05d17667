// Linear regression on quantized Gaussian observations: the channel estimators' solver.
#pragma once

#include <gnuradio/quantest/channel/causes.h>
#include <gnuradio/quantest/channel/pilot_design.h>

#include <cstddef>
#include <cstdint>

namespace quantest {

enum class ChannelMethod { kEm, kNewton, kExpectationPropagation };

// Which faults of the radio are fitted. Any of them needs a design without merged regressors.
struct RadioOptions {
  double max_frequency_offset = 0;  // cycles a sample
  bool dc_offset = false, iq_image = false;

  bool frequency() const { return max_frequency_offset > 0; }
  bool any() const { return frequency() || dc_offset || iq_image; }
  // An antenna's real parameters are its coefficients, then its DC offset, then its image.
  size_t parameters(const PilotDesign& design) const {
    return design.dims() + dc_offset * design.rails() + iq_image * 2;
  }
};

struct ChannelOptions {
  ChannelMethod method;
  size_t coupled;                 // antennas that the prior couples; they are one problem
  const double* prior_precision;  // square, of order coupled * dims; null for none
  bool scale_prior;               // to each antenna's received power
  RadioOptions radio;
  int max_iterations;
  size_t threads;
  double tolerance;  // on the last step, in standard deviations
};

struct FrameReport {
  int32_t iterations;
  uint32_t causes;  // a sum of Cause values
  bool foreign;     // a sample was none of the quantizer's levels, so nothing was solved
  double frequency_offset, frequency_variance;
  double rail_noise, log_noise_variance;  // if estimated
};

template <typename T>
struct ChannelBatch {
  size_t frames, antennas;
  const T* const* levels;    // (frames, antennas), each pointing to the observations
  const double* gains;       // (frames, antennas, observations), or null
  const double* rail_noise;  // (frames, antennas), or null to estimate one level a frame
};

struct ChannelResults {
  double *mean, *variance;  // (frames, antennas, parameters)
  bool* stuck;              // (frames, antennas)
  FrameReport* reports;     // (frames)
};

template <typename T>
void solve_channels(const PilotDesign& design, const ChannelOptions& options,
                    const ChannelBatch<T>& batch, const ChannelResults& results);

}  // namespace quantest
