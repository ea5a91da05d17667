// Linear regression on quantized Gaussian observations: the channel estimators' solver.
#pragma once

#include <gnuradio/quantest/channel/causes.h>
#include <gnuradio/quantest/core/quantizer.h>
#include <gnuradio/quantest/core/worker_pool.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

namespace quantest {

enum class ChannelMethod { kEm, kPosteriorMode, kPosteriorMean };

// Which faults of the radio are fitted.
struct RadioOptions {
  double max_frequency_offset = 0;  // cycles a sample
  bool dc_offset = false, iq_image = false;

  bool frequency() const { return max_frequency_offset > 0; }
  bool any() const { return frequency() || dc_offset || iq_image; }
};

struct ChannelOptions {
  ChannelMethod method;
  std::vector<std::optional<Quantizer>> quantizers;  // one for all antennas, or one for each
  RadioOptions radio;
  size_t rails, dims;                   // of a sample, and real coefficients of an antenna
  size_t coupled;                       // antennas that the prior couples; they are one problem
  std::vector<double> prior_precision;  // square, of order coupled * dims; empty for none
  bool scale_prior;                     // to each antenna's received power
  int max_iterations;
  double tolerance;  // on the last step, in standard deviations
  size_t threads;
  size_t max_interferers;

  // An antenna's real parameters are its coefficients, then its DC offset, then its image.
  size_t parameters() const { return dims + radio.dc_offset * rails + radio.iq_image * 2; }
  bool has_prior() const { return !prior_precision.empty(); }
  bool seeks_mean() const { return method == ChannelMethod::kPosteriorMean; }
  const Quantizer* quantizer(size_t antenna) const {
    const auto& own = quantizers[antenna % quantizers.size()];
    return own ? &*own : nullptr;
  }
};

struct AntennaReport {
  bool stuck;
  double inflation;  // of the channel's variance, by noise that is correlated in time
};

struct FrameReport {
  int32_t iterations, interferers;
  uint32_t causes;     // a sum of Cause values
  bool invalid_level;  // a sample was none of the quantizer's levels, so nothing was solved
  double frequency_offset, frequency_variance;
  double rail_noise, log_noise_variance;  // if estimated
};

template <typename T>
struct ChannelBatch {
  size_t frames, antennas;
  const T* const* levels;    // (frames, antennas), each pointing to the observations
  const double* gains;       // an AGC's, (frames, antennas, gains_each), or null
  size_t gains_each;         // one, or one for each sample
  const double* rail_noise;  // (frames, antennas), or null to estimate one level a frame

  // Any of these may be null.
  const double* dither = nullptr;  // known; (antennas, observations), the same in every frame
  // A Gaussian prior for each antenna of each frame, which replaces that of the options.
  const double* prior_mean = nullptr;       // (frames, antennas, dims)
  const double* prior_precision = nullptr;  // (frames, antennas, dims, dims)
};

struct ChannelResults {
  double *mean, *variance;  // (frames, antennas, parameters)
  AntennaReport* antennas;  // (frames, antennas)
  FrameReport* reports;     // (frames)
  double* covariance;       // of the channel, (frames, antennas, dims, dims); it may be null
  double* interference;     // zeros, of the shape (frames, antennas, max_interferers * rails)
};

class PilotDesign;
class FrameEstimator;

// Keeps its pilots, its work space and its threads from call to call.
class ChannelSolver {
 public:
  // `regressors` is (observations, dims), row by row, with I and Q in turn if there are two rails.
  ChannelSolver(ChannelOptions options, const double* regressors, size_t observations);
  ~ChannelSolver();

  void set_pilots(const double* regressors, size_t observations);
  const ChannelOptions& options() const { return options_; }
  size_t observations() const;

  template <typename T>
  void solve(const ChannelBatch<T>& batch, const ChannelResults& results);

 private:
  const ChannelOptions options_;
  std::unique_ptr<const PilotDesign> design_;
  std::vector<std::unique_ptr<FrameEstimator>> estimators_;  // one for each thread
  WorkerPool workers_;
  std::mutex mutex_;
};

}  // namespace quantest
