// The antennas that must be solved together, and the work space to do so frame after frame.
//
// Each antenna has its own parameters, and a prior may couple those of a group of antennas. All of
// them share two more, where those are fitted: the frequency offset and the log of the noise level.
// The curvature is then block-diagonal with a border, so a step costs one solve for each group and
// one 2x2 solve on the Schur complement.
#pragma once

#include <gnuradio/quantest/channel/channel.h>

#include <Eigen/Core>
#include <optional>

#include "channel/checks/fault_tests.h"
#include "channel/checks/verdict.h"
#include "channel/radio/frequency_search.h"
#include "channel/radio/radio_model.h"
#include "channel/solver/antenna.h"

namespace quantest {

class ChannelProblem {
 public:
  ChannelProblem(const PilotDesign& design, const ChannelOptions& options, size_t antennas,
                 bool fits_noise);

  void begin_frame() { fault_tests_.begin_frame(); }

  // Returns false if a sample is none of the quantizer's levels.
  template <typename T>
  bool load(const T* const* levels, const double* gains, const double* rail_noise);

  // Writes the antennas' results, and adds to the frame's report and verdict.
  void solve(double* mean, double* variance, bool* stuck, FrameReport& report, Verdict& verdict);

 private:
  using MatrixXd = Eigen::MatrixXd;
  using VectorXd = Eigen::VectorXd;
  using Vector2d = Eigen::Vector2d;
  enum Shared { kFrequency, kLogNoise };

  struct Group {
    Antenna* antennas;
    MatrixXd prior;                  // a precision
    MatrixXd precision, covariance;  // for fixed shared parameters
    Eigen::MatrixX2d border;         // the mixed curvature with the shared parameters
    Eigen::MatrixX2d sensitivity;    // how the mean follows them
    VectorXd mean, gradient, step, origin;
    double prior_information = 1;  // on the log of a refined prior's precision

    // The damping of expectation propagation.
    double fraction, last_change;
    VectorXd last_step;
    MatrixXd last_precision, last_growth;
  };

  // channel_problem.cc
  void start(Verdict& verdict);
  void start_group(Group& group);
  void set_shared(const Vector2d& values);
  void expand(bool propagate);
  void expand_antenna(Group& group, size_t antenna, bool propagate);
  bool find_step(bool with_covariance);
  void find_shared_step(const Eigen::Matrix2d& curvature, const Vector2d& gradient, double misfit);
  void add_unquantized_information(const Group& group, double share, MatrixXd& to) const;
  double slope_along_step() const;
  double* block(MatrixXd& matrix, size_t antenna) const {
    return &matrix(antenna * size_, antenna * size_);
  }
  bool shares_parameters() const { return fits_noise_ || options_.radio.frequency(); }
  bool seeks_peak() const { return options_.method != ChannelMethod::kExpectationPropagation; }

  // priors.cc
  void set_prior(Group& group) const;
  bool refines_prior() const {
    return options_.scale_prior && design_.has_one_threshold() && !seeks_peak();
  }
  double refine_prior(Group& group);
  void allow_for_prior(const Group& group, double* variance, Verdict& verdict);
  void weigh_fault_volume(Group& group, size_t antenna);

  // iterations.cc
  bool run_em();
  bool run_newton();
  bool run_expectation_propagation();
  double damp(Group& group);

  // checks/posterior_checks.cc. These may overwrite the solution, so they come after it is written.
  void check_antenna(Group& group, size_t antenna, bool& stuck, Verdict& verdict);
  bool prior_distorts(Group& group);
  bool peak_borders_plateau();
  double chance_of_noise_plateau();
  void allow_for_weaker_noise(double* variance, FrameReport& report, Verdict& verdict);

  const PilotDesign& design_;
  const ChannelOptions& options_;
  const size_t size_, order_;  // real parameters of an antenna, and of a group
  bool fits_noise_;
  RadioModel radio_;
  std::optional<FrequencySearch> search_;
  FaultTests fault_tests_;
  std::vector<Antenna> antennas_;
  std::vector<Group> groups_;
  int iterations_ = 0;

  Vector2d shared_, shared_gradient_, shared_step_;
  Eigen::Matrix2d shared_curvature_, shared_covariance_;
  double least_log_noise_ = 0, most_log_noise_ = 0, longest_noise_step_ = 0, last_noise_step_ = 0;
  double noise_slope_ = 0;  // of the log-posterior, with everything else following the noise
  double frequency_per_noise_ = 0;
  double shared_distance_ = 0;  // still to go, in standard deviations

  std::vector<int32_t> histogram_;
  Aligned<double> predicted_, variance_, weight_, slope_, product_;  // per regressor
  MatrixXd matrix_;
  VectorXd vector_;
};

}  // namespace quantest
