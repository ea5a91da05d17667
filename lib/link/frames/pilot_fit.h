// The second stage of the frame search: the least-squares fit of the pilots to one window.
#pragma once

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/frame_search.h>

#include <Eigen/Core>

namespace quantest {

// Each antenna's window is fitted by a constant and by the delayed pilots at one frequency offset.
// A "share" is the part of an antenna's power, less its mean, that the pilots explain.
class PilotFit {
 public:
  PilotFit(const FrameSearchPlan& plan, double frequency_step);

  // These two set what the others work on.
  void load(const std::vector<const std::complex<float>*>& rows);
  void tune(double frequency);
  // Replaces the loaded antennas by their principal components. An interferer then fills one of
  // them, and the sum of the shares is Pillai's trace.
  void decorrelate();

  // The sum of the antennas' shares.
  double share();
  // For each antenna, in the samples' own units: the energy, and the part that the pilots explain.
  void energies(std::vector<double>& total, std::vector<double>& explained);
  // The log-likelihood of the fit against noise alone, for independent antennas.
  double log_likelihood();
  // Signal over noise and distortion, averaged over the antennas.
  double snr_db();
  bool is_detected();  // follows `decorrelate`
  // Tunes to the peak of a parabola around the guess, and returns that frequency. Its points lie
  // `spacing` of the scan's steps apart.
  double refine_frequency(double guess, double spacing);

 private:
  Eigen::ArrayXd fit();
  double variance_inflation(const Eigen::VectorXcf& signal, const Eigen::VectorXcf& residual);
  Eigen::ArrayXf periodogram(const Eigen::VectorXcf& samples);

  Eigen::Index length_, group_size_;
  double max_frequency_, frequency_step_, threshold_;
  Eigen::MatrixXcf basis_;        // (time, coefficient)
  Eigen::MatrixXcf window_;       // (time, antenna), with zero mean and unit energy
  std::vector<double> energies_;  // of the window as it came
  Eigen::VectorXcf phasor_;       // what undoes the frequency offset
  Eigen::VectorXcf dc_leak_;      // the coefficients that a constant of unit energy would get
  Eigen::VectorXcf derotated_;
  Eigen::MatrixXcf coefficients_;
  Aligned<std::complex<float>> padded_, spectrum_;
  Fft fft_;
};

}  // namespace quantest
