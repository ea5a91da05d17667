#include <gnuradio/quantest/channel.h>

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "regression.h"
#include "site_terms.h"
#include "small_solve.h"

namespace quantest {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;

// This share of the unquantized information keeps the Hessian invertible on a flat likelihood.
// It shortens the steps there and does not move the optimum.
constexpr double kRidge = 1e-11;
// A prediction whose variance is this many times the noise's is not pinned down by the samples.
constexpr double kUndetermined = 1e3;
// So many deviations from its peak, a log-posterior with less than this share of a Gaussian's
// slope has a plateau that the curvature at the peak does not show. The far probe finds the
// plateau of an outer cell; the near one stays within that of an inner cell.
constexpr struct { double distance, slope; } kProbes[] = {{1, 0.7}, {3, 0.4}};
constexpr size_t kLeastForStuck = 24;  // fewer samples can agree by chance
constexpr double kShortestStep = 1e-18;

struct Antenna {
  Sites sites;
  double rail_noise = 0;
  Aligned<double> weight, pull;  // per site
  SiteSums sums{};
};

// The antennas that one prior couples, and the work space to solve them frame after frame.
class Problem {
 public:
  Problem(const PilotDesign& design, const ChannelOptions& options);

  // Returns false if a sample is none of the quantizer's levels.
  template <typename T>
  bool load(const T* levels, const double* gains, const double* rail_noise);
  void solve(double* mean, double* variance, AntennaReport* reports);

 private:
  bool run_em();
  bool run_newton();
  bool run_expectation_propagation();

  void expand_log_posterior(const VectorXd& at);
  void add_sites(size_t antenna);
  void add_unquantized_information(double share, MatrixXd& to) const;
  bool solve_system(const MatrixXd& matrix, VectorXd& solution, MatrixXd* inverse = nullptr) const;
  bool peak_borders_plateau();
  void diagnose(size_t antenna, AntennaReport& report);
  double* block(MatrixXd& matrix, size_t antenna) const {
    return &matrix(antenna * dims_, antenna * dims_);
  }

