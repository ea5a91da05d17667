// The start of a solve, and the step that every iteration takes.
#include "channel/solver/channel_problem.h"

#include <algorithm>
#include <cmath>

#include "channel/solver/regression.h"
#include "core/small_solve.h"

namespace quantest {
namespace {

// This share of the unquantized information keeps the Hessian invertible on a flat likelihood.
// It shortens the steps there and does not move the optimum.
constexpr double kRidge = 1e-11;

constexpr double kWeakestNoise = 1e-6, kStrongestNoise = 1e3;  // times the input's RMS
constexpr double kLongestNoiseStep = 0.7;                      // in its logarithm
constexpr double kLongestFrequencyStep = 0.25;                 // in cycles over the frame
constexpr double kSettledMisfit = 0.05;
constexpr double kLeastPower = 1e-200;

}  // namespace

ChannelProblem::ChannelProblem(const PilotDesign& design, const ChannelOptions& options,
                               size_t antennas, bool fits_noise)
    : design_(design),
      options_(options),
      size_(options.radio.parameters(design)),
      order_(size_ * options.coupled),
      fits_noise_(fits_noise),
      radio_(design, options.radio),
      fault_tests_(design, options.radio),
      antennas_(antennas),
      groups_(antennas / options.coupled),
      matrix_(order_, order_),
      vector_(order_) {
  if (options.radio.frequency()) search_.emplace(design, options.radio.max_frequency_offset);
  for (auto* values : {&predicted_, &variance_, &weight_, &slope_, &product_}) {
    values->resize(design.stride());
  }
  for (size_t g = 0; g < groups_.size(); ++g) {
    Group& group = groups_[g];
    group.antennas = &antennas_[g * options.coupled];
    for (auto* matrix : {&group.prior, &group.covariance}) matrix->setZero(order_, order_);
    for (auto* matrix : {&group.border, &group.sensitivity}) matrix->setZero(order_, 2);
    for (auto* vector : {&group.mean, &group.step}) vector->setZero(order_);
  }
}

template <typename T>
bool ChannelProblem::load(const T* const* levels, const double* gains, const double* rail_noise) {
  for (size_t a = 0; a < antennas_.size(); ++a) {
    Antenna& antenna = antennas_[a];
    const double* own_gains = gains ? gains + a * design_.observations() : nullptr;
    if (!design_.collect(levels[a], own_gains, histogram_, antenna.sites)) return false;
    antenna.terms.resize(antenna.sites.size);
    antenna.rail_noise = rail_noise ? rail_noise[a] : 0;
  }
  return true;
}

template bool ChannelProblem::load(const float* const*, const double*, const double*);
template bool ChannelProblem::load(const double* const*, const double*, const double*);

void ChannelProblem::solve(double* mean, double* variance, bool* stuck, FrameReport& report,
                           Verdict& verdict) {
  start(verdict);
  const bool converged = options_.method == ChannelMethod::kEm ? run_em()
                         : seeks_peak()                        ? run_newton()
                                                               : run_expectation_propagation();
  if (!converged) verdict.add(kUnconverged);
  report.iterations = std::max(report.iterations, iterations_);
  report.frequency_offset = shared_[kFrequency];
  report.frequency_variance = shared_covariance_(kFrequency, kFrequency);
  report.rail_noise = antennas_[0].rail_noise;
  report.log_noise_variance = shared_covariance_(kLogNoise, kLogNoise);

  for (size_t g = 0; g < groups_.size(); ++g) {
    Group& group = groups_[g];
    VectorXd::Map(mean + g * order_, order_) = group.mean;
    VectorXd::Map(variance + g * order_, order_) =
        group.covariance.diagonal() + group.sensitivity.lazyProduct(shared_covariance_)
                                          .cwiseProduct(group.sensitivity)
                                          .rowwise()
                                          .sum();
    if (refines_prior()) allow_for_prior(group, variance + g * order_, verdict);
    for (size_t a = 0; a < options_.coupled; ++a) check_antenna(group, a, *stuck++, verdict);
    if (options_.prior_precision && prior_distorts(group)) verdict.add(kPrior);
  }
  if (fits_noise_) allow_for_weaker_noise(variance, report, verdict);
  if (seeks_peak() && options_.prior_precision && peak_borders_plateau()) verdict.add(kSaturated);
}

void ChannelProblem::start(Verdict& verdict) {
  iterations_ = 0;
  shared_.setZero();
  shared_step_.setZero();
  shared_covariance_.setZero();
  longest_noise_step_ = kLongestNoiseStep;
  last_noise_step_ = 0;
  for (Antenna& antenna : antennas_) {
    if (options_.radio.dc_offset) antenna.remove_dc(design_.rails());
  }
  if (search_) {
    search_->reset();
    for (const Antenna& antenna : antennas_) search_->add_antenna(antenna.sites.middle.data());
    const FrequencySearch::Peak peak = search_->find_peak();
    if (peak.ambiguous) verdict.add(kAmbiguous);
    radio_.set_frequency(shared_[kFrequency] = peak.frequency);
  }

  const Regressors pilots = radio_.turned_pilots();
  double power = kLeastPower, noise_power = kLeastPower;
  for (Antenna& antenna : antennas_) {
    antenna.fit_linear(design_, pilots, product_);
    verdict.add_detection(design_, antenna.linear.explained, search_ ? search_->trials() : 1);
    power += antenna.linear.power / antennas_.size();
    noise_power += antenna.linear.noise_power / antennas_.size();
  }
  if (fits_noise_) {
    least_log_noise_ = std::log(kWeakestNoise * std::sqrt(power));
    most_log_noise_ = std::log(kStrongestNoise * std::sqrt(power));
    // Quantized samples can fit the pilots exactly, however strong the noise within a cell is.
    if (design_.quantizer()) {
      noise_power = std::max(noise_power, 0.01 * power / std::pow(design_.quantizer()->cells(), 2));
    }
    shared_[kLogNoise] = std::max(std::log(noise_power) / 2, least_log_noise_);
    set_shared(shared_);
  }
  for (Group& group : groups_) start_group(group);
}

// The mean and covariance of the linear fit.
void ChannelProblem::start_group(Group& group) {
  const size_t dims = design_.dims();
  set_prior(group);
  group.mean.setZero();
  group.covariance.setZero();
  for (size_t a = 0, at = 0; a < options_.coupled; ++a, at += size_) {
    const LinearFit& linear = group.antennas[a].linear;
    const double power = std::max(linear.residual_power, std::pow(group.antennas[a].rail_noise, 2));
    group.mean.segment(at, dims) = linear.channel;
    group.covariance.block(at, at, dims, dims) =
        power * MatrixXd::Map(design_.gram_inverse(), dims, dims);
    std::copy_n(linear.dc, design_.rails() * options_.radio.dc_offset,
                group.mean.data() + at + dims);
  }
}

void ChannelProblem::set_shared(const Vector2d& values) {
  if (search_ && values[kFrequency] != shared_[kFrequency])
    radio_.set_frequency(values[kFrequency]);
  shared_ = values;
  if (!fits_noise_) return;
  for (Antenna& antenna : antennas_) antenna.rail_noise = std::exp(values[kLogNoise]);
}

// The gradient and curvature of the log-posterior at the present mean. With `propagate`, they are
// those of its Gaussian stand-in, after one more sweep of expectation propagation.
void ChannelProblem::expand(bool propagate) {
  shared_gradient_.setZero();
  shared_curvature_.setZero();
  if (search_) {  // the largest offset serves as the deviation of a prior
    shared_curvature_(kFrequency, kFrequency) = std::pow(options_.radio.max_frequency_offset, -2);
    shared_gradient_ = -shared_curvature_ * shared_;
  }
  // A prior that is flat in the noise level, not in its logarithm. Where the samples only show that
  // the noise is too weak to reach a threshold, this picks the strongest that they allow.
  if (fits_noise_ && propagate) shared_gradient_[kLogNoise] = 1;
  for (Group& group : groups_) {
    group.precision = group.prior;
    if (!propagate) add_unquantized_information(group, kRidge, group.precision);
    group.gradient.noalias() = -group.prior.lazyProduct(group.mean);
    group.border.setZero();
    for (size_t a = 0; a < options_.coupled; ++a) expand_antenna(group, a, propagate);
  }
}

void ChannelProblem::expand_antenna(Group& group, size_t a, bool propagate) {
  Antenna& antenna = group.antennas[a];
  SiteTerms& terms = antenna.terms;
  const size_t at = a * size_;
  const Regressors slopes = radio_.linearize(&group.mean[at], predicted_.data());
  const double* turning = radio_.frequency_slope();
  if (propagate) {
    predict_variance(slopes, block(group.covariance, a), order_, variance_.data());
    if (fits_noise_ || iterations_ == 1) design_.merge_unanimous(antenna.rail_noise, antenna.sites);
    match_moments(antenna.sites, antenna.rail_noise, predicted_.data(), variance_.data(),
                  group.fraction, options_.radio.any() ? 0.1 : 1e-12, terms);
  } else {
    likelihood_terms(antenna.sites, antenna.rail_noise, predicted_.data(), terms);
  }
  const double* weight = antenna.by_regressor(terms.weight.data(), weight_);
  const double* slope = antenna.by_regressor(terms.slope.data(), slope_);
  if (propagate && design_.has_one_threshold()) weigh_fault_volume(group, a);
  accumulate(slopes, weight, slope, block(group.precision, a), order_, &group.gradient[at]);

  if (search_) {
    shared_gradient_[kFrequency] += sum_of_products(slopes.count, slope, turning);
    shared_curvature_(kFrequency, kFrequency) +=
        sum_of_products(slopes.count, weight, turning, turning, product_.data());
    project(slopes, product_.data(), &group.border(at, kFrequency));
  }
  if (fits_noise_) {
    const NoiseTerms noise = noise_terms(antenna.sites, antenna.rail_noise, terms);
    const double* cross = antenna.by_regressor(terms.cross.data(), product_);
    shared_gradient_[kLogNoise] += noise.score;
    shared_curvature_(kLogNoise, kLogNoise) += noise.information;
    project(slopes, cross, &group.border(at, kLogNoise));
    if (search_) {
      shared_curvature_(kFrequency, kLogNoise) += sum_of_products(slopes.count, cross, turning);
      shared_curvature_(kLogNoise, kFrequency) = shared_curvature_(kFrequency, kLogNoise);
    }
  }
}

// Newton's step from the last expansion. Returns false if the curvature has no inverse.
bool ChannelProblem::find_step(bool with_covariance) {
  const bool shares = shares_parameters();
  Eigen::Matrix2d curvature = shared_curvature_;
  Vector2d gradient = shared_gradient_;
  double misfit = 0;
  for (Group& group : groups_) {
    if (!solve_positive(group.precision.data(), group.gradient.data(), order_, group.step.data(),
                        with_covariance || shares ? group.covariance.data() : nullptr)) {
      group.covariance.setConstant(HUGE_VAL);
      return false;
    }
    if (!shares) continue;
    group.sensitivity.noalias() = -group.covariance.lazyProduct(group.border);
    curvature.noalias() += group.border.transpose().lazyProduct(group.sensitivity);
    misfit += group.gradient.dot(group.step);
    gradient.noalias() -= group.border.transpose().lazyProduct(group.step);
  }
  if (!shares) return true;
  find_shared_step(curvature, gradient, misfit);
  // Under expectation propagation the mean must stay that of the stand-ins, which follow the noise
  // level only in the next sweep.
  Vector2d followed = shared_step_;
  if (!seeks_peak()) {
    followed[kFrequency] -= frequency_per_noise_ * followed[kLogNoise];
    shared_step_[kFrequency] = followed[kFrequency];
    followed[kLogNoise] = 0;
  }
  for (Group& group : groups_) group.step.noalias() += group.sensitivity.lazyProduct(followed);
  return shared_step_.allFinite();
}

// The log-posterior is not concave in these two, so their steps have a longest length.
void ChannelProblem::find_shared_step(const Eigen::Matrix2d& curvature, const Vector2d& gradient,
                                      double misfit) {
  const double frequency_variance = search_ ? 1 / curvature(kFrequency, kFrequency) : 0;
  const double coupling = -curvature(kFrequency, kLogNoise) * frequency_variance;
  frequency_per_noise_ = coupling;
  double noise_step = 0, noise_variance = 0;
  if (fits_noise_) {
    const double information =
        curvature(kLogNoise, kLogNoise) + coupling * curvature(kFrequency, kLogNoise);
    noise_slope_ = gradient[kLogNoise] + coupling * gradient[kFrequency];
    noise_variance = 1 / std::max(information, 1.0);
    noise_step = noise_slope_ * noise_variance;
    // The misfit that the other parameters are about to remove would pass for noise.
    misfit += gradient[kFrequency] * gradient[kFrequency] * frequency_variance;
    const bool is_settled = misfit * noise_variance < kSettledMisfit;
    if (is_settled) {
      const bool turns_back = noise_step * last_noise_step_ < 0;
      longest_noise_step_ = turns_back ? std::abs(last_noise_step_) / 2
                                       : std::min(1.2 * longest_noise_step_, kLongestNoiseStep);
    }
    noise_step = std::clamp(noise_step, -longest_noise_step_, longest_noise_step_);
    shared_distance_ = std::abs(noise_step) / std::sqrt(noise_variance);
    if (is_settled)
      last_noise_step_ = noise_step;
    else
      noise_step = 0;
    const double unbounded = shared_[kLogNoise] + noise_step;
    const double bounded = std::clamp(unbounded, least_log_noise_, most_log_noise_);
    if (bounded != unbounded) {
      noise_step = bounded - shared_[kLogNoise];
      shared_distance_ = std::abs(noise_step);
    }
  }
  const double longest = kLongestFrequencyStep / design_.samples();
  const double frequency_step = gradient[kFrequency] * frequency_variance + coupling * noise_step;
  shared_step_ = {std::clamp(frequency_step, -longest, longest), noise_step};
  if (search_) {
    shared_distance_ = std::max(fits_noise_ * shared_distance_,
                                std::abs(frequency_step) / std::sqrt(frequency_variance));
  }
  shared_covariance_ << frequency_variance + coupling * coupling * noise_variance,
      coupling * noise_variance, coupling * noise_variance, noise_variance;
}

double ChannelProblem::slope_along_step() const {
  double slope = shared_gradient_.dot(shared_step_);
  for (const Group& group : groups_) slope += group.gradient.dot(group.step);
  return slope;
}

void ChannelProblem::add_unquantized_information(const Group& group, double share,
                                                 MatrixXd& to) const {
  const size_t dims = design_.dims();
  for (size_t a = 0; a < options_.coupled; ++a) {
    const double noise = group.antennas[a].rail_noise;
    to.block(a * size_, a * size_, dims, dims) +=
        share / (noise * noise) * MatrixXd::Map(design_.gram(), dims, dims);
  }
}

}  // namespace quantest
