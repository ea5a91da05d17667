// Score tests on a solved antenna, for the faults that its model leaves out.
//
// A fault of size e adds e m to the noiseless samples, for a known pattern m. With the slope r and
// the curvature w of each sample's log-likelihood, its score is sum(r m). The score's variance is
// sum(w m^2), less the part that the fitted parameters would absorb (Rao's test).
//
// A fault harms the estimate in two ways. The absorbed part shifts it. The rest acts as more noise,
// which widens the true errors and, behind a coarse ADC, also shrinks the channel.
#pragma once

#include <gnuradio/quantest/channel/channel.h>
#include <gnuradio/quantest/core/fft.h>

#include <Eigen/Core>
#include <complex>

#include "channel/checks/verdict.h"
#include "channel/solver/antenna.h"

namespace quantest {

class FaultTests {
 public:
  struct Solution {
    Regressors slopes;  // of the samples in the antenna's parameters
    Eigen::Ref<const Eigen::VectorXd> mean;
    Eigen::Ref<const Eigen::MatrixXd> covariance;
  };

  FaultTests(const PilotDesign& design, const RadioOptions& radio);

  void begin_frame() { energy_ = 0; }
  void run(Antenna& antenna, const Solution& solution, bool noise_is_given, Verdict& verdict);

 private:
  // Sums over observations, with the signal u and with v = j u: r u, r v, w u^2 and w v^2.
  using Sums = Eigen::Array4f;
  enum { kGainScore, kPhaseScore, kGainInformation, kPhaseInformation };

  struct Score {
    double value, information;
    const double *pattern, *factor;  // their product is m, averaged for each regressor
  };

  void sum_observations(const Antenna& antenna);
  template <typename EntryOf>
  void sum_segments(EntryOf entry_of);
  Evidence test_noise(Antenna& antenna, const Solution& solution);
  Evidence test_patterns(const Score* scores, size_t count, double power_each, bool is_drift,
                         const Solution& solution);
  Evidence test_wander() const;
  Evidence test_tone();

  // The harm of extra noise, as a share of the noise's power, and of a gain that varies.
  double harm_of_noise(double extra) const;
  double harm_of_drift(double extra) const;

  const PilotDesign& design_;
  const RadioOptions radio_;
  const size_t fft_length_;
  const Fft fft_;

  // For the antenna at hand. Signals are in units of its noise.
  double noise_ = 0, signal_power_ = 0, total_weight_ = 0, energy_ = 0, dispersion_ = 1;
  double variance_ = 0, channel_power_ = 0, noise_sensitivity_ = 0;  // summed over the coefficients
  const double* weight_ = nullptr;
  Sums segments_[PilotDesign::kSegments], rails_[2];
  double dc_scores_[2] = {0, 0};

  Aligned<double> signal_, turned_, weight_sums_, product_;  // per regressor
  Aligned<Sums> site_sums_;                                  // per bin or site
  Aligned<float> site_slopes_;
  Aligned<std::complex<float>> residual_, last_residual_, spectrum_;
  Eigen::VectorXd absorbed_, shift_, total_shift_;
};

}  // namespace quantest
