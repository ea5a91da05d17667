#include <gnuradio/quantest/core/propagation.h>
#include <gnuradio/quantest/link/ofdm/channel_fit.h>

#include <algorithm>
#include <cmath>

namespace quantest::ofdm {
namespace {

// A sweep's change is the angle by which its frequency step rotates the preamble's ends.
constexpr StoppingRule kPreambleSweeps{10, 0.05, 3};
constexpr double kLongestStep = 0.3;       // of the frequency, in cycles over the preamble
constexpr float kSpill = 0.05f;            // of a tap's prior power, to each neighbour
constexpr float kLeastNoiseShare = 0.05f;  // of the quantization error

}  // namespace

ChannelFit::ChannelFit(const TapModel& model, const Quantizer* quantizer,
                       const Recordings& recordings, ptrdiff_t start, double frequency_offset)
    : samples(quantizer),
      model_(model),
      forward_(model.format().fft_length, Fft::Direction::kForward),
      inverse_(model.format().fft_length, Fft::Direction::kInverse),
      middle_(model.first_row() + (model.rows() - 1) / 2.0),
      carrier_(model.rows()),
      by_bin_(model.format().fft_length),
      by_delay_(by_bin_.size()) {
  const size_t rows = model.rows(), transmitters = model.format().transmitters;
  const ptrdiff_t first = start + model.first_row();
  for (const Recording& recording : recordings) {
    Antenna& antenna = antennas.emplace_back();
    samples.fit_gaussian(recording, first, rows, antenna.dc_offset, antenna.scale);
    antenna.taps.resize(model.unknowns());
    antenna.spurs.resize(model.format().fft_length);
    Preamble& preamble = preambles_.emplace_back();
    preamble.cells = samples.read(recording, first, rows, antenna.scale);
    preamble.predicted.resize(rows), preamble.observed.resize(rows);
    preamble.arrivals.resize(transmitters * rows);
  }
  for (size_t t = 0; t < transmitters; ++t) {
    tap_prior_.insert(tap_prior_.end(), model.taps(), 1 / (model.power(t) * model.unknowns()));
  }

  set_frequency(frequency_offset);
  propagate(kPreambleSweeps, [&](int sweep) {
    fit_taps(nullptr);
    const double angle = std::abs(step_frequency()) * kTwoPi * rows / 2;
    predict_preamble(true);
    return sweep + 1 < kPreambleSweeps.most_sweeps && drop_outliers() ? kSweepUnsettled : angle;
  });
  transform_taps();
  for (size_t r = 0; r < antennas.size(); ++r) antennas[r].noise = preambles_[r].noise;
}

void ChannelFit::refit(const std::vector<ToneEvidence>& evidence) {
  fit_taps(&evidence);
  predict_preamble(false);
  transform_taps();
}

Prediction ChannelFit::prediction(size_t antenna) const {
  const Preamble& preamble = preambles_[antenna];
  return {carrier_.data(), antennas[antenna].dc_offset, preamble.predicted.data(),
          preamble.predicted_variance};
}

void ChannelFit::set_frequency(double frequency) {
  frequency_ = frequency;
  phase_ramp(carrier_phase(model_.first_row()), kTwoPi * frequency, carrier_.size(),
             carrier_.data());
}

void ChannelFit::fit_taps(const std::vector<ToneEvidence>* evidence) {
  const size_t taps = model_.taps(), unknowns = model_.unknowns(), rows = model_.rows();
  const size_t transmitters = model_.format().transmitters, bins = model_.format().fft_length;
  std::vector<Complex> precision_mean(unknowns),
      lags(evidence ? transmitters * transmitters * bins : 0);
  std::vector<float> variance(unknowns), power(unknowns);
  const auto to_delays = [&](const Complex* values) {
    std::copy_n(values, bins, by_bin_.data());
    inverse_(by_bin_.data(), by_delay_.data());
  };

  for (size_t r = 0; r < antennas.size(); ++r) {
    Antenna& antenna = antennas[r];
    Preamble& preamble = preambles_[r];
    preamble.observed_variance =
        samples.observe(preamble.cells, prediction(r), preamble.observed.data());
    const float weight = 1 / preamble.variance();
    model_.correlate(preamble.observed.data(), precision_mean.data());
    for (Complex& value : precision_mean) value *= weight;
    for (size_t t = 0; evidence && t < transmitters; ++t) {
      to_delays(&(*evidence)[r].precision_mean[t * bins]);
      for (size_t l = 0; l < taps; ++l) precision_mean[t * taps + l] += by_delay_[l];
      for (size_t pair = t * transmitters; pair <= t * transmitters + t; ++pair) {
        to_delays(&(*evidence)[r].precision[pair * bins]);
        std::copy(by_delay_.begin(), by_delay_.end(), &lags[pair * bins]);
      }
    }
    model_.solve(weight, evidence ? lags.data() : nullptr, tap_prior_.data(), precision_mean.data(),
                 antenna.taps.data(), variance.data());

    float degrees_of_freedom = 0;
    for (size_t i = 0; i < unknowns; ++i) {
      degrees_of_freedom += 1 - variance[i] / tap_prior_[i];
      power[i] += (std::norm(antenna.taps[i]) + variance[i]) / antennas.size();
    }
    antenna.channel_error =
        degrees_of_freedom / (rows * weight + (evidence ? (*evidence)[r].weight : 0));
    for (size_t t = 0; t < transmitters; ++t) {
      model_.predict(t, &antenna.taps[t * taps], &preamble.arrivals[t * rows]);
    }
  }

  // A path between two samples spills into the neighbouring taps, so they share their power.
  for (size_t i = 0; i < unknowns; ++i) {
    const float before = power[i % taps ? i - 1 : i], after = power[(i + 1) % taps ? i + 1 : i];
    tap_prior_[i] = (1 - 2 * kSpill) * power[i] + kSpill * (before + after) +
                    kLeastNoise / model_.power(i / taps);
  }
}

// A Gauss-Newton step. Each transmitter's channel takes up the phase at its centre of energy.
double ChannelFit::step_frequency() {
  const size_t rows = model_.rows(), transmitters = model_.format().transmitters;
  Score<> score{0, 1};
  for (const Preamble& preamble : preambles_) {
    float along = 0, length = 0;
    for (size_t n = 0; n < rows; ++n) {
      Complex residual = preamble.observed[n], derivative = 0;
      for (size_t t = 0; t < transmitters; ++t) {
        residual -= preamble.arrivals[t * rows + n];
        derivative += preamble.arrivals[t * rows + n] * float(n - model_.centre(t));
      }
      along += (residual * std::conj(derivative)).imag(), length += std::norm(derivative);
    }
    score.slope += 2 * kTwoPi * along / preamble.variance();
    score.information += 2 * kTwoPi * kTwoPi * length / preamble.variance();
  }
  const double step = score.step(kLongestStep / rows);
  frequency_variance_ = 1 / score.information;

  std::vector<Complex> change = carrier_;
  set_frequency(frequency_ + step);
  for (size_t n = 0; n < rows; ++n) change[n] *= std::conj(carrier_[n]);
  for (size_t r = 0; r < antennas.size(); ++r) {
    for (size_t n = 0; n < rows; ++n) preambles_[r].observed[n] *= change[n];
    for (size_t t = 0; t < transmitters; ++t) {
      const Complex rotation(
          std::polar(1.0, kTwoPi * step * ((rows - 1) / 2.0 - model_.centre(t))));
      for (size_t n = 0; n < rows; ++n) preambles_[r].arrivals[t * rows + n] *= rotation;
      for (size_t l = 0; l < model_.taps(); ++l)
        antennas[r].taps[t * model_.taps() + l] *= rotation;
    }
  }
  return step;
}

// Predicts each sample from the fit with that sample left out, and estimates the noise.
void ChannelFit::predict_preamble(bool with_dc_offset) {
  const size_t rows = model_.rows();
  for (size_t r = 0; r < antennas.size(); ++r) {
    Preamble& preamble = preambles_[r];
    std::vector<Complex> residual = preamble.observed;
    for (size_t first = 0; first < preamble.arrivals.size(); first += rows) {
      for (size_t n = 0; n < rows; ++n) residual[n] -= preamble.arrivals[first + n];
    }
    Complex dc_step = 0;
    for (size_t n = 0; with_dc_offset && n < rows; ++n) dc_step += residual[n] * carrier_[n];
    dc_step /= float(rows);
    antennas[r].dc_offset += dc_step;

    const float leverage = std::min(antennas[r].channel_error / preamble.variance(), 0.8f);
    float squares = 0;
    for (size_t n = 0; n < rows; ++n) {
      const Complex dc = dc_step * std::conj(carrier_[n]), rest = residual[n] - dc;
      preamble.predicted[n] = preamble.observed[n] - dc - rest * (1 / (1 - leverage));
      squares += std::norm(rest);
    }
    const float quantization = preamble.observed_variance;
    preamble.noise = std::max({squares / (rows * (1 - leverage)) - quantization,
                               kLeastNoiseShare * quantization, kLeastNoise});
    preamble.predicted_variance = preamble.variance() / (1 - leverage) - quantization;
    antennas[r].channel_error = leverage * preamble.variance();
  }
}

// Transmitters blend one symbol into the next, so a few samples at each seam of the preamble differ
// from it. Left in, they would pass for noise.
bool ChannelFit::drop_outliers() {
  size_t dropped = 0;
  for (size_t r = 0; r < antennas.size(); ++r) {
    dropped += samples.drop_outliers(preambles_[r].cells, prediction(r), model_.rows() / 16);
  }
  return dropped > 0;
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
    float energy = 0;
    const Complex* arrival = &preamble.arrivals[transmitter * model_.rows()];
    for (size_t n = 0; n < model_.rows(); ++n) energy += std::norm(arrival[n]);
    information += 2 * energy / preamble.variance();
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
