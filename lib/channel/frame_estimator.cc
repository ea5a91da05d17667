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
      posterior_checks_(problem_),
      inflations_(antennas),
      leakages_(antennas) {
  if (!options.radio.frequency()) return;
  // The regressors of a coefficient's real part are its pilots, I and Q in turn.
  const Regressors<double> pilots = design.each().pilots<double>(0, 0);
  search_.emplace(reinterpret_cast<const std::complex<double>*>(pilots.columns), pilots.dims / 2,
                  pilots.stride, design.samples(), options.radio.max_frequency_offset);
}

template <typename T>
void FrameEstimator::estimate(const ChannelBatch<T>& whole_batch, size_t frame,
                              const ChannelResults& all_results) {
  const ChannelOptions& options = problem_.options;
  const size_t first = frame * antennas_, size = problem_.size, square = problem_.gram().size();
  const auto from_frame = [&](auto* rows, size_t each) {
    return rows ? rows + first * each : rows;
  };
  const ChannelBatch<T> batch{1,
                              antennas_,
                              from_frame(whole_batch.levels, 1),
                              from_frame(whole_batch.gains, whole_batch.gains_each),
                              whole_batch.gains_each,
                              from_frame(whole_batch.rail_noise, 1),
                              whole_batch.dither,
                              from_frame(whole_batch.prior_mean, options.dims),
                              from_frame(whole_batch.prior_precision, square)};
  const ChannelResults results{
      from_frame(all_results.mean, size),
      from_frame(all_results.variance, size),
      from_frame(all_results.antennas, 1),
      all_results.reports + frame,
      from_frame(all_results.covariance, square),
      from_frame(all_results.interference, options.max_interferers * options.rails)};
  Verdict verdict(antennas_);
  std::fill(leakages_.begin(), leakages_.end(), 0);
  if (!fit_white_noise(batch, results, verdict)) {
    for (double* values : {results.mean, results.variance})
      std::fill_n(values, antennas_ * size, NAN);
    if (results.covariance) std::fill_n(results.covariance, antennas_ * square, NAN);
    std::fill_n(results.antennas, antennas_, AntennaReport{false, 1});
    *results.reports = {0, 0, kUndetected | kUnconverged, true, NAN, NAN, NAN, NAN};
  } else if (options.max_interferers && verdict.suggests_interference()) {
    fit_interferers(batch, results);
  }
}

template void FrameEstimator::estimate(const ChannelBatch<float>&, size_t, const ChannelResults&);
template void FrameEstimator::estimate(const ChannelBatch<double>&, size_t, const ChannelResults&);

template <typename T>
bool FrameEstimator::fit_white_noise(const ChannelBatch<T>& batch, const ChannelResults& results,
                                     Verdict& verdict) {
  *results.reports = {};
  fault_tests_.begin_frame();
  for (size_t first = 0; first < antennas_; first += problem_.antennas.size()) {
    for (size_t a = 0; a < problem_.antennas.size(); ++a) {
      if (!read(batch, first + a, problem_.antennas[a])) return false;
    }
    if (!solve(verdict)) verdict.add(kUnconverged);
    finish(results, first, verdict);
  }
  results.reports->causes = verdict.causes();
  return true;
}

template <typename T>
bool FrameEstimator::read(const ChannelBatch<T>& batch, size_t index, Antenna& antenna) const {
  const ChannelOptions& options = problem_.options;
  const size_t count = problem_.design.observations();
  if (!antenna.cells.read(options.quantizer(index), batch.levels[index], count)) return false;
  if (batch.dither) antenna.cells.set_dither(batch.dither + index * count);
  if (batch.gains) {
    const double *gains = batch.gains + index * batch.gains_each, *end = gains + batch.gains_each;
    const bool is_steady = std::adjacent_find(gains, end, std::not_equal_to()) == end;
    if (std::any_of(gains, is_steady ? gains + 1 : end,
                    [](double gain) { return std::isnan(gain); }))
      return false;
    is_steady ? antenna.cells.set_gain(*gains) : antenna.cells.set_gains(gains, options.rails);
  }
  antenna.rail_noise = batch.rail_noise ? batch.rail_noise[index] : 0;
  antenna.prior_mean = antenna.prior_precision = nullptr;
  if (batch.prior_precision) {
    antenna.prior_mean = batch.prior_mean + index * options.dims;
    antenna.prior_precision = batch.prior_precision + index * options.dims * options.dims;
  }
  return true;
}

