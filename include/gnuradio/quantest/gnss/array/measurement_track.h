// From a satellite's epochs on an array to the measurements that the navigator takes.
//
// Each epoch gives a phase and the signs of its code periods, both open by half a cycle. The last
// epoch's phase, carried forward by the Doppler shift, settles that. The data bits' edges are where
// the signs change most often: the histogram method (Van Dierendonck, GPS Receivers, 1996).
#pragma once

#include <gnuradio/quantest/arrays/array_correlator.h>

#include <optional>

namespace quantest {

struct CodeTiming {
  double sample_rate, if_hz, carrier_hz, chip_rate_hz, code_length;
  int periods_per_bit;

  // A code period at this Doppler shift, in nominal chips.
  double period_chips(double doppler_hz) const {
    return code_length / (1 + doppler_hz / carrier_hz);
  }
};

// One epoch's view of it. `cycles` is the phase in the middle of the epoch, IF included.
struct DirectPath {
  double delay_chips, delay_std_chips, doppler_hz, doppler_std_hz, cycles, cycles_std, cn0_dbhz;
};

// The fields of gnss/signal/measurement.py that change from bit to bit.
struct BitMeasurement {
  double sample, carrier_cycles, carrier_std_cycles;
  int bit;
  double lock_s;
};

// Gives a measurement for each data bit. Samples count from the start of the stream.
class MeasurementTrack {
 public:
  explicit MeasurementTrack(const CodeTiming& timing);

  void lose_lock() { last_.reset(); }

  // Takes the epoch that starts at sample `first`, with the signs of its segments.
  std::vector<BitMeasurement> add(int64_t first, const DirectPath& path, const ArraySignal& signal);

 private:
  struct Carrier {
    double time_s, cycles, doppler_hz;
  };

  // Continues the carrier's phase. Returns the sign by which the epoch's bits then turn.
  int unwrap(double time_s, const DirectPath& path);
  // The bit that this period ends: 0 while the edges are unknown, and none within a bit.
  std::optional<int> close_period();

  CodeTiming timing_;
  std::optional<Carrier> last_;
  double locked_s_ = 0, period_start_ = 0, period_sum_ = 0, last_sum_ = 0, bit_sum_ = 0;
  int place_ = 0;  // the period's number, modulo those of a bit
  std::vector<int> changes_;
  std::optional<int> edge_;
};

}  // namespace quantest
