#pragma once

#include <gnuradio/quantest/channel/channel.h>

#include <Eigen/Core>

#include "channel/site_terms.h"

namespace quantest {

// The antennas that one prior couples, and the work space to solve them frame after frame.
class ChannelProblem {
 public:
  ChannelProblem(const PilotDesign& design, const ChannelOptions& options);

  // Returns false if a sample is none of the quantizer's levels.
  template <typename T>
  bool load(const T* const* levels, const double* gains, const double* rail_noise);
  void solve(double* mean, double* variance, AntennaReport* reports);

 private:
  using MatrixXd = Eigen::MatrixXd;
  using VectorXd = Eigen::VectorXd;

  struct Antenna {
    Sites sites;
    std::vector<int32_t> cells;
    const double* gains = nullptr;
    double rail_noise = 0;
    Aligned<double> weight, pull;  // per site
    SiteSums sums{};
  };

  bool run_em();
  bool run_newton();
  bool run_expectation_propagation();

  void expand_log_posterior(const VectorXd& at);
  void add_sites(size_t antenna);
  void add_unquantized_information(double share, MatrixXd& to) const;
  bool solve_system(const MatrixXd& matrix, VectorXd& solution, MatrixXd* inverse = nullptr) const;
  double* block(MatrixXd& matrix, size_t antenna) const {
    return &matrix(antenna * dims_, antenna * dims_);
  }

  // The checks on a solution. They may overwrite the work space, but not the mean or covariance.
  void diagnose(size_t antenna, AntennaReport& report);
  bool is_lopsided(size_t antenna);
  bool prior_distorts();
  bool peak_borders_plateau();

  const PilotDesign& design_;
  const ChannelOptions& options_;
  const size_t dims_, order_;
  std::vector<Antenna> antennas_;
  std::vector<int32_t> histogram_;
  Aligned<double> predicted_, variance_, weight_, pull_;  // per regressor
  MatrixXd gram_, prior_, prior_covariance_, precision_, covariance_, em_inverse_;
  MatrixXd last_precision_, growth_, last_growth_;
  VectorXd mean_, pulled_, step_, last_step_, trial_;
  int iterations_ = 0;
};

}  // namespace quantest