template bool FrameEstimator::fit_white_noise(const ChannelBatch<float>&, const ChannelResults&,
                                              Verdict&);
template bool FrameEstimator::fit_white_noise(const ChannelBatch<double>&, const ChannelResults&,
                                              Verdict&);
template bool FrameEstimator::read(const ChannelBatch<float>&, size_t, Antenna&) const;
template bool FrameEstimator::read(const ChannelBatch<double>&, size_t, Antenna&) const;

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

void FrameEstimator::finish(const ChannelResults& results, size_t row, Verdict& verdict) {
  FrameReport& report = *results.reports;
  report.iterations = std::max(report.iterations, problem_.iterations);
  report.frequency_offset = problem_.shared[kFrequency];
  report.frequency_variance = problem_.shared_covariance(kFrequency, kFrequency);
  report.rail_noise = problem_.antennas[0].rail_noise;
  report.log_noise_variance = problem_.shared_covariance(kLogNoise, kLogNoise);

  const size_t size = problem_.size, order = problem_.order;
  size_t index = 0;
  double of_pilots = 0, of_products = 0;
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
      const bool stuck = posterior_checks_.check_antenna(group, a, residuals, verdict);
      fault_tests_.run(point, group.antennas[a].cells, !problem_.fits_noise, verdict);
      const Inflation& inflation = inflations_[row + index] = fault_tests_.spectrum().inflation();
      results.antennas[row + index] = {stuck, inflation.pilots};
      const double excess = leakages_[row + index] + inflation.pilots * fault_tests_.excess_noise();
      if (excess || !fault_tests_.spectrum().is_white())
        widen_variances(group, a, excess, variance + a * size);
      const Antenna& antenna = group.antennas[a];
      Evidence pilots =
          test_for_pilots(problem_.design, antenna.cells.quantizer(), antenna.linear.explained);
      pilots.chi_square /= inflation.pilots;
      verdict.add_detection(pilots, search_ ? search_->trials() : 1);
      of_pilots += inflation.pilots, of_products += inflation.products;
    }
    if (posterior_checks_.prior_conflicts(group)) verdict.add(kPrior);
  }
  // The rest overwrite the solution.
  if (problem_.fits_noise) {
    const auto refit = [this] { solve_exactly(); };
    verdict.add(posterior_checks_.allow_for_weaker_noise(refit, step_,
                                                         results.variance + row * size, report));
  }
  if (posterior_checks_.mode_borders_plateau() &&
      !mode_stands_for_posterior(results.variance + row * size))
    verdict.add(kSaturated);
  report.frequency_variance *= of_pilots / index, report.log_noise_variance *= of_products / index;
}

// Whether each mode's squared error, as the whole posterior has it, is near its stated variance.
bool FrameEstimator::mode_stands_for_posterior(const double* variance) {
  if (problem_.fits_noise) return false;  // the noise level's mode would stand in the way
  for (Group& group : problem_.groups) group.mean = group.origin;
  load(Precision::kDouble);
  if (!propagation_.run(problem_, step_)) return false;
  for (const Group& group : problem_.groups) {
    const double stated = Eigen::VectorXd::Map(variance, problem_.order).sum();
    const double error = (group.mean - group.origin).squaredNorm() + group.covariance.trace();
    if (!(error < (1 + kFaultLimits[0].excess_error) * stated)) return false;
    variance += problem_.order;
  }
  return true;
}

// Widens the share of each variance that the samples, and not the prior, account for: for
// the noise's spectrum, and by `excess` more.
void FrameEstimator::widen_variances(const Group& group, size_t a, double excess,
                                     double* variance) const {
  const NoiseSpectrum& spectrum = fault_tests_.spectrum();
  const ChannelOptions& options = problem_.options;
  const size_t at = a * problem_.size,
               end_of_dc = options.dims + options.rails * options.radio.dc_offset;
  for (size_t k = 0; k < problem_.size; ++k) {
    const auto column = group.covariance.col(at + k);
    const double from_prior = column.dot(group.prior.lazyProduct(column));
    const double inflation = k < options.dims ? spectrum.inflation_of(column.data() + at)
                             : k < end_of_dc  ? spectrum.inflation().dc
                                              : spectrum.inflation().image;
    variance[k] += (inflation + excess - 1) * std::max(column[at + k] - from_prior, 0.0);
  }
}

}  // namespace quantest
