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
  // These work on the antennas that are solved together, from this row of the batch on.
  template <typename T>
  bool read(const ChannelBatch<T>& batch, size_t row);
  bool solve(Verdict& verdict);
  void finish(const ChannelResults& results, size_t row, FrameReport& report, Verdict& verdict);

  void load(Precision precision);
  void start();
  bool solve_exactly();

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
};

}  // namespace quantest