  const PilotDesign& design_;
  const ChannelOptions& options_;
  const size_t dims_, order_;
  std::vector<Antenna> antennas_;
  std::vector<int32_t> cells_, histogram_;
  Aligned<double> predicted_, variance_, weight_, pull_;  // per regressor
  MatrixXd gram_, prior_, prior_covariance_, precision_, covariance_, em_inverse_;
  VectorXd mean_, pulled_, step_, last_step_, trial_, last_variance_;
  int iterations_ = 0;
};

Problem::Problem(const PilotDesign& design, const ChannelOptions& options)
    : design_(design),
      options_(options),
      dims_(design.dims()),
      order_(dims_ * options.antennas),
      antennas_(options.antennas),
      cells_(design.observations()) {
  for (auto* values : {&predicted_, &variance_, &weight_, &pull_}) values->resize(design.stride());
  for (Antenna& antenna : antennas_) {
    antenna.weight.resize(design.observations() + PilotDesign::kPadding);
    antenna.pull = antenna.weight;
  }
  for (auto* m : {&prior_, &prior_covariance_, &covariance_}) m->setZero(order_, order_);
  for (auto* v : {&mean_, &pulled_, &step_, &trial_}) v->setZero(order_);
  gram_.setZero(dims_, dims_);
  accumulate(design, design.repeats(), pull_.data(), gram_.data(), dims_, pulled_.data());
  if (options.prior_precision) {
    std::copy_n(options.prior_precision, prior_.size(), prior_.data());
    solve_system(prior_, step_, &prior_covariance_);
  }
}

template <typename T>
bool Problem::load(const T* levels, const double* gains, const double* rail_noise) {
  const size_t count = design_.observations();
  for (size_t a = 0; a < antennas_.size(); ++a) {
    if (!design_.quantizer().find_cells(levels + a * count, count, cells_.data())) return false;
    design_.collect(cells_.data(), gains ? gains + a * count : nullptr, histogram_,
                    antennas_[a].sites);
    antennas_[a].rail_noise = rail_noise[a];
  }
  return true;
}

void Problem::solve(double* mean, double* variance, AntennaReport* reports) {
  mean_.setZero();
  covariance_.setConstant(std::numeric_limits<double>::infinity());
  iterations_ = 0;
  const bool seeks_peak = options_.method != ChannelMethod::kExpectationPropagation;
  bool converged;
  if (seeks_peak) {
    converged = options_.method == ChannelMethod::kEm ? run_em() : run_newton();
    converged &= solve_system(precision_, step_, &covariance_);
  } else {
    converged = run_expectation_propagation();
  }
  VectorXd::Map(mean, order_) = mean_;
  VectorXd::Map(variance, order_) = covariance_.diagonal();
  for (size_t a = 0; a < antennas_.size(); ++a) {
    reports[a] = {};
    reports[a].iterations = iterations_;
    reports[a].converged = converged;
    diagnose(a, reports[a]);
  }
  if (seeks_peak && options_.prior_precision && peak_borders_plateau()) reports->saturated = true;
}

// The paper's iteration, written as a step along the gradient. Its steps are tiny long before
// the optimum, so the distance left is judged by the Newton step instead.
bool Problem::run_em() {
  precision_ = prior_;
  add_unquantized_information(1, precision_);
  em_inverse_.resize(order_, order_);
  if (!solve_system(precision_, step_, &em_inverse_)) return false;
  for (;; ++iterations_) {
    expand_log_posterior(mean_);
    if (!solve_system(precision_, step_)) return false;
    if (std::sqrt(pulled_.dot(step_)) < options_.tolerance) return true;
    if (iterations_ == options_.max_iterations) return false;
    mean_ += em_inverse_.lazyProduct(pulled_);
  }
}

// The log-posterior is concave, so Newton steps that are halved until they gain reach its top. The
// slopes at a step's two ends judge the gain (Hager and Zhang's approximate Wolfe condition),
// which needs no logarithm and, unlike a difference of values, does not drown in rounding.
bool Problem::run_newton() {
  expand_log_posterior(mean_);
  while (iterations_ < options_.max_iterations && solve_system(precision_, step_)) {
    ++iterations_;
    const double decrement = pulled_.dot(step_);  // the step's square, in standard deviations
    if (decrement < options_.tolerance * options_.tolerance) {
      mean_ += step_;
      return true;
    }
    for (double fraction = 1;; fraction /= 2) {
      trial_ = mean_ + fraction * step_;
      expand_log_posterior(trial_);
      if (pulled_.dot(step_) > -decrement / 2) break;
      if (fraction < kShortestStep) return false;
    }
    mean_ = trial_;
  }
  return false;
}

bool Problem::run_expectation_propagation() {
  covariance_ = prior_covariance_;
  for (Antenna& antenna : antennas_) {
    design_.merge_unanimous(antenna.rail_noise, antenna.sites);
    std::fill_n(antenna.weight.begin(), antenna.sites.size + PilotDesign::kPadding, 0);
    std::fill_n(antenna.pull.begin(), antenna.sites.size + PilotDesign::kPadding, 0);
  }
  double fraction = 1, last_change = std::numeric_limits<double>::infinity();
  last_step_.setZero(2 * order_);
  VectorXd move(2 * order_);
  while (iterations_ < options_.max_iterations) {
    ++iterations_;
    precision_ = prior_;
    pulled_.setZero();
    for (size_t a = 0; a < antennas_.size(); ++a) {
      Antenna& antenna = antennas_[a];
      predict(design_, &mean_[a * dims_], predicted_.data());
      predict_variance(design_, block(covariance_, a), order_, variance_.data());
      antenna.sums = match_moments(antenna.sites, predicted_.data(), variance_.data(), fraction,
                                   antenna.weight.data(), antenna.pull.data());
      add_sites(a);
    }
    last_variance_ = covariance_.diagonal();
    if (!solve_system(precision_, trial_, &covariance_)) return false;
    step_ = trial_ - mean_;
    mean_ = trial_;

    const auto variance = covariance_.diagonal().array();
    move << step_.array() / variance.sqrt(),
        (variance - last_variance_.array()) / (variance + last_variance_.array());
    const double change = move.lpNorm<Eigen::Infinity>() / fraction;
    if (change < options_.tolerance) return true;
    // Parallel updates can overshoot, most of all on a site that stands for many observations.
    const bool reversed = move.dot(last_step_) < 0;
    if (reversed && change > 0.5 * last_change)
      fraction = std::max(0.6 * fraction, 0.02);
    else if (!reversed)
      fraction = std::min(1.1 * fraction, 1.0);
    last_step_ = move;
    last_change = change;
  }
  return false;
}

// Leaves the gradient in pulled_ and the curvature in precision_.
void Problem::expand_log_posterior(const VectorXd& at) {
  precision_ = prior_;
  add_unquantized_information(kRidge, precision_);
  pulled_ = -prior_.lazyProduct(at);
  for (size_t a = 0; a < antennas_.size(); ++a) {
    Antenna& antenna = antennas_[a];
    predict(design_, &at[a * dims_], predicted_.data());
    antenna.sums = likelihood_terms(antenna.sites, antenna.rail_noise, predicted_.data(),
                                    antenna.weight.data(), antenna.pull.data());
    add_sites(a);
  }
}

void Problem::add_sites(size_t a) {
  const Antenna& antenna = antennas_[a];
  const double *weight = antenna.weight.data(), *pull = antenna.pull.data();
  if (!antenna.sites.one_per_regressor) {
    std::fill(weight_.begin(), weight_.end(), 0);
    std::fill(pull_.begin(), pull_.end(), 0);
    for (size_t s = 0; s < antenna.sites.size; ++s) {
      weight_[antenna.sites.regressor[s]] += weight[s];
      pull_[antenna.sites.regressor[s]] += pull[s];
    }
    weight = weight_.data();
    pull = pull_.data();
  }
  accumulate(design_, weight, pull, block(precision_, a), order_, &pulled_[a * dims_]);
}

void Problem::add_unquantized_information(double share, MatrixXd& to) const {
  for (size_t a = 0; a < antennas_.size(); ++a) {
    const double noise = antennas_[a].rail_noise;
    to.block(a * dims_, a * dims_, dims_, dims_) += share / (noise * noise) * gram_;
  }
}

bool Problem::solve_system(const MatrixXd& matrix, VectorXd& solution, MatrixXd* inverse) const {
  return solve_positive(matrix.data(), pulled_.data(), order_, solution.data(),
                        inverse ? inverse->data() : nullptr);
}

// Looks from the peak in the direction in which the prior holds the estimate back.
bool Problem::peak_borders_plateau() {
  pulled_ = prior_.lazyProduct(mean_);
  step_ = covariance_.lazyProduct(pulled_);
  const double length = std::sqrt(step_.dot(pulled_));
  if (!(length > 0)) return false;
  step_ /= length;
  return std::any_of(std::begin(kProbes), std::end(kProbes), [&](const auto& probe) {
    trial_ = mean_ + probe.distance * step_;
    expand_log_posterior(trial_);
    return -pulled_.dot(step_) < probe.slope * probe.distance;
  });
}

void Problem::diagnose(size_t a, AntennaReport& report) {
  const Antenna& antenna = antennas_[a];
  const Sites& sites = antenna.sites;
  report.terms = std::reduce(sites.count.begin(), sites.count.begin() + sites.size);
  report.noise_score = antenna.sums.noise_score;
  report.excess_power = antenna.sums.excess_power / report.terms;

  predict(design_, &mean_[a * dims_], predicted_.data());
  // Whether the noiseless estimate lands in every sample's cell, and would if it were larger.
  bool explained = true, unbounded = true;
  for (size_t s = 0; s < sites.size && explained; ++s) {
    if (design_.is_silent(sites.regressor[s])) continue;
    const double predicted = predicted_[sites.regressor[s]];
    explained = sites.lower[s] < predicted && predicted < sites.upper[s];
    unbounded &= std::isinf(predicted > 0 ? sites.upper[s] : sites.lower[s]);
  }
  report.stuck = sites.constant && !explained && design_.observations() >= kLeastForStuck;
  report.saturated = explained && unbounded;
  if (!options_.prior_precision) {
    predict_variance(design_, block(covariance_, a), order_, variance_.data());
    const double widest = *std::max_element(variance_.begin(), variance_.end());
    report.saturated |= !(widest < kUndetermined * antenna.rail_noise * antenna.rail_noise);
  }
}

}  // namespace

template <typename T>
void solve_channels(const PilotDesign& design, const ChannelOptions& options, size_t problems,
                    const T* levels, const double* gains, const double* rail_noise, double* mean,
                    double* variance, AntennaReport* reports) {
  Problem problem(design, options);
  const size_t antennas = options.antennas, order = antennas * design.dims();
  for (size_t p = 0; p < problems; ++p, mean += order, variance += order, reports += antennas) {
    const size_t first = p * antennas * design.observations();
    if (problem.load(levels + first, gains ? gains + first : nullptr, rail_noise + p * antennas)) {
      problem.solve(mean, variance, reports);
      continue;
    }
    std::fill_n(mean, order, std::numeric_limits<double>::quiet_NaN());
    std::copy_n(mean, order, variance);
    AntennaReport foreign{};
    foreign.foreign = true;
    std::fill_n(reports, antennas, foreign);
  }
}

template void solve_channels(const PilotDesign&, const ChannelOptions&, size_t, const float*,
                             const double*, const double*, double*, double*, AntennaReport*);
template void solve_channels(const PilotDesign&, const ChannelOptions&, size_t, const double*,
                             const double*, const double*, double*, double*, AntennaReport*);

}  // namespace quantest
