#include <gnuradio/quantest/gnss/interference/sweep_fit.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/small_solve.h"
#include "gnss/interference/sweep_loops.h"

namespace quantest {
namespace {

constexpr double kSmoothing[] = {0.25, 0.75, 1, 0.75, 0.25};  // Hann's window, over sweeps
constexpr double kPhaseSpread = 10, kCentreSpread = 10, kGainSpread = 0.02;  // a priori
constexpr double kLongestStep = 0.5;                                         // radians, RMS
constexpr double kLongestShift = 0.1;                                        // periods

float median(std::vector<float> values) {
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

}  // namespace

std::vector<double> SweepTiming::centres(const std::complex<float>* samples, size_t count) {
  const size_t step = std::lround(period);
  auto sums = lag_product_sums(samples, count, step, harmonic / period);
  const auto turn = std::polar(1.0, -2 * M_PI * harmonic * step / period);
  std::complex<double> phasor = 1;
  for (auto& sum : sums) sum *= phasor, phasor *= turn;

  // The count of sweeps at the middle of each run, which is whole at a sweep's centre.
  std::vector<double> cycles(sums.size());
  double phase = 0;
  for (size_t k = 0; k < sums.size(); ++k) {
    std::complex<double> smoothed;
    for (size_t i = 0; i < std::size(kSmoothing); ++i) {
      if (k + i - 2 < sums.size()) smoothed += kSmoothing[i] * sums[k + i - 2];
    }
    const double change = std::arg(std::complex<float>(smoothed)) / (2 * M_PI) - phase;
    phase += change - std::rint(change);
    cycles[k] = (k + 0.5) * step / period + harmonic * phase - reset - 0.5;
    if (k) cycles[k] = std::max(cycles[k], cycles[k - 1]);
  }
  const double start = 0.5 * step, length = (cycles.size() - 1.0) * step;
  const double measured = length / std::max(cycles.back() - cycles[0], 1.0);
  period = std::max(std::clamp(measured, 0.9 * period, 1.1 * period), 2.0);

  // Between the runs the count is interpolated, and beyond them it goes on at the mean period.
  std::vector<double> found;
  const double last = std::rint(cycles.back() + (count - 1 - start - length) / period);
  size_t k = 0;
  for (double whole = std::rint(cycles[0] - start / period); whole <= last; ++whole) {
    while (k + 1 < cycles.size() && cycles[k + 1] <= whole) ++k;
    const bool is_between = cycles[k] <= whole && k + 1 < cycles.size();
    const double local_period = is_between ? step / (cycles[k + 1] - cycles[k]) : period;
    found.push_back(start + k * step + (whole - cycles[k]) * local_period);
  }
  return found;
}

BlockCells::BlockCells(const BlockAdc& adc, const SweepShape& shape)
    : rails(adc.rails), mixer(shape.mixer) {
  for (size_t rail = 0; rail < 2; ++rail) {
    const double mean = rail ? adc.mean.imag() : adc.mean.real();
    for (const float edge : adc.edges) edges[rail].push_back((edge - mean) / adc.unit);
    mixer.offset[rail] = (mixer.offset[rail] - mean) / adc.unit;
  }
  is_flat = std::equal(shape.amplitude + 1, shape.amplitude + kShapeBins, shape.amplitude);
}

void SweepFit::start(const std::vector<double>& centres, double period, size_t count,
                     BlockAdc adc) {
  period_ = period, count_ = count, adc_ = std::move(adc);
  sweeps_.clear();
  for (const double centre : centres) sweeps_.push_back({0, centre, 1, 1, 0, 0});
  set_bounds();
}

// Two sweeps meet midway between the end of one and the start of the next.
void SweepFit::set_bounds() {
  for (size_t k = 1; k < sweeps_.size(); ++k) {
    Sweep &before = sweeps_[k - 1], &after = sweeps_[k];
    const double gap = (before.stretch - after.stretch) * period_ / 2;
    const double meeting = std::ceil((before.centre + after.centre + gap) / 2);
    before.end = after.first = std::min<double>(count_, std::max<double>(before.first, meeting));
  }
  sweeps_.back().end = count_;
}

double SweepFit::align(const std::complex<float>* analytic) {
  const SweepTrain train{shape, period_, analytic, count_};
  float weights[kShapeGroups] = {};
  for (size_t bin = 0; bin < kShapeBins; ++bin) {
    weights[bin * kShapeGroups / kShapeBins] += shape.amplitude[bin];
  }
  group_counts_.assign(kShapeGroups, 0);
  dechirped_.resize(sweeps_.size() * kShapeGroups);
  turn_rates_.resize(sweeps_.size());
  for (size_t k = 0; k < sweeps_.size(); ++k) {
    dechirp(train, sweeps_[k], &dechirped_[k * kShapeGroups], group_counts_.data());
    turn_rates_[k] = strongest_turn(&dechirped_[k * kShapeGroups], weights);
  }
  const float common = median(turn_rates_);  // is the shape's error, and not the sweeps'
  const double chirp = shape.chirp * period_;
  const double shift_per_rate = -2 * M_PI / kGroupWidth * chirp / (chirp * chirp + 1);
  std::complex<float> totals[kShapeGroups];
  for (size_t k = 0; k < sweeps_.size(); ++k) {
    const double shift =
        std::clamp(shift_per_rate * (turn_rates_[k] - common), -kLongestShift, kLongestShift);
    move_sweep(train, period_ * shift, weights, sweeps_[k], &dechirped_[k * kShapeGroups]);
    for (size_t g = 0; g < kShapeGroups; ++g) totals[g] += dechirped_[k * kShapeGroups + g];
  }
  set_bounds();
  double energy = 0;
  for (size_t g = 0; g < kShapeGroups; ++g) {
    energy += std::norm(totals[g]) / std::max(group_counts_[g], 1.0f);
  }
  return energy / count_;
}

// The spread of the sweeps' lengths is learnt as by MacKay (1992).
double SweepFit::refine(const std::complex<float>* samples, ShapeSums* shape_sums) {
  const BlockCells cells(adc_, shape);
  constexpr size_t P = kSweepParameters;
  double precisions[P] = {kPhaseSpread, kCentreSpread, stretch_spread_, kGainSpread};
  for (double& each : precisions) each = 1 / (each * each);
  double stretches = 0, squares = 0, learnt = 0, gains = 0;
  for (Sweep& sweep : sweeps_) {
    SweepSums sums{};
    score_sweep({shape, period_, samples, count_}, sweep, cells, {&sums, shape_sums, nullptr});
    for (size_t i = 0; i < P; ++i) sums.information[i][i] += precisions[i];
    sums.slope[kStretch] -= precisions[kStretch] * (sweep.stretch - 1);
    sums.slope[kGain] -= precisions[kGain] * (sweep.gain - 1);
    double step[P], covariance[P][P];
    if (solve_positive(sums.information[0], sums.slope, P, step, covariance[0])) {
      const double gained = std::inner_product(step, step + P, sums.slope, 0.0);
      const double length = std::sqrt(std::max(gained, 0.0) / sums.information[kPhase][kPhase]);
      const double share = kLongestStep / std::max(length, kLongestStep);
      sweep.phase += share * step[kPhase];
      sweep.centre += share * step[kCentre];
      sweep.stretch = std::clamp(sweep.stretch + share * step[kStretch], 0.5, 2.0);
      sweep.gain = std::clamp(sweep.gain + share * step[kGain], 0.5, 2.0);
      learnt += 1 - covariance[kStretch][kStretch] * precisions[kStretch];
    }
    stretches += sweep.stretch, squares += sweep.stretch * sweep.stretch, gains += sweep.gain;
  }
  const double scatter = std::max(squares - stretches * stretches / sweeps_.size(), 0.0);
  stretch_spread_ =
      std::clamp(std::sqrt(scatter / std::max(learnt, 1e-3 * sweeps_.size())), 1e-3, 0.05);
  set_bounds();
  return gains / sweeps_.size();
}

double SweepFit::score(const std::complex<float>* samples, ShapeSums* sums,
                       std::complex<float>* score) {
  const BlockCells cells(adc_, shape);
  double information = 0;
  for (const Sweep& sweep : sweeps_) {
    information +=
        score_sweep({shape, period_, samples, count_}, sweep, cells, {nullptr, sums, score});
  }
  return information / (count_ * cells.rails);
}

}  // namespace quantest
