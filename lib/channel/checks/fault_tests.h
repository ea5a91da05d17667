// Score tests on a solved antenna, for the faults that its model leaves out.
//
// A fault of size e adds e m to the noiseless samples, for a known pattern m. With the slope r and
// the curvature w of each sample's log-likelihood, its score is sum(r m). The score's variance is
// sum(w m^2), less the part that the fitted parameters would absorb (Rao's test).
//
// A fault adds to the estimate's error in two ways. The absorbed part shifts it. The rest acts as
// more noise, which widens the true errors and, behind a coarse ADC, also shrinks the channel.
#pragma once

#include <Eigen/Core>
#include <complex>

#include "channel/checks/noise_spectrum.h"
#include "channel/checks/verdict.h"
#include "channel/likelihood/likelihood.h"

namespace quantest {

// Whether every `step`-th observation from `first` on lies in the same cell.
bool is_constant(const ObservedCells& cells, size_t first, size_t step);
bool has_constant_rail(const ObservedCells& cells, size_t rails);

class FaultTests {
 public:
  FaultTests(const PilotDesign& design, const ChannelOptions& options);

  void begin_frame() { residuals_.energy = 0; }
  // For each antenna in turn, fill these and then run the tests.
  Residuals& next_residuals();
  void run(const Point& solution, const ObservedCells& cells, bool noise_is_given,
           Verdict& verdict);

  // Of the last antenna: its noise's spectrum, and the share of variance that it has beyond a level
  // that was fitted to all antennas.
  const NoiseSpectrum& spectrum() const { return spectrum_; }
  double excess_noise() const { return excess_noise_; }

 private:
  using Sums = Eigen::Array4f;  // by Residuals::Sum

  struct PatternScore {
    Residuals::Pattern pattern;
    double value, information, inflation;
  };

  double absorb(Residuals::Pattern pattern);
  double free_information(const PatternScore& score);
  Evidence test_noise();
  Evidence test_patterns(const PatternScore* scores, size_t count, double power_each,
                         bool is_drift);
  void test_imbalance(const Sums& total, const Sums& difference, Verdict& verdict);
  Evidence test_rails(const PatternScore* scores, double error_per_power);
  Evidence test_wander() const;
  Evidence test_tone() const;
  void test_coherence(Verdict& verdict) const;

  // The excess error from extra noise, as a share of the noise's power, and from a gain that
  // varies.
  double error_from_noise(double extra) const;
  double shrinkage(double extra) const;
  double error_from_drift(double extra) const;

  const PilotDesign& design_;
  const ChannelOptions& options_;

  // For the antenna at hand.
  Residuals residuals_;
  NoiseSpectrum spectrum_;
  Point solution_{};
  bool are_signs_ = false;
  double total_weight_ = 0, dispersion_ = 1, excess_noise_ = 0;
  double variance_ = 0, channel_power_ = 0, noise_sensitivity_ = 0;  // summed over the coefficients
  Sums segments_[PilotDesign::kSegments];

  Aligned<float> last_scores_;
  double last_energy_ = 0, last_expected_energy_ = 0;
  Eigen::VectorXd shift_, total_shift_;
};

}  // namespace quantest
