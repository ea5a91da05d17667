#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/link/ofdm/demodulator.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/complex_sums.h"

namespace quantest::ofdm {
namespace {

// What is assumed of the radios until the frame shows better.
constexpr double kClockError = 40e-6;    // RMS, of the sample clock
constexpr double kCarrierSpread = 1e-4;  // RMS cycles a sample, between transmitters
constexpr double kPhaseNoise = 3e-4;     // square radians gained in each symbol
constexpr float kDistortion = 1e-3f;     // of a transmitter, relative to its power

constexpr double kPullInPhase = 0.1;  // RMS radians that 16-QAM's decisions still correct
constexpr float kLeastDistortion = 1e-5f, kLargestPrior = 25;
// Of a tone's variance. Noise far below the quantization error cannot be measured.
constexpr float kLeastNoiseShare = 0.03f;
constexpr Damping kMessageDamping(0.85), kVarianceDamping(0.5);
constexpr double kSpurFalseAlarm = 2.7e-3;  // for each idle bin, counted on both sides
// In carrier spacings. Below the first, the leak is 45 dB down; beyond the second, it prevails.
constexpr double kLeastLeak = 0.003, kMostLeak = 0.6;

// What stays of a tone in its own bin, this many spacings off it.
double tone_gain(double spacings) {
  const double angle = kTwoPi / 2 * spacings;
  return angle ? std::sin(angle) / angle : 1;
}

}  // namespace

Demodulator::Demodulator(const TapModel& model, const std::vector<const Quantizer*>& quantizers,
                         const Recordings& recordings, ptrdiff_t start, double frequency_offset)
    : model_(model),
      format_(model.format()),
      is_quantized_(
          std::any_of(quantizers.begin(), quantizers.end(), [](auto* adc) { return adc; })),
      forward_(format_.fft_length, Fft::Direction::kForward),
      inverse_(format_.fft_length, Fft::Direction::kInverse),
      channel_(model, quantizers, recordings, start, frequency_offset),
      carrier_(format_.fft_length),
      dc_tones_(format_.fft_length),
      in_time_(format_.fft_length),
      in_frequency_(format_.fft_length),
      predicted_(format_.fft_length) {
  const size_t length = format_.fft_length;
  phase_ramp(0, kTwoPi * channel_.frequency_offset(), length, carrier_.data());
  for (size_t n = 0; n < length; ++n)
    in_time_[n] = std::conj(carrier_[n]) / std::sqrt(float(length));
  forward_(in_time_.data(), dc_tones_.data());
  place_window();

  const double spread = format_.transmitters > 1 ? kCarrierSpread : 0;
  for (size_t t = 0; t < format_.transmitters; ++t) {
    const double time = model.first_row() + model.centre(t), phase = channel_.phase_variance(t);
    const double frequency_variance = 4 * channel_.frequency_variance(t) + spread * spread;
    phases_.emplace_back(time, phase, kTwoPi * kTwoPi * frequency_variance,
                         kPhaseNoise / format_.symbol_length());
    delays_.emplace_back(time, phase / 2, kClockError * kClockError, 0);
    // Until there are points to predict it from, the leak counts as distortion.
    distortion_.push_back(kDistortion + std::pow(tone_gain(spacings(t)), -2) - 1);
  }
}

// Puts the FFT window where the neighbouring symbols disturb it least.
void Demodulator::place_window() {
  const std::vector<float> profile = channel_.delay_profile();
  const int prefix = format_.cp_length, lead = model_.lead();
  const int taps = profile.size();
  float least = INFINITY;
  for (int offset = -lead - prefix; offset < taps - lead; ++offset) {
    float cost = 0;
    for (int l = 0; l < taps; ++l) {
      const float off_centre = std::abs(l - lead - offset - prefix / 2.0f);
      const float outside = std::max(off_centre - prefix / 2.0f, 0.0f);
      cost += profile[l] * (outside + 0.01f * off_centre * off_centre / (prefix + 1));
    }
    if (cost < least) least = cost, window_offset_ = offset;
  }
}

ptrdiff_t Demodulator::nominal_window(size_t index) const {
  return format_.preamble_length() + index * format_.symbol_length() + format_.cp_length +
         window_offset_;
}

ptrdiff_t Demodulator::samples_needed(size_t points) const {
  size_t index = symbols_.size();
  for (size_t taken = 0; taken < points; ++index) {
    taken += format_.data_carriers[index % format_.data_carriers.size()].size();
  }
  return nominal_window(index - 1) + format_.fft_length + format_.cp_length / 4;
}

void Demodulator::add_field(const Recordings& recordings, ptrdiff_t start,
                            std::vector<Complex> constellation, size_t points) {
  const auto shared = std::make_shared<const Constellation>(std::move(constellation));
  const ptrdiff_t length = format_.fft_length, needed = samples_needed(points);
  field_begin_ = symbols_.size(), field_points_ = points;
  ptrdiff_t shift = 0;
  if (prefixes_) {
    shift = prefixes_->seam_shift(recordings, start + nominal_window(field_begin_),
                                  points / format_.data_carriers[0].size(), frequency_offset());
    if (prefixes_->empty() || !is_quantized_) prefixes_.reset();
  }
  while (points > 0) {
    const size_t index = symbols_.size();
    const ptrdiff_t nominal = nominal_window(index);
    double delay = 0;
    for (size_t t = 0; t < format_.transmitters; ++t) {
      phases_[t].append(nominal + length / 2.0);
      delays_[t].append(nominal + length / 2.0);
      delay += delays_[t].value(index) / format_.transmitters;
    }
    const ptrdiff_t window =
        shift + std::min<ptrdiff_t>(nominal + std::lround(delay), needed - length);
    Symbol& symbol = symbols_.emplace_back(
        Symbol{nominal, window, {}, {format_, index, points, antennas(), shared}, {}, {}});
    points -= symbol.tones.points();
    for (size_t r = 0; r < antennas(); ++r) {
      const Antenna& antenna = channel_.antennas[r];
      symbol.cells.push_back(
          channel_.samples[r].read(recordings[r], start + window, length, antenna.scale));
      symbol.tones.predicted_variance[r] =
          symbol.tones.power(antenna) + antenna.noise + antenna.interference;
    }
    set_phase_ramps(index);
    observe_and_detect(symbol);
    if (transmitters() > 1) align_by_pilots(index);
    for (size_t r = 0; prefixes_ && r < antennas(); ++r) {  // after the linear pass
      symbol.repeats.push_back(prefixes_->read(channel_.samples[r], recordings[r], start + window,
                                               channel_.antennas[r].scale));
    }
    measure_phase_ramps(index);
    for (size_t t = 0; t < format_.transmitters; ++t) {
      phases_[t].filter_last();
      delays_[t].filter_last();
    }
  }
}

// Transmitters that train in turn leave a long gap, over which their phases can drift too far for
// the points to pull them back.
void Demodulator::align_by_pilots(size_t index) {
  Symbol& symbol = symbols_[index];
  bool has_moved = false;
  for (size_t t = 0; t < transmitters(); ++t) {
    if (phases_[t].last_variance() < kPullInPhase * kPullInPhase) continue;
    const auto [score, information] = symbol.tones.score_pilots_phase(t);
    phases_[t].nudge_last(score, information);
    has_moved = true;
  }
  if (!has_moved) return;
  set_phase_ramps(index);
  observe_and_detect(symbol);
}

void Demodulator::set_phase_ramps(size_t index) {
  Symbol& symbol = symbols_[index];
  const ptrdiff_t advance = model_.lead() + window_offset_ + symbol.window - symbol.nominal;
  for (size_t t = 0; t < format_.transmitters; ++t) {
    const double phase = channel_.carrier_phase(symbol.window) +
                         channel_.offset_phase(t, symbol.window + (format_.fft_length - 1) / 2.0) +
                         phases_[t].value(index);
    const double slope = kTwoPi * (advance - delays_[t].value(index)) / format_.fft_length;
    phase_ramp(phase - slope * (format_.fft_length / 2), slope, format_.fft_length,
               in_frequency_.data());
    const float gain = tone_gain(spacings(t));
    for (size_t k = 0; gain < 1 && k < format_.fft_length; ++k) in_frequency_[k] *= gain;
    symbol.tones.set_phase_ramp(t, in_frequency_.data());
  }
}

// From the receiver's carrier, as far as the leak is modelled.
double Demodulator::spacings(size_t transmitter) const {
  if (transmitters() == 1) return 0;
  const double offset = channel_.offset(transmitter) + phases_[transmitter].slope() / kTwoPi;
  return std::clamp(offset * format_.fft_length, -kMostLeak, kMostLeak);
}

// Each transmitter's turn over a window, less the part that its phase ramp holds.
void Demodulator::set_leak_ramps() {
  const size_t length = format_.fft_length;
  double widest = 0;
  for (size_t t = 0; t < transmitters(); ++t) widest = std::max(widest, std::abs(spacings(t)));
  leak_ramps_.resize(widest > kLeastLeak ? transmitters() * length : 0);
  for (size_t at = 0; at < leak_ramps_.size(); at += length) {
    const double offset = spacings(at / length), slope = kTwoPi * offset / length;
    phase_ramp(-slope * (length - 1) / 2, slope, length, &leak_ramps_[at]);
    for (size_t n = at; n < at + length; ++n)
      leak_ramps_[n] = leak_ramps_[n] / float(tone_gain(offset)) - 1.0f;
  }
}

// From the transmitters' tones at one antenna, which are in the workspace.
void Demodulator::predict_leak() {
  const size_t length = format_.fft_length;
  leak_.assign(leak_ramps_.empty() ? 0 : length, 0);
  for (size_t at = 0; at < leak_ramps_.size(); at += length) {
    std::copy_n(&workspace_.signal[at], length, in_frequency_.data());
    inverse_(in_frequency_.data(), in_time_.data());
    add_products(leak_.data(), 1 / std::sqrt(float(length)), &leak_ramps_[at], in_time_.data(),
                 length);
  }
}

void Demodulator::observe_and_detect(Symbol& symbol) {
  const size_t length = format_.fft_length;
  const float unitary = 1 / std::sqrt(float(length));
  SymbolTones& tones = symbol.tones;
  leak_.clear();
  if (tones.is_fitted()) tones.place_means(workspace_);
  for (size_t r = 0; r < antennas(); ++r) {
    const Antenna& antenna = channel_.antennas[r];
    if (tones.is_fitted()) tones.leave_out(r, antenna, workspace_), predict_leak();
    for (size_t k = 0; k < length; ++k)
      in_frequency_[k] = tones.predicted[r * length + k] * unitary;
    add_bend(symbol, antenna, unitary, in_frequency_.data());
    inverse_(in_frequency_.data(), predicted_.data());
    add_scaled(predicted_.data(), 1, leak_.data(), leak_.size());
    const Prediction prediction{carrier_.data(), antenna.dc_offset, predicted_.data(),
                                tones.predicted_variance[r]};
    tones.observed_variance[r] =
        channel_.samples[r].observe(symbol.cells[r], prediction, in_time_.data());
    if (prefixes_ && !symbol.repeats.empty()) {
      tones.observed_variance[r] =
          prefixes_->observe(channel_.samples[r], symbol.repeats[r], prediction, antenna.noise,
                             in_time_.data(), tones.observed_variance[r]);
    }
    add_scaled(in_time_.data(), -1, leak_.data(), leak_.size());
    forward_(in_time_.data(), in_frequency_.data());
    for (size_t k = 0; k < length; ++k) tones.observed[r * length + k] = in_frequency_[k] * unitary;
    add_bend(symbol, antenna, -1, &tones.observed[r * length]);
  }
  tones.combine(channel_, workspace_);
  const int passes = format_.transmitters > 1 ? 2 : 1;
  for (int pass = 0; pass < passes; ++pass) tones.detect(distortion_);
}

void Demodulator::add_bend(const Symbol& symbol, const Antenna& antenna, float gain,
                           Complex* bins) const {
  const SymbolTones::Posterior points = symbol.tones.posterior();
  for (size_t i = 0; i < symbol.bend.sum.size(); ++i) {
    const int k = points.bins[i];
    bins[k] += gain * antenna.response[k] * points.ramp[i] * symbol.bend.sum[i];
  }
}

void Demodulator::fit_transmitter() {
  if (format_.transmitters == 1 && !transmitter_) transmitter_.emplace(format_);
}

void Demodulator::use_prefixes() {
  for (Symbol& symbol : symbols_) symbol.repeats.clear();
  prefixes_.emplace(format_, channel_.delay_profile(),
                    format_.cp_length + window_offset_ + model_.lead());
}

void Demodulator::measure_phase_ramps(size_t index) {
  const double slope_per_sample = -kTwoPi / format_.fft_length;
  for (size_t t = 0; t < format_.transmitters; ++t) {
    Score<double> phase, slope;
    symbols_[index].tones.score_phase_ramp(t, phase, slope);
    phases_[t].measure(index, phase.slope, phase.information);
    delays_[t].measure(index, slope.slope * slope_per_sample,
                       slope.information * slope_per_sample * slope_per_sample);
  }
}

void Demodulator::iterate(int rounds) {
  propagate({rounds}, [this](int) { return sweep(), kSweepUnsettled; });
}

void Demodulator::sweep() {
  const size_t length = format_.fft_length, transmitters = format_.transmitters;
  const std::vector<float> zeros(length);
  std::vector<NoiseEvidence> noise(antennas(), {{}, {}, zeros, zeros});
  std::vector<Score<double>> distortion(transmitters);
  for (size_t index = 0; index < symbols_.size(); ++index) {
    SymbolTones& tones = symbols_[index].tones;
    if (index >= new_priors_from_) tones.detect(distortion_);
    tones.predict(channel_, dc_tones_.data(), kMessageDamping, noise, workspace_);
    measure_phase_ramps(index);
    for (size_t t = 0; t < transmitters; ++t) tones.score_distortion(t, distortion[t]);
    if (transmitter_) transmitter_->measure(tones.posterior(), symbols_[index].bend);
  }
  new_priors_from_ = -1, has_swept_ = true;

  // The phases move first, or the channel would correct the same error a second time.
  for (size_t t = 0; t < transmitters; ++t) phases_[t].smooth(), delays_[t].smooth();
  refit_channel();
  update_noise(noise);
  channel_.separate_interference();
  set_leak_ramps();
  for (size_t t = 0; t < transmitters; ++t) {
    const float step = kVarianceDamping.step() * distortion[t].step();
    distortion_[t] =
        std::min(std::max({distortion_[t] + step, distortion_[t] / 3, kLeastDistortion}), 1.0f);
  }
  if (transmitter_) transmitter_->refit();
  if (prefixes_) prefixes_->set_frequency(channel_.frequency_offset(), frequency_offset());
  for (Symbol& symbol : symbols_) {
    if (transmitter_) transmitter_->update_sum(symbol.bend);
    observe_and_detect(symbol);
  }
}

void Demodulator::refit_channel() {
  const size_t length = format_.fft_length;
  std::vector<float> distorted(length);
  for (const Antenna& antenna : channel_.antennas) {
    for (size_t t = 0; t < transmitters(); ++t) {
      const float share = distortion_[t] / antennas();
      for (size_t k = 0; k < length; ++k)
        distorted[k] += share * std::norm(antenna.response[t * length + k]);
    }
  }
  ToneEvidence evidence(format_, antennas());
  for (size_t index = 0; index < symbols_.size(); ++index) {
    set_phase_ramps(index);
    symbols_[index].tones.add_evidence(channel_.antennas, distorted, evidence, workspace_);
  }
  channel_.refit(evidence);
}

void Demodulator::update_noise(const std::vector<NoiseEvidence>& evidence) {
  static const float deviations = normal_threshold(kSpurFalseAlarm);
  for (size_t r = 0; r < antennas(); ++r) {
    Antenna& antenna = channel_.antennas[r];
    const auto& [noise, dc_offset, idle_power, idle_count] = evidence[r];
    antenna.dc_offset += Complex(dc_offset.step());
    // The variance of a tone, quantization included.
    const float total = std::sqrt(symbols_.size() * format_.fft_length / noise.information);
    const float step = kVarianceDamping.step() * noise.step();
    antenna.noise =
        std::max({antenna.noise + step, antenna.noise / 3, kLeastNoiseShare * total, kLeastNoise});
    antenna.quantization = std::max(total - antenna.noise, 0.0f);
    for (size_t k = 0; k < format_.fft_length; ++k) {
      const float count = idle_count[k],
                  excess = idle_power[k] - count - deviations * std::sqrt(count);
      antenna.spurs[k] = excess > 0 ? total * excess / count : 0;
    }
  }
}

template <typename Visit>
void Demodulator::for_each_bit(Visit visit) {
  for (size_t t = 0; t < format_.transmitters; ++t) {
    for (size_t index = field_begin_; index < symbols_.size(); ++index) {
      SymbolTones& tones = symbols_[index].tones;
      for (size_t point = 0; point < tones.points(); ++point) {
        for (size_t bit = 0; bit < tones.bits(); ++bit) visit(tones, t, point, bit);
      }
    }
  }
}

void Demodulator::set_priors(const float* llr) {
  for_each_bit([&](SymbolTones& tones, size_t t, size_t point, size_t bit) {
    tones.prior(t, point, bit) = std::clamp(*llr++, -kLargestPrior, kLargestPrior);
  });
  new_priors_from_ = std::min(new_priors_from_, field_begin_);
}

void Demodulator::get_llr(float* llr) {
  for_each_bit([&](SymbolTones& tones, size_t t, size_t point, size_t bit) {
    *llr++ = tones.llr(t, point, bit);
  });
}

}  // namespace quantest::ofdm
