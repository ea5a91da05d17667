#include <gnuradio/quantest/gnss/array/measurement_track.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace quantest {
namespace {

constexpr double kSlipCycles = 0.2;  // a phase this far from its prediction may have slipped
constexpr double kLongestCoastS = 0.12;
constexpr int kLeadToSync = 4;  // of the likeliest edge over the next, in changes of sign

double wrap(double value, double period) {
  return value - period * std::floor(value / period);
}

}  // namespace

MeasurementTrack::MeasurementTrack(const CodeTiming& timing)
    : timing_(timing), changes_(timing.periods_per_bit) {
  if (timing.periods_per_bit == 1) edge_ = 0;
}

std::vector<BitMeasurement> MeasurementTrack::add(int64_t first, const DirectPath& path,
                                                  const ArraySignal& signal) {
  const double rate = timing_.sample_rate, per_chip = rate / timing_.chip_rate_hz;
  const double middle_s = (first + (signal.bounds.back() - 1.0) / 2) / rate;
  bool is_new = !last_;
  const int polarity = unwrap(middle_s, path);
  const double length = timing_.period_chips(path.doppler_hz) * per_chip;
  const double anchor = first + path.delay_chips * per_chip;
  std::vector<BitMeasurement> measurements;
  for (size_t k = 0; k < signal.signs.size(); ++k) {
    const double low = signal.bounds[k], high = signal.bounds[k + 1];
    const double start = anchor + length * std::floor((first + (low + high) / 2 - anchor) / length);
    if (const double passed = std::round((start - period_start_) / length)) {
      const std::optional<int> bit = close_period();
      if (bit && passed == 1 && !is_new) {
        const double time_s = (start - length) / rate, lead_s = time_s - middle_s;
        measurements.push_back({start - length, last_->cycles + lead_s * path.doppler_hz,
                                std::hypot(path.cycles_std, lead_s * path.doppler_std_hz), *bit,
                                std::max(time_s - locked_s_, 0.0)});
      }
      place_ = wrap(place_ + passed, timing_.periods_per_bit);
    }
    period_start_ = start, is_new = false;
    period_sum_ += polarity * signal.signs[k] * (high - low);
  }
  return measurements;
}

int MeasurementTrack::unwrap(double time_s, const DirectPath& path) {
  double cycles = wrap(path.cycles - timing_.if_hz * time_s, 1), halves = 0;
  bool is_locked = false;
  if (last_) {
    const double interval_s = time_s - last_->time_s;
    const double expected = last_->cycles + interval_s * (last_->doppler_hz + path.doppler_hz) / 2;
    halves = std::round(2 * (expected - cycles));
    cycles += halves / 2;
    is_locked = std::abs(cycles - expected) < kSlipCycles && interval_s < kLongestCoastS;
  }
  if (!is_locked) locked_s_ = time_s, last_sum_ = 0;
  last_ = {time_s, cycles, path.doppler_hz};
  return wrap(halves, 2) ? -1 : 1;
}

std::optional<int> MeasurementTrack::close_period() {
  const double period_sum = std::exchange(period_sum_, 0);
  if (!edge_ && period_sum * last_sum_ < 0) {
    ++changes_[place_];
    std::vector<int> sorted = changes_;
    std::sort(sorted.rbegin(), sorted.rend());
    if (sorted[0] >= std::max(2 * sorted[1], sorted[1] + kLeadToSync)) edge_ = place_, bit_sum_ = 0;
  }
  last_sum_ = period_sum, bit_sum_ += period_sum;
  if ((place_ + 1) % timing_.periods_per_bit != edge_.value_or(0)) return std::nullopt;
  const double bit_sum = std::exchange(bit_sum_, 0);
  return edge_ ? (bit_sum > 0) - (bit_sum < 0) : 0;
}

}  // namespace quantest
