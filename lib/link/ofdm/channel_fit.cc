#include <gnuradio/quantest/core/propagation.h>
#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/link/ofdm/channel_fit.h>

#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

namespace quantest::ofdm {
namespace {

// A sweep's change is the angle by which its frequency step rotates the preamble's ends.
constexpr StoppingRule kPreambleSweeps{10, 0.05, 3};
constexpr int kSearchSweeps = 2;
constexpr double kHeardFalseAlarm = 1e-4;  // for a silent transmitter
constexpr float kLeastNoiseShare = 0.05f;  // of the quantization error

float least_noise(float quantization) {
  return std::max(kLeastNoiseShare * quantization, kLeastNoise);
}

}  // namespace

ToneEvidence::ToneEvidence(const Format& format, size_t antennas)
    : matched(antennas * format.transmitters * format.fft_length),
      weights(antennas),
      moments(format.pairs() * format.fft_length),
      covariances(moments.size()) {}

ChannelFit::ChannelFit(const TapModel& model, const std::vector<const Quantizer*>& quantizers,
                       const Recordings& recordings, ptrdiff_t start, double frequency_offset)
    : samples(quantizers.begin(), quantizers.end()),
      model_(model),
      forward_(model.format().fft_length, Fft::Direction::kForward),
      inverse_(model.format().fft_length, Fft::Direction::kInverse),
      middle_(model.first_row() + (model.rows() - 1) / 2.0),
      offsets_(model.format().transmitters),
      offset_information_(offsets_.size()),
      searches_(offsets_.size()),
      carrier_(model.rows()),
      by_bin_(model.format().fft_length),
      by_delay_(by_bin_.size()) {
  const size_t rows = model.rows(), transmitters = model.format().transmitters;
  const ptrdiff_t first = start + model.first_row();
  for (const Recording& recording : recordings) {
    SampleSites& sites = samples[antennas.size()];
    Antenna& antenna = antennas.emplace_back();
    sites.fit_gaussian(recording, first, rows, antenna.dc_offset, antenna.scale);
    antenna.taps.resize(model.unknowns());
    antenna.spurs.resize(model.format().fft_length);
    Preamble& preamble = preambles_.emplace_back();
    preamble.cells = sites.read(recording, first, rows, antenna.scale);
    preamble.predicted.resize(rows), preamble.observed.resize(rows);
    preamble.arrivals.resize(transmitters * rows);
  }
  for (size_t t = 0; t < transmitters; ++t) {
    tap_prior_.insert(tap_prior_.end(), model.taps(), 1 / (model.power(t) * model.unknowns()));
  }

  set_frequency(frequency_offset);
  propagate(kPreambleSweeps, [&](int sweep) {
    observe_preamble();
    fit_taps(nullptr);
    const double angle = step_frequencies(sweep <= kSearchSweeps);
    predict_preamble(true);
    return sweep + 1 < kPreambleSweeps.most_sweeps && drop_outliers() ? kSweepUnsettled : angle;
  });
  searches_.clear();
  transform_taps();
  fit_interference();
  separate_interference();
  for (size_t t = 0; t < transmitters; ++t) {
    const double degrees = 2 * std::max(degrees_of_freedom_[t], 1.0f);
    is_heard_.push_back(1 / phase_variance(t) > chi_square_threshold(kHeardFalseAlarm, degrees));
  }
}

void ChannelFit::refit(const ToneEvidence& evidence) {
  observe_preamble();
  fit_taps(&evidence);
  predict_preamble(false);
  transform_taps();
}

Prediction ChannelFit::prediction(size_t antenna) const {
  const Preamble& preamble = preambles_[antenna];
  return {carrier_.data(), antennas[antenna].dc_offset, preamble.predicted.data(),
          preamble.predicted_variance};
}

void ChannelFit::observe_preamble() {
  for (size_t r = 0; r < antennas.size(); ++r) {
    Preamble& preamble = preambles_[r];
    preamble.observed_variance =
        samples[r].observe(preamble.cells, prediction(r), preamble.observed.data());
    update_residual(r, false);
  }
}

void ChannelFit::update_residual(size_t antenna, bool has_new_taps) {
  Preamble& preamble = preambles_[antenna];
  const size_t rows = model_.rows();
  preamble.residual = preamble.observed;
  for (size_t t = 0; t < model_.format().transmitters; ++t) {
    Complex* arrival = &preamble.arrivals[t * rows];
    if (has_new_taps) model().predict(t, &antennas[antenna].taps[t * model_.taps()], arrival);
    add_scaled(preamble.residual.data(), -1, arrival, rows);
  }
}

// Predicts each sample from the fit with that sample left out, and estimates the noise.
void ChannelFit::predict_preamble(bool with_dc_offset) {
  const size_t rows = model_.rows();
  for (size_t r = 0; r < antennas.size(); ++r) {
    Preamble& preamble = preambles_[r];
    const std::vector<Complex>& residual = preamble.residual;
    Complex dc_step = 0;
    for (size_t n = 0; with_dc_offset && n < rows; ++n) dc_step += residual[n] * carrier_[n];
    dc_step /= float(rows);
    antennas[r].dc_offset += dc_step;

    const float leverage = preamble.leverage;
    float squares = 0;
    for (size_t n = 0; n < rows; ++n) {
      const Complex dc = dc_step * std::conj(carrier_[n]), rest = residual[n] - dc;
      preamble.predicted[n] = preamble.observed[n] - dc - rest * (1 / (1 - leverage));
      squares += std::norm(rest);
    }
    const float quantization = preamble.observed_variance;
    preamble.noise =
        std::max(squares / (rows * (1 - leverage)) - quantization, least_noise(quantization));
    preamble.predicted_variance = preamble.variance() / (1 - leverage) - quantization;
  }
}

// Transmitters blend one symbol into the next, so a few samples at each seam of the preamble differ
// from it. Left in, they would pass for noise.
bool ChannelFit::drop_outliers() {
  size_t dropped = 0;
  for (size_t r = 0; r < antennas.size(); ++r) {
    dropped += samples[r].drop_outliers(preambles_[r].cells, prediction(r), model_.rows() / 16);
  }
  const size_t by_chance = SampleSites::kOutlierFalseAlarm * model_.rows() * antennas.size();
  return dropped > 2 * by_chance;
}

// The residual lacks what the taps took up, so it is scaled back to the noise's size.
void ChannelFit::fit_interference() {
  const size_t rows = model_.rows();
  std::vector<Complex> residuals(antennas.size() * rows);
  std::vector<float> floor;
  double independent = 0;
  for (size_t r = 0; r < antennas.size(); ++r) {
    const Preamble& preamble = preambles_[r];
    const float left = 1 - preamble.leverage;
    add_scaled(&residuals[r * rows], 1 / std::sqrt(left), preamble.residual.data(), rows);
    floor.push_back(preamble.observed_variance + least_noise(preamble.observed_variance));
    independent += rows * left / antennas.size();
  }
  interference.fit(residuals, floor, independent);
  for (size_t r = 0; r < antennas.size(); ++r) {
    Antenna& antenna = antennas[r];
    antenna.interference = interference.power(r);
    antenna.quantization = preambles_[r].observed_variance;
    antenna.noise =
        std::max(preambles_[r].noise - antenna.interference, least_noise(antenna.quantization));
  }
}

void ChannelFit::separate_interference() {
  const Format& format = model_.format();
  const size_t bins = format.fft_length, size = format.transmitters * bins;
  const size_t rows = antennas.size() + interference.rank();
  std::vector<float> variances;
  responses.resize(rows * size);
  for (const Antenna& antenna : antennas) {
    std::copy_n(antenna.response.data(), size, &responses[variances.size() * size]);
    variances.push_back(antenna.noise + antenna.quantization);
  }
  interference.set_variances(variances);
  interference.separate(responses.data(), size);
  products.assign(rows * format.pairs() * bins, 0);
  Complex* product = products.data();
  for (const Complex* row = responses.data(); row < responses.data() + rows * size; row += size) {
    for (size_t t = 0; t < size; t += bins) {
      for (size_t u = 0; u <= t; u += bins, product += bins)
        add_conjugate_products(product, 1, row + t, row + u, bins);
    }
  }
}

void ChannelFit::transform_taps() {
  const size_t taps = model_.taps(), bins = model_.format().fft_length;
  by_delay_.assign(bins, 0);
  for (Antenna& antenna : antennas) {
    antenna.response.clear();
    for (size_t first = 0; first < antenna.taps.size(); first += taps) {
      std::copy_n(&antenna.taps[first], taps, by_delay_.data());
      forward_(by_delay_.data(), by_bin_.data());
      antenna.response.insert(antenna.response.end(), by_bin_.begin(), by_bin_.end());
    }
  }
}

double ChannelFit::phase_variance(size_t transmitter) const {
  double information = 1;
  for (const Preamble& preamble : preambles_) {
    const Complex* arrival = &preamble.arrivals[transmitter * model_.rows()];
    information += 2 * inner_product(arrival, arrival, model_.rows()).real() / preamble.variance();
  }
  return 1 / information;
}

std::vector<float> ChannelFit::delay_profile() const {
  std::vector<float> profile(model_.taps());
  float total = 1e-30f;
  for (const Antenna& antenna : antennas) {
    for (size_t i = 0; i < antenna.taps.size(); ++i) {
      profile[i % profile.size()] += std::norm(antenna.taps[i]);
      total += std::norm(antenna.taps[i]);
    }
  }
  for (float& share : profile) share /= total;
  return profile;
}

}  // namespace quantest::ofdm
