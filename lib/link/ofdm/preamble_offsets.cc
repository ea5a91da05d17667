// The frequency offsets that a preamble shows: one for all transmitters, unless it contradicts
// that.
#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/link/ofdm/channel_fit.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/complex_sums.h"

namespace quantest::ofdm {
namespace {

constexpr double kLongestStep = 0.3;   // in cycles over the preamble; beyond it, a search is needed
constexpr double kWidestSearch = 0.5;  // carrier spacings: repeated symbols are ambiguous beyond it
constexpr double kApartFalseAlarm = 1e-3;

}  // namespace

void ChannelFit::set_frequency(double frequency) {
  frequency_ = frequency;
  phase_ramp(carrier_phase(model_.first_row()), kTwoPi * frequency, carrier_.size(),
             carrier_.data());
}

double ChannelFit::offset_phase(size_t transmitter, double time) const {
  return kTwoPi * offsets_[transmitter] * (time - model_.first_row() - model_.centre(transmitter));
}

double ChannelFit::frequency_variance(size_t transmitter) const {
  return 1 / offset_information_[transmitter];
}

// A Gauss-Newton step for each transmitter, whose channel takes up the phase at its centre of
// energy. Returns the largest angle by which the ends of a preamble have turned.
double ChannelFit::step_frequencies(bool searches) {
  const size_t rows = model_.rows(), count = offsets_.size();
  std::vector<double> targets(count);
  std::vector<Complex> time(rows), derivative;
  Score<> shared;
  for (size_t t = 0; t < count; ++t) {
    Score<> score{0, 1};
    for (size_t n = 0; n < rows; ++n) time[n] = kTwoPi * (n - model_.centre(t));
    for (const Preamble& preamble : preambles_) {
      derivative.assign(rows, 0);
      add_products(derivative.data(), 1, time.data(), &preamble.arrivals[t * rows], rows);
      const double weight = 2 / preamble.variance();
      score.slope +=
          weight * inner_product(derivative.data(), preamble.residual.data(), rows).imag();
      score.information +=
          weight * inner_product(derivative.data(), derivative.data(), rows).real();
    }
    const double longest = kLongestStep / model_.duration(t);
    targets[t] = offsets_[t] + score.step(longest);
    if (searches && count > 1 && kWidestSearch / by_bin_.size() > longest) {
      const double peak = search_offset(t);
      if (std::abs(peak - offsets_[t]) > longest) targets[t] = peak;
    }
    offset_information_[t] = score.information;
    shared.slope += score.information * targets[t], shared.information += score.information;
  }

  double chi_square = 0, angle = 0;
  for (size_t t = 0; t < count; ++t) {
    targets[t] -= shared.step();
    chi_square += offset_information_[t] * targets[t] * targets[t];
  }
  if (!turned_model_ && count > 1 &&
      chi_square > chi_square_threshold(kApartFalseAlarm, count - 1)) {
    turned_model_.emplace(model_);
  }
  for (size_t t = 0; t < count; ++t) {
    if (!turned_model_) targets[t] = 0;
    angle = std::max(angle, std::abs(shared.step() + targets[t] - offsets_[t]) *
                                model_.duration(t) * kTwoPi / 2);
  }
  retune(shared.step(), targets);
  return angle;
}

// The peak for one transmitter, with the others as they were fitted taken away.
double ChannelFit::search_offset(size_t transmitter) {
  const size_t rows = model_.rows(), taps = model_.taps();
  auto& search = searches_[transmitter];
  if (!search) {
    const Complex* first = model_.regressor((transmitter + 1) * taps - 1);
    const std::vector<std::complex<double>> samples(first, first + rows + taps - 1);
    search.emplace(samples.data(), taps, 1, rows, kWidestSearch / by_bin_.size());
  }
  search->reset();
  for (const Preamble& preamble : preambles_) {
    std::vector<Complex> alone = preamble.residual;
    add_scaled(alone.data(), 1, &preamble.arrivals[transmitter * rows], rows);
    search->add_antenna(reinterpret_cast<const float*>(alone.data()));
  }
  return search->find_peak().frequency;
}

// Moves the carrier by a step, and keeps each transmitter's phase at its centre.
void ChannelFit::retune(double step, const std::vector<double>& offsets) {
  const size_t rows = model_.rows(), taps = model_.taps();
  std::vector<Complex> change = carrier_;
  set_frequency(frequency_ + step);
  for (size_t n = 0; n < rows; ++n) change[n] *= std::conj(carrier_[n]);
  offsets_ = offsets;
  if (turned_model_) turned_model_->set_offsets(offsets);
  for (size_t r = 0; r < antennas.size(); ++r) {
    for (size_t n = 0; n < rows; ++n) preambles_[r].observed[n] *= change[n];
    for (size_t t = 0; t < offsets.size(); ++t) {
      const Complex rotation(
          std::polar(1.0, kTwoPi * step * ((rows - 1) / 2.0 - model_.centre(t))));
      for (size_t l = 0; l < taps; ++l) antennas[r].taps[t * taps + l] *= rotation;
    }
    update_residual(r, true);
  }
}

}  // namespace quantest::ofdm
