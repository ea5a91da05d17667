// Linear regression on quantized Gaussian observations: the channel estimators' solver.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/quantizer.h>

#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// The observations of one antenna, with equal ones merged: site s stands for count[s]
// observations of regressor[s] that fell in [lower[s], upper[s]). Padded with empty sites.
struct Sites {
  size_t size = 0;
  bool one_per_regressor = false;  // regressor[s] == s
  bool constant = false;           // every observation is in the same cell
  std::vector<int32_t> regressor;
  Aligned<double> lower, upper, count;
  // Set by merge_unanimous: how far each edge was moved in, and the noise variance.
  Aligned<double> margin, noise_variance;
};

// The real regressors of a frame of pilots, stored once for each distinct vector.
class PilotDesign {
 public:
  static constexpr size_t kPadding = 32;  // doubles in the widest SIMD vector

  // `regressors` is (observations, dims), row by row.
  PilotDesign(const double* regressors, size_t observations, size_t dims, Quantizer quantizer);

  size_t observations() const { return index_.size(); }
  size_t dims() const { return dims_; }
  size_t distinct() const { return distinct_; }
  size_t stride() const { return stride_; }
  const double* columns() const { return columns_.data(); }  // (dims, stride), zero-padded
  const double* repeats() const { return repeats_.data(); }  // observations of each regressor
  // What `values`, one for each regressor, give for an observation: negated if it was mirrored.
  double signed_value(const double* values, size_t observation) const {
    return mirror_[observation] ? -values[index_[observation]] : values[index_[observation]];
  }
  bool is_silent(int32_t regressor) const { return regressor == silent_; }  // all zeros
  const Quantizer& quantizer() const { return quantizer_; }

  // `gains`, if given, multiplied the observations before the ADC. `histogram` is scratch.
  void collect(const int32_t* cells, const double* gains, std::vector<int32_t>& histogram,
               Sites& sites) const;

  // Expectation propagation grows overconfident on many copies of one wide cell. But c samples
  // are all above an edge exactly when the least of them is. So where all the observations of a
  // regressor agree, this replaces them by one whose noise is that of the extreme of c draws.
  void merge_unanimous(double rail_noise, Sites& sites) const;

 private:
  struct Extreme {
    double mean = 0, std = 1;  // of the largest of so many standard normal draws
  };
  static Extreme extreme_of(double draws);

  // Under a symmetric quantizer, -x seen in a cell is x seen in the mirrored cell.
  int32_t folded(size_t observation, int32_t cell) const {
    const int32_t mirror = mirror_[observation];
    return (cell ^ mirror) + (mirror & static_cast<int32_t>(quantizer_.cells()));
  }

  Quantizer quantizer_;
  size_t dims_, distinct_ = 0, stride_ = 0;
  int32_t silent_ = -1;
  Aligned<double> columns_, repeats_;
  std::vector<Extreme> extremes_;        // per regressor
  std::vector<int32_t> first_bin_;       // per observation, of cell 0; empty unless counting pays
  std::vector<int32_t> index_, mirror_;  // per observation: its regressor, and -1 if negated
};

enum class ChannelMethod { kEm, kNewton, kExpectationPropagation };

struct ChannelOptions {
  ChannelMethod method;
  size_t antennas;                // how many the prior couples; they are solved as one problem
  const double* prior_precision;  // square, of order antennas * dims; null for none
  int max_iterations;
  size_t threads;
  double tolerance;  // on the last step, in standard deviations
};

// How the solve went for one antenna; z is the noise over its deviation.
struct AntennaReport {
  int32_t iterations;
  bool foreign;  // a sample was none of the quantizer's levels, so nothing was solved
  bool converged;
  bool saturated;
  bool stuck;           // every sample is in one cell, and the estimate does not explain that
  bool misfit;          // too many samples lie on one side of zero, or the prior contradicts them
  double noise_score;   // the slope of the log-likelihood in log(noise_std)
  double excess_power;  // the mean of E[z^2] - 1 over
  double terms;         // so many observations
};

// `levels` points to each antenna's observations and is (problems, antennas), like `rail_noise`
// and `reports`. The optional `gains` are (problems, antennas, observations), and `mean` and
// `variance` (problems, antennas, dims).
template <typename T>
void solve_channels(const PilotDesign& design, const ChannelOptions& options, size_t problems,
                    const T* const* levels, const double* gains, const double* rail_noise,
                    double* mean, double* variance, AntennaReport* reports);

}  // namespace quantest
