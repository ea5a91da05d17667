// What a demodulator has found of its frame, beside the bits.
#include <gnuradio/quantest/link/ofdm/demodulator.h>

#include <algorithm>
#include <cmath>

namespace quantest::ofdm {

TransmitterReport Demodulator::report(size_t t) const {
  Score<double> all, pilots;
  for (const Symbol& symbol : symbols_) {
    symbol.tones.score_distortion(t, all);
    symbol.tones.score_distortion(t, pilots, true);
  }
  const double offset = channel_.offset(t) + phases_[t].slope() / kTwoPi;
  return {channel_.frequency_offset() + offset,
          offset * format_.fft_length,
          phases_[t].worst_variance(),
          distortion_[t],
          1 / all.information,
          distortion_[t] + pilots.step(),
          channel_.is_heard(t)};
}

double Demodulator::frequency_offset() const {
  double sum = 0;
  for (size_t t = 0; t < transmitters(); ++t)
    sum += channel_.offset(t) + phases_[t].slope() / kTwoPi;
  return channel_.frequency_offset() + sum / transmitters();
}

double Demodulator::snr_db() const {
  double ratio = 1e-3, distortion = 0;
  for (const Antenna& antenna : channel_.antennas) {
    if (symbols_.empty()) break;
    ratio += symbols_.front().tones.power(antenna) / antenna.noise / antennas();
  }
  // Until a sweep has told them apart, the preamble's noise holds the distortion too.
  for (const float share : distortion_) distortion += has_swept_ * share / distortion_.size();
  return -10 * std::log10(1 / ratio + distortion);
}

ptrdiff_t Demodulator::delay() const {
  const std::vector<float> profile = channel_.delay_profile();
  return std::max_element(profile.begin(), profile.end()) - profile.begin() - model_.lead();
}

double Demodulator::excess_noise() const {
  double sum = 0;
  for (size_t r = 0; r < antennas(); ++r) {
    const Antenna& antenna = channel_.antennas[r];
    const double in_preamble = channel_.preamble_variance(r);
    sum += std::min((antenna.noise + antenna.interference) / in_preamble, 1e3);
  }
  return sum / antennas();
}

void Demodulator::get_channel(double time, std::complex<double>* response, double* deviation) {
  const std::vector<float> variance = channel_.response_variance();
  const double slope = kTwoPi * (delay() + double(model_.lead())) / bins();
  std::vector<Complex> ramps(transmitters() * bins());
  for (size_t t = 0; t < transmitters(); ++t) {
    const double drift = phases_[t].slope() * (time - model_.first_row() - model_.centre(t));
    const double phase = channel_.carrier_phase(time) + channel_.offset_phase(t, time) + drift;
    phase_ramp(phase, slope, bins(), &ramps[t * bins()]);
  }
  size_t at = 0;
  for (const Antenna& antenna : channel_.antennas) {
    for (size_t i = 0; i < ramps.size(); ++i, ++at) {
      response[at] = antenna.scale * std::complex<double>(antenna.response[i] * ramps[i]);
      deviation[at] = antenna.scale * std::sqrt(variance[at]);
    }
  }
}

std::vector<std::complex<double>> Demodulator::interference() const {
  const std::vector<Complex>& factor = channel_.interference.factor();
  std::vector<std::complex<double>> scaled(factor.begin(), factor.end());
  for (size_t at = 0; at < scaled.size(); ++at)
    scaled[at] *= channel_.antennas[at % antennas()].scale;
  return scaled;
}

}  // namespace quantest::ofdm
