#include "channel/channel_problem.h"

#include <algorithm>
#include <cmath>

#include "core/small_solve.h"

namespace quantest {
namespace {

using Eigen::MatrixXd;

// This share of the unquantized information keeps the Hessian invertible on a flat likelihood.
// It shortens the steps there and does not move the optimum.
constexpr double kRidge = 1e-11;

constexpr double kWeakestNoise = 1e-6, kStrongestNoise = 1e3;  // times the input's RMS
constexpr double kLeastPower = 1e-200;

}  // namespace

ChannelProblem::ChannelProblem(const PilotDesign& design, const ChannelOptions& options,
                               size_t num_antennas, bool fits_noise)
    : design(design),
      options(options),
      size(options.parameters()),
      order(size * options.coupled),
      priors(make_priors(options)),
      fits_noise(fits_noise),
      antennas(num_antennas),
      groups(num_antennas / options.coupled),
      expansion_(size) {
  for (size_t g = 0; g < groups.size(); ++g) {
    Group& group = groups[g];
    group.antennas = &antennas[g * options.coupled];
    for (auto* matrix : {&group.prior, &group.covariance}) matrix->setZero(order, order);
    for (auto* matrix : {&group.border, &group.sensitivity}) matrix->setZero(order, 2);
    for (auto* vector : {&group.prior_mean, &group.mean, &group.step}) vector->setZero(order);
  }
}

void ChannelProblem::start(double frequency) {
  iterations = 0;
  shared = {frequency, 0};
  shared_step.setZero();
  shared_covariance.setZero();
  if (fits_noise) {
    // Signs know nothing of the scale.
    double power = kLeastPower, noise_power = kLeastPower, count = 0, cells = 0;
    for (const Antenna& antenna : antennas) {
      if (antenna.cells.are_signs()) continue;
      power += antenna.linear.power, noise_power += antenna.linear.noise_power, ++count;
      cells = std::max(cells,
                       antenna.cells.quantizer() ? antenna.cells.quantizer()->cells() : HUGE_VAL);
    }
    power /= count, noise_power /= count;
    least_log_noise = std::log(kWeakestNoise * std::sqrt(power));
    most_log_noise = std::log(kStrongestNoise * std::sqrt(power));
    // Quantized samples can fit the pilots exactly, however strong the noise within a cell is.
    noise_power = std::max(noise_power, 0.01 * power / (cells * cells));
    set_shared({frequency, std::max(std::log(noise_power) / 2, least_log_noise)});
    for (Antenna& antenna : antennas) {
      if (antenna.cells.are_signs())
        antenna.linear.fit(design, antenna.cells, antenna.sums, antenna.rail_noise);
    }
  }
  const size_t dims = options.dims;
  for (Group& group : groups) {
    group.mean.setZero();
    group.prior_mean.setZero();
    group.covariance.setZero();
    group.prior_information = 0;
    for (size_t a = 0, at = 0; a < options.coupled; ++a, at += size) {
      const Antenna& antenna = group.antennas[a];
      const double power = std::max(antenna.linear.residual_power, std::pow(antenna.rail_noise, 2));
      group.mean.segment(at, dims) = antenna.linear.channel;
      group.covariance.block(at, at, dims, dims) =
          power * MatrixXd::Map(design.gram_inverse(), dims, dims);
      std::copy_n(antenna.linear.dc, options.rails * options.radio.dc_offset,
                  group.mean.data() + at + dims);
    }
    for (const auto& prior : priors) prior->start(*this, group);
  }
}

void ChannelProblem::set_shared(const Eigen::Vector2d& values) {
  shared = values;
  if (!fits_noise) return;
  for (Antenna& antenna : antennas) antenna.rail_noise = std::exp(values[kLogNoise]);
}

Point ChannelProblem::point(const Group& group, size_t antenna) const {
  const size_t at = antenna * size;
  return {&group.mean[at], &group.covariance(at, at), &group.prior(at, at),
          order,           shared[kFrequency],        group.antennas[antenna].rail_noise};
}

void ChannelProblem::expand(Pass::Kind kind, const double* variances) {
  const bool seeks_mean = kind != Pass::kPlugIn;
  shared_score.setZero();
  shared_information.setZero();
  if (options.radio.frequency()) {  // the largest offset serves as the deviation of a prior
    shared_information(kFrequency, kFrequency) = std::pow(options.radio.max_frequency_offset, -2);
    shared_score = -shared_information * shared;
  }
  // A prior that is flat in the noise level, not in its logarithm. Where the samples only show that
  // the noise is too weak to reach a threshold, this picks the strongest that they allow.
  if (fits_noise && seeks_mean) shared_score[kLogNoise] = 1;

  const auto score = Eigen::VectorXd::Map(expansion_.score.data(), size + 2);
  const auto information = MatrixXd::Map(expansion_.information.data(), size + 2, size + 2);
  size_t index = 0;
  for (Group& group : groups) {
    group.precision = group.prior;
    if (!seeks_mean) add_unquantized_information(group, kRidge, group.precision);
    group.score.noalias() = group.prior.lazyProduct(group.prior_mean - group.mean);
    for (size_t a = 0, at = 0; a < options.coupled; ++a, at += size, ++index) {
      const Pass pass{kind, fits_noise, variances ? variances[index] : 0, group.damping};
      likelihood->expand(index, point(group, a), pass, expansion_);
      group.score.segment(at, size) += score.head(size);
      group.precision.block(at, at, size, size) += information.topLeftCorner(size, size);
      group.border.middleRows(at, size) = information.topRightCorner(size, 2);
      shared_score += score.tail<2>();
      shared_information += information.bottomRightCorner<2, 2>();
    }
    for (const auto& prior : priors) {
      if (seeks_mean) prior->add_score(*this, group);
    }
  }
  shared_information(kLogNoise, kFrequency) = shared_information(kFrequency, kLogNoise);
}

std::optional<ChannelProblem::Reduced> ChannelProblem::eliminate_groups(bool with_covariance) {
  Reduced reduced{shared_information, shared_score, 0};
  const bool shares = shares_parameters();
  for (Group& group : groups) {
    if (!solve_positive(group.precision.data(), group.score.data(), order, group.step.data(),
                        with_covariance || shares ? group.covariance.data() : nullptr)) {
      group.covariance.setConstant(HUGE_VAL);
      return {};
    }
    if (!shares) continue;
    group.sensitivity.noalias() = -group.covariance.lazyProduct(group.border);
    reduced.information.noalias() += group.border.transpose().lazyProduct(group.sensitivity);
    reduced.score.noalias() -= group.border.transpose().lazyProduct(group.step);
    reduced.decrement += group.score.dot(group.step);
  }
  return reduced;
}

double ChannelProblem::slope_along_step() const {
  double slope = shared_score.dot(shared_step);
  for (const Group& group : groups) slope += group.score.dot(group.step);
  return slope;
}

void ChannelProblem::add_unquantized_information(const Group& group, double share,
                                                 MatrixXd& to) const {
  for (size_t a = 0; a < options.coupled; ++a) {
    const double noise = group.antennas[a].rail_noise;
    to.block(a * size, a * size, options.dims, options.dims) += share / (noise * noise) * gram();
  }
}

}  // namespace quantest
