#include <gnuradio/quantest/arrays/waveform.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr double kMaxStretch = 0.01;  // keeps a period finite, whatever a fit does
constexpr size_t kLeadIn = 12;        // knots in which the filter below settles to 1e-7

// A periodic spline's values at every `step` knots, from `kLeadIn` steps before its first.
std::vector<float> sample_spline(const std::vector<float>& spline, double step, size_t count) {
  const size_t knots = spline.size();
  std::vector<float> wrapped(knots + 3), values(count);
  for (size_t k = 0; k < wrapped.size(); ++k) wrapped[k] = spline[(k + knots - 1) % knots];
  double position = std::fmod(kLeadIn * (knots - step), knots);
  for (float& value : values) {
    const size_t knot = position;
    const auto weights = spline_weights(position - knot);
    for (size_t k = 0; k < 4; ++k) value += weights[k] * wrapped[knot + k];
    if ((position += step) >= knots) position -= knots;
  }
  return values;
}

// Turns values into the coefficients of the spline through them (Unser, 1999), in place.
void interpolate(std::vector<float>& values) {
  const float pole = std::sqrt(3.0f) - 2;
  for (size_t k = 1; k < values.size(); ++k) values[k] += pole * values[k - 1];
  float later = 0;
  for (size_t k = values.size(); k-- > 0;) values[k] = later = pole * (later - 6 * values[k]);
}

}  // namespace

Waveform::Waveform(const WaveformTiming& timing, const std::vector<std::vector<float>>& splines)
    : WaveformTiming(timing) {
  const double samples = length_chips * sample_rate / chip_rate_hz;
  const double given_per_sample = splines[0].size() / samples;
  phases_ = std::ceil(given_per_sample * (1 - 1e-9));  // rounding must not add a phase
  row_length_ = std::ceil(samples) + kChunk + 4;
  for (const std::vector<float>& spline : splines) {
    std::vector<float> knots =
        sample_spline(spline, given_per_sample / phases_, phases_ * row_length_ + 2 * kLeadIn);
    interpolate(knots);
    std::vector<float>& table = tables_.emplace_back(phases_ * row_length_);
    for (size_t phase = 0; phase < phases_; ++phase) {
      for (size_t n = 0; n < row_length_; ++n)
        table[phase * row_length_ + n] = knots[kLeadIn + n * phases_ + phase];
    }
  }
}

double Waveform::stretch(double doppler_hz) const {
  return 1 + std::clamp(doppler_hz / carrier_hz, -kMaxStretch, kMaxStretch);
}

std::vector<size_t> Waveform::bounds(size_t count, double delay_chips, double doppler_hz) const {
  std::vector<size_t> bounds{0};
  const double per_chip = sample_rate / chip_rate_hz, delay = delay_chips * per_chip;
  const double period = length_chips * per_chip / stretch(doppler_hz);
  const double first = delay - period * std::floor(delay / period);
  for (size_t k = 0; periods_per_bit && std::ceil(first + k * period) < count; ++k) {
    if (first + k * period > 0) bounds.push_back(std::ceil(first + k * period));
  }
  bounds.push_back(count);
  return bounds;
}

}  // namespace quantest
