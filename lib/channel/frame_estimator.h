// One thread's way through a frame: read the cells, start, choose a solver, and check the result.
#pragma once

#include "channel/channel_problem.h"
#include "channel/checks/fault_tests.h"
#include "channel/checks/posterior_checks.h"
#include "channel/solvers/solvers.h"

namespace quantest {

class FrameEstimator {
 public:
  FrameEstimator(const PilotDesign& design, const ChannelOptions& options, size_t antennas,
                 bool fits_noise);

  bool suits(size_t antennas, bool fits_noise) const {
    return antennas == antennas_ && fits_noise == problem_.fits_noise;
  }

  template <typename T>
  void estimate(const ChannelBatch<T>& batch, size_t frame, const ChannelResults& results);

 private:
  // These take a batch and results that begin at the frame. The first returns false if a sample is
  // none of the levels.
  template <typename T>
  bool fit_white_noise(const ChannelBatch<T>& batch, const ChannelResults& results,
                       Verdict& verdict);
  template <typename T>
  void fit_interferers(const ChannelBatch<T>& batch, const ChannelResults& results);

  template <typename T>
  bool read(const ChannelBatch<T>& batch, size_t index, Antenna& antenna) const;
  // These work on the antennas that are solved together, from this one on.
  bool solve(Verdict& verdict);
  void finish(const ChannelResults& results, size_t first, Verdict& verdict);
  void widen_variances(const Group& group, size_t a, double excess, double* variance) const;

  void load(Precision precision);
  void start();
  bool solve_exactly();
  bool mode_stands_for_posterior(const double* variance);

  const size_t antennas_;
  ChannelProblem problem_;
  std::unique_ptr<Likelihood> likelihoods_[2];  // by precision, made on first use
  std::optional<FrequencyOffsetSearch> search_;
  FrequencyOffsetSearch::Peak peak_{0, false};
  GuardedStep step_;
  GaussianScoring scoring_;
  ExpectationPropagation propagation_;
  FaultTests fault_tests_;
  PosteriorChecks posterior_checks_;
  // For each antenna: from the noise's spectrum, and from interferers that were taken as known.
  std::vector<Inflation> inflations_;
  std::vector<double> leakages_;
};

}  // namespace quantest
