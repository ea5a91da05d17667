// A known waveform, tabulated so that any delay of it is quick to read.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace quantest {

// Samples handled at once: their shapes stay in the L1 cache, and float32 holds their phases.
constexpr size_t kChunk = 512;

// The weights of a cubic B-spline's four nearest coefficients, at `x` past the second's knot.
inline std::array<float, 4> spline_weights(float x) {
  const float y = 1 - x, sixth = 1.0f / 6;
  return {sixth * y * y * y, 4 * sixth + x * x * (x / 2 - 1), 4 * sixth + y * y * (y / 2 - 1),
          sixth * x * x * x};
}

// The same for its slope.
inline std::array<float, 4> spline_slope_weights(float x) {
  const float y = 1 - x;
  return {-y * y / 2, x * (1.5f * x - 2), y * (2 - 1.5f * y), x * x / 2};
}

// A chip is the unit of delay, about the reciprocal of the bandwidth.
struct WaveformTiming {
  double length_chips, chip_rate_hz, sample_rate, if_hz;
  double carrier_hz;    // a Doppler shift stretches the waveform by its ratio to this
  double duty;          // the share of the samples in which the waveform is on
  int periods_per_bit;  // unknown data may change its sign so often; 0 is a pulse sent once
};

// It has unit mean power, and is a cubic B-spline with a whole number of knots to a sample. All the
// samples of a chunk then lie alike between their knots, and share the spline's four weights.
class Waveform : public WaveformTiming {
 public:
  // From the B-spline coefficients of one period, with knots of any spacing: those of the real
  // part, and of the imaginary part if there is one.
  Waveform(const WaveformTiming& timing, const std::vector<std::vector<float>>& splines);

  bool is_complex() const { return tables_.size() > 1; }
  double knots_per_sample() const { return phases_; }
  double knots_per_chip() const { return phases_ * sample_rate / chip_rate_hz; }
  double knots_per_period() const { return knots_per_chip() * length_chips; }
  double stretch(double doppler_hz) const;

  // The coefficient at this knot, and then those a sample apart for the length of a chunk. The
  // knot may lie up to four beyond the period.
  const float* coefficients(size_t part, size_t knot) const {
    return &tables_[part][knot % phases_ * row_length_ + knot / phases_];
  }

  // The two ends of `count` samples, and between them each place where a bit may start.
  std::vector<size_t> bounds(size_t count, double delay_chips, double doppler_hz) const;

 private:
  size_t phases_, row_length_;
  std::vector<std::vector<float>> tables_;  // (part, knot within a sample, sample)
};

}  // namespace quantest
