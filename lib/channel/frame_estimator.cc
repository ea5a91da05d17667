#include "channel/frame_estimator.h"

#include <algorithm>
#include <cmath>
#include <functional>

namespace quantest {

// On fewer regressors, single precision does not repay the second load that a mode needs.
constexpr size_t kLeastForTwoPrecisions = 64;

FrameEstimator::FrameEstimator(const PilotDesign& design, const ChannelOptions& options,
                               size_t antennas, bool fits_noise)
    : antennas_(antennas),
      problem_(design, options,
               fits_noise || options.radio.frequency() ? antennas : options.coupled, fits_noise),
      step_(problem_),
      fault_tests_(design, options),
      posterior_checks_(problem_) {
  if (!options.radio.frequency()) return;
  // The regressors of a coefficient's real part are its pilots, I and Q in turn.
  const Regressors<double> pilots = design.each().pilots<double>(0, 0);
  search_.emplace(reinterpret_cast<const std::complex<double>*>(pilots.columns), pilots.dims / 2,
                  pilots.stride, design.samples(), options.radio.max_frequency_offset);
}

template <typename T>
void FrameEstimator::estimate(const ChannelBatch<T>& batch, size_t frame,
                              const ChannelResults& results) {
  FrameReport& report = results.reports[frame] = {};
  Verdict verdict(antennas_);
  fault_tests_.begin_frame();
  const size_t first = frame * antennas_, size = problem_.size;
  for (size_t row = first; row < first + antennas_; row += problem_.antennas.size()) {
    if (!read(batch, row)) {
      std::fill_n(results.mean + first * size, antennas_ * size, NAN);
      std::fill_n(results.variance + first * size, antennas_ * size, NAN);
      if (const size_t each = problem_.gram().size(); results.covariance)
        std::fill_n(results.covariance + first * each, antennas_ * each, NAN);
      std::fill_n(results.stuck + first, antennas_, false);
      report = {0, kUndetected | kUnconverged, true, NAN, NAN, NAN, NAN};
      return;
    }
    if (!solve(verdict)) verdict.add(kUnconverged);
    finish(results, row, report, verdict);
  }
  report.causes = verdict.causes();
}

template void FrameEstimator::estimate(const ChannelBatch<float>&, size_t, const ChannelResults&);
template void FrameEstimator::estimate(const ChannelBatch<double>&, size_t, const ChannelResults&);

template <typename T>
bool FrameEstimator::read(const ChannelBatch<T>& batch, size_t row) {
  const ChannelOptions& options = problem_.options;
  for (Antenna& antenna : problem_.antennas) {
    const size_t index = row % antennas_, count = problem_.design.observations();
    if (!antenna.cells.read(options.quantizer(index), batch.levels[row], count)) return false;
    if (batch.dither) antenna.cells.set_dither(batch.dither + index * count);
    if (batch.gains) {
      const double *gains = batch.gains + row * batch.gains_each, *end = gains + batch.gains_each;
      const bool is_steady = std::adjacent_find(gains, end, std::not_equal_to()) == end;
      if (std::any_of(gains, is_steady ? gains + 1 : end,
                      [](double gain) { return std::isnan(gain); }))
        return false;
      is_steady ? antenna.cells.set_gain(*gains) : antenna.cells.set_gains(gains, options.rails);
    }
    antenna.rail_noise = batch.rail_noise ? batch.rail_noise[row] : 0;
    antenna.prior_mean = antenna.prior_precision = nullptr;
    if (batch.prior_precision) {
      antenna.prior_mean = batch.prior_mean + row * options.dims;
      antenna.prior_precision = batch.prior_precision + row * options.dims * options.dims;
    }
    ++row;
  }
  return true;
}

bool FrameEstimator::solve(Verdict& verdict) {
  const PilotDesign& design = problem_.design;
  const ChannelOptions& options = problem_.options;
  const size_t regressors = design.distinct() ? design.distinct()->count : design.observations();
  const bool tries_scoring = options.method != ChannelMethod::kEm &&
                             GaussianScoring::may_suit(design) &&
                             (options.seeks_mean() || regressors >= kLeastForTwoPrecisions);
  load(tries_scoring ? Precision::kSingle : Precision::kDouble);
  if (search_) {
    search_->reset();
    for (size_t a = 0; a < problem_.antennas.size(); ++a)
      problem_.likelihood->add_to_search(a, *search_);
    peak_ = search_->find_peak();
  }
  start();
  const bool is_gaussian = tries_scoring && scoring_.run(problem_);
  bool converged = is_gaussian && options.seeks_mean();
  if (!converged) {
    if (tries_scoring) load(Precision::kDouble);
    if (tries_scoring && !is_gaussian) start();
    converged = solve_exactly();
    // The mode has hardly moved, so the checks can go on from the cheaper pass.
    if (is_gaussian) problem_.likelihood = likelihoods_[size_t(Precision::kSingle)].get();
  }
  if (peak_.ambiguous) verdict.add(kAmbiguous);
  for (const Antenna& antenna : problem_.antennas) {
    verdict.add_detection(design, antenna.cells.quantizer(), antenna.linear.explained,
                          search_ ? search_->trials() : 1);
  }
  return converged;
}

void FrameEstimator::load(Precision precision) {
  auto& likelihood = likelihoods_[static_cast<size_t>(precision)];
  if (!likelihood) {
    likelihood = make_white_noise_likelihood(problem_.design, problem_.options,
                                             problem_.antennas.size(), precision);
  }
  problem_.likelihood = likelihood.get();
  for (size_t a = 0; a < problem_.antennas.size(); ++a) {
    problem_.antennas[a].sums = likelihood->load(a, problem_.antennas[a].cells);
  }
}

void FrameEstimator::start() {
  for (size_t a = 0; a < problem_.antennas.size(); ++a) {
    Antenna& antenna = problem_.antennas[a];
    antenna.linear.correlation.resize(problem_.options.dims);
    problem_.likelihood->correlate(a, peak_.frequency, antenna.linear.correlation.data());
    antenna.linear.fit(problem_.design, antenna.cells, antenna.sums,
                       problem_.fits_noise ? 0 : antenna.rail_noise);
  }
  problem_.start(peak_.frequency);
  step_.reset();
}

// The paper's iteration knows the noise level and has an ideal radio. Anything more is left to
// Newton's method.
bool FrameEstimator::solve_exactly() {
  const ChannelOptions& options = problem_.options;
  if (options.seeks_mean()) return propagation_.run(problem_, step_);
  const bool is_em =
      options.method == ChannelMethod::kEm && !problem_.fits_noise && !options.radio.any();
  return is_em ? run_em(problem_, step_) : run_newton(problem_, step_);
}

void FrameEstimator::finish(const ChannelResults& results, size_t row, FrameReport& report,
                            Verdict& verdict) {
  report.iterations = std::max(report.iterations, problem_.iterations);
  report.frequency_offset = problem_.shared[kFrequency];
  report.frequency_variance = problem_.shared_covariance(kFrequency, kFrequency);
  report.rail_noise = problem_.antennas[0].rail_noise;
  report.log_noise_variance = problem_.shared_covariance(kLogNoise, kLogNoise);

  const size_t size = problem_.size, order = problem_.order;
  size_t index = 0;
  for (Group& group : problem_.groups) {
    double* variance = results.variance + (row + index) * size;
    Eigen::VectorXd::Map(results.mean + (row + index) * size, order) = group.mean;
    Eigen::VectorXd::Map(variance, order) =
        group.covariance.diagonal() + group.sensitivity.lazyProduct(problem_.shared_covariance)
                                          .cwiseProduct(group.sensitivity)
                                          .rowwise()
                                          .sum();
    for (const auto& prior : problem_.priors) verdict.add(prior->widen(problem_, group, variance));
    for (size_t a = 0; a < problem_.options.coupled; ++a, ++index) {
      if (results.covariance) {
        const size_t dims = problem_.options.dims, at = a * size;
        Eigen::MatrixXd::Map(results.covariance + (row + index) * dims * dims, dims, dims) =
            group.covariance.block(at, at, dims, dims);
      }
      const Point point = problem_.point(group, a);
      Residuals& residuals = fault_tests_.next_residuals();
      problem_.likelihood->summarize(index, point, residuals);
      results.stuck[row + index] = posterior_checks_.check_antenna(group, a, residuals, verdict);
      fault_tests_.run(point, group.antennas[a].cells, !problem_.fits_noise, verdict);
    }
    if (posterior_checks_.prior_conflicts(group)) verdict.add(kPrior);
  }
  // The rest overwrite the solution.
  if (problem_.fits_noise) {
    const auto refit = [this] { solve_exactly(); };
    verdict.add(posterior_checks_.allow_for_weaker_noise(refit, step_,
                                                         results.variance + row * size, report));
  }
  if (posterior_checks_.mode_borders_plateau()) verdict.add(kSaturated);
}

}  // namespace quantest
