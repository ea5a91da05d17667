// Interferers as a factor analysis inside the quantized likelihood.
//
// The antennas see Q(H x + A u + w). Here x is the pilots, u is white and Gaussian with a value for
// each interferer, and A is unknown like H. Expectation propagation turns each cell into a Gaussian
// observation. On those, EM alternates between the posterior of u at each sample and a regression
// on x and u at each antenna. Plain EM would creep along H + A B and along the scale of A, so each
// sweep also regresses u on x and whitens it (parameter expansion; Liu, Rubin and Wu, 1998).
//
// All is in real form, with a unit variance for each rail of u. Matrices over the samples have a
// column for each rail of each antenna.
#pragma once

#include <gnuradio/quantest/core/observed_cells.h>

#include <Eigen/Core>
#include <complex>

#include "channel/likelihood/pilot_design.h"

namespace quantest {

class FactorModel {
 public:
  // An antenna, as a fit for white noise left it.
  struct Antenna {
    const ObservedCells* cells;
    const double* parameters;  // in the order of ChannelOptions
    double rail_noise;
  };

  // Starts without interferers. The frequency offset and the IQ images stay as they were fitted.
  FactorModel(const PilotDesign& design, const ChannelOptions& options,
              const std::vector<Antenna>& antennas, double frequency, bool noise_is_given);

  size_t rank() const { return latent_dims() / rails_; }
  // Adds an interferer, from a guess at its samples, (samples, rails).
  void add_interferer(const Eigen::MatrixXd& guess);
  void fit();

  // The scores of the noiseless values, (samples, rails * antennas). If no interferer is left, they
  // are uncorrelated, with an energy of at most one for each antenna.
  Eigen::MatrixXd whitened_scores() const;
  // For the pilots' presence, with a degree of freedom for each real coefficient of H.
  double pilot_chi_square() const;

  // The noise level over that of the white fit, and the variance of its logarithm.
  double noise_ratio() const { return noise_; }
  double log_noise_variance() const;

  // What the other antennas say of the interference at one. With it as a known dither, that antenna
  // has an ordinary problem in white noise.
  struct Message {
    Eigen::MatrixXd mean;    // (rails, samples)
    double variance;         // about that mean, on a rail
    Eigen::VectorXd factor;  // the antenna's row of A, for samples of unit power
    // The ordinary problem takes the mean as exact. But u has a chance correlation with the pilots,
    // which multiplies its variances by 1 + leakage. The error in A adds to those of the channel.
    double leakage;
    Eigen::VectorXd added_variance;
  };
  Message message_to(size_t antenna) const;
  // The same leakage for a parameter that turns the whole channel, such as the frequency offset.
  double common_leakage() const;

 private:
  size_t latent_dims() const { return regressors_.cols() - known_dims_; }
  size_t num_antennas() const { return antennas_.size(); }
  Eigen::MatrixXd rail_map(size_t column) const;
  Eigen::MatrixXd circular(const Eigen::MatrixXd& gram) const;
  Eigen::MatrixXd information(size_t antenna, const Eigen::ArrayXXd& weights) const;
  Eigen::VectorXd prior_precision() const;
  Eigen::MatrixXd score_covariance() const;

  void update_sites(double step);
  void infer_interference();
  double update_coefficients();
  void expand_parameters();
  double update_noise();

  const std::vector<Antenna> antennas_;
  const size_t samples_, rails_, channel_dims_;
  size_t known_dims_;                            // those of the channel, then of any DC offset
  double pilot_rms_;                             // by which their regressors are divided
  double prior_energy_ = 1, prior_degrees_ = 0;  // the whole channel's energy as a chi-square
  bool are_signs_ = true, noise_is_given_;
  std::vector<std::complex<double>> images_;

  // Each antenna is measured in its `rail_noise`.
  Eigen::MatrixXd regressors_;        // of the I rail, (samples, dims): x, then the mean of u
  Eigen::MatrixXd covariances_;       // of u, (latent dims squared, samples)
  Eigen::MatrixXd coefficients_;      // (dims, antennas): H, then A
  Eigen::MatrixXd variances_;         // of those
  Eigen::MatrixXd weights_;           // what they are for each rail, (dims, rails * antennas)
  Eigen::ArrayXd coefficient_noise_;  // the mean variance that their errors add to a prediction
  double noise_ = 1;

  Eigen::ArrayXXd lower_, upper_, precision_, precision_mean_;  // the cells and their sites
  Eigen::ArrayXXd mean_, variance_;                             // of each noiseless value
  Eigen::ArrayXXd score_, score_variance_;
};

}  // namespace quantest
