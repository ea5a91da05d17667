// The three iterations on a channel problem.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <future>
#include <limits>

#include "channel/channel_problem.h"
#include "channel/regression.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

// This share of the unquantized information keeps the Hessian invertible on a flat likelihood.
// It shortens the steps there and does not move the optimum.
constexpr double kRidge = 1e-11;
constexpr double kShortestStep = 1e-18;
constexpr size_t kObservationsPerThread = 1 << 16;  // fewer do not repay starting one

}  // namespace

ChannelProblem::ChannelProblem(const PilotDesign& design, const ChannelOptions& options)
    : design_(design),
      options_(options),
      dims_(design.dims()),
      order_(dims_ * options.antennas),
      antennas_(options.antennas) {
  for (auto* values : {&predicted_, &variance_, &weight_, &pull_}) values->resize(design.stride());
  for (Antenna& antenna : antennas_) {
    antenna.weight.resize(design.observations() + PilotDesign::kPadding);
    antenna.pull = antenna.weight;
    antenna.cells.resize(design.observations());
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
bool ChannelProblem::load(const T* const* levels, const double* gains, const double* rail_noise) {
  const size_t count = design_.observations();
  for (size_t a = 0; a < antennas_.size(); ++a) {
    Antenna& antenna = antennas_[a];
    int32_t* cells = antenna.cells.data();
    if (!design_.quantizer().find_cells(levels[a], count, cells)) return false;
    antenna.gains = gains ? gains + a * count : nullptr;
    antenna.rail_noise = rail_noise[a];
    design_.collect(cells, antenna.gains, histogram_, antenna.sites);
  }
  return true;
}

void ChannelProblem::solve(double* mean, double* variance, AntennaReport* reports) {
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
  if (!options_.prior_precision) return;
  reports->misfit |= prior_distorts();
  reports->saturated |= seeks_peak && peak_borders_plateau();
}

// The paper's iteration, written as a step along the gradient. Its steps are tiny long before
// the optimum, so the distance left is judged by the Newton step instead.
bool ChannelProblem::run_em() {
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
bool ChannelProblem::run_newton() {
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

bool ChannelProblem::run_expectation_propagation() {
  covariance_ = prior_covariance_;
  precision_ = prior_;
  for (Antenna& antenna : antennas_) {
    design_.merge_unanimous(antenna.rail_noise, antenna.sites);
    std::fill_n(antenna.weight.begin(), antenna.sites.size + PilotDesign::kPadding, 0);
    std::fill_n(antenna.pull.begin(), antenna.sites.size + PilotDesign::kPadding, 0);
  }
  double fraction = 1, last_change = std::numeric_limits<double>::infinity();
  last_step_.setZero(order_);
  last_growth_.setZero(order_, order_);
  while (iterations_ < options_.max_iterations) {
    ++iterations_;
    last_precision_ = precision_;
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
    if (!solve_system(precision_, trial_, &covariance_)) return false;
    step_ = trial_ - mean_;
    mean_ = trial_;

    // Changes count in the posterior's own metric, lest a wide direction hide a narrow one.
    trial_.noalias() = precision_.lazyProduct(step_);
    last_precision_ -= precision_;
    growth_.noalias() = covariance_.lazyProduct(last_precision_);
    const auto overlap = [&](const VectorXd& step, const MatrixXd& growth) {
      return trial_.dot(step) + growth_.cwiseProduct(growth.transpose()).sum() / 4;
    };
    const double change = std::sqrt(std::abs(overlap(step_, growth_))) / fraction;
    if (change < options_.tolerance) return true;
    // Parallel updates can overshoot, most of all on a site that stands for many observations.
    if (overlap(last_step_, last_growth_) >= 0) {
      fraction = std::min(1.1 * fraction, 1.0);
    } else if (change > 0.5 * last_change) {
      fraction = std::max(0.6 * fraction, 0.02);
    }
    last_step_ = step_;
    last_growth_ = growth_;
    last_change = change;
  }
  return false;
}

// Leaves the gradient in pulled_ and the curvature in precision_.
void ChannelProblem::expand_log_posterior(const VectorXd& at) {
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

void ChannelProblem::add_sites(size_t a) {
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

void ChannelProblem::add_unquantized_information(double share, MatrixXd& to) const {
  for (size_t a = 0; a < antennas_.size(); ++a) {
    const double noise = antennas_[a].rail_noise;
    to.block(a * dims_, a * dims_, dims_, dims_) += share / (noise * noise) * gram_;
  }
}

bool ChannelProblem::solve_system(const MatrixXd& matrix, VectorXd& solution,
                                  MatrixXd* inverse) const {
  return solve_positive(matrix.data(), pulled_.data(), order_, solution.data(),
                        inverse ? inverse->data() : nullptr);
}

template <typename T>
void solve_channels(const PilotDesign& design, const ChannelOptions& options, size_t problems,
                    const T* const* levels, const double* gains, const double* rail_noise,
                    double* mean, double* variance, AntennaReport* reports) {
  const size_t antennas = options.antennas, order = antennas * design.dims();
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    ChannelProblem problem(design, options);
    for (size_t p = next++; p < problems; p = next++) {
      const size_t row = p * antennas;
      const double* own_gains = gains ? gains + row * design.observations() : nullptr;
      if (problem.load(levels + row, own_gains, rail_noise + row)) {
        problem.solve(mean + p * order, variance + p * order, reports + row);
        continue;
      }
      std::fill_n(mean + p * order, order, std::numeric_limits<double>::quiet_NaN());
      std::fill_n(variance + p * order, order, std::numeric_limits<double>::quiet_NaN());
      AntennaReport foreign{};
      foreign.foreign = true;
      std::fill_n(reports + row, antennas, foreign);
    }
  };
  const size_t worthwhile = problems * antennas * design.observations() / kObservationsPerThread;
  std::vector<std::future<void>> others;
  while (others.size() + 1 < std::min({options.threads, worthwhile, problems})) {
    others.push_back(std::async(std::launch::async, work));
  }
  work();
  for (auto& other : others) other.get();
}

template void solve_channels(const PilotDesign&, const ChannelOptions&, size_t, const float* const*,
                             const double*, const double*, double*, double*, AntennaReport*);
template void solve_channels(const PilotDesign&, const ChannelOptions&, size_t,
                             const double* const*, const double*, const double*, double*, double*,
                             AntennaReport*);

}  // namespace quantest
