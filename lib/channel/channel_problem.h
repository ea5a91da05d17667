// The antennas that must be solved together, and the Gaussian that stands for their posterior.
//
// Each antenna has its own parameters, and a prior may couple those of a group of antennas. All of
// them share two more, where those are fitted: the frequency offset and the log of the noise level.
// The information is then block-diagonal with a border, so a step costs one solve for each group
// and one 2x2 solve on the Schur complement.
#pragma once

#include <gnuradio/quantest/channel/channel.h>

#include <Eigen/Core>

#include "channel/likelihood/likelihood.h"
#include "channel/priors/prior.h"
#include "channel/solvers/linear_fit.h"

namespace quantest {

enum Shared { kFrequency, kLogNoise };

struct Antenna {
  ObservedCells cells;
  MidpointSums sums;
  LinearFit linear;
  double rail_noise = 0;                                           // zero until it is known
  const double *prior_mean = nullptr, *prior_precision = nullptr;  // if the frame brought them
};

struct Group {
  Antenna* antennas;
  Eigen::MatrixXd prior;                  // a precision
  Eigen::MatrixXd precision, covariance;  // for fixed shared parameters
  Eigen::MatrixX2d border;                // the mixed information with the shared parameters
  Eigen::MatrixX2d sensitivity;           // how the mean follows them
  Eigen::VectorXd prior_mean, mean, score, step, origin;
  double prior_information;  // on the log of a learnt prior's precision; otherwise zero
  double damping = 1;        // the share of a sweep's update that is taken
};

class ChannelProblem {
 public:
  // The shared parameters' problem, with every group's mean following them.
  struct Reduced {
    Eigen::Matrix2d information;
    Eigen::Vector2d score;
    double decrement;  // of the groups' own steps: their squares, in standard deviations
  };

  ChannelProblem(const PilotDesign& design, const ChannelOptions& options, size_t num_antennas,
                 bool fits_noise);

  // Puts the mean and covariance at the antennas' linear fits.
  void start(double frequency);
  void set_shared(const Eigen::Vector2d& values);

  // The score and information of the log-posterior at the present mean, or of its Gaussian
  // approximation. `variances` are those of each antenna's predictions, for kUniformVariance.
  void expand(Pass::Kind kind, const double* variances = nullptr);
  // Sets each group's Newton step for fixed shared parameters. Returns nothing if there is none.
  std::optional<Reduced> eliminate_groups(bool with_covariance);

  Point point(const Group& group, size_t antenna) const;
  double slope_along_step() const;
  void add_unquantized_information(const Group& group, double share, Eigen::MatrixXd& to) const;
  bool shares_parameters() const { return fits_noise || options.radio.frequency(); }
  auto gram() const { return Eigen::MatrixXd::Map(design.gram(), options.dims, options.dims); }

  const PilotDesign& design;
  const ChannelOptions& options;
  const size_t size, order;  // real parameters of an antenna, and of a group
  const std::vector<std::unique_ptr<const Prior>> priors;
  Likelihood* likelihood = nullptr;
  bool fits_noise;
  int iterations = 0;

  std::vector<Antenna> antennas;
  std::vector<Group> groups;
  Eigen::Vector2d shared, shared_score, shared_step;
  Eigen::Matrix2d shared_information, shared_covariance;
  double least_log_noise = 0, most_log_noise = 0;

 private:
  Expansion expansion_;
};

}  // namespace quantest
