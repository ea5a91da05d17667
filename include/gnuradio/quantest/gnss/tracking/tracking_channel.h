#pragma once

#include <gnuradio/quantest/gnss/tracking/bit_integrator.h>
#include <gnuradio/quantest/gnss/tracking/correlator.h>
#include <gnuradio/quantest/gnss/tracking/lock_monitor.h>
#include <gnuradio/quantest/gnss/tracking/peak_monitor.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

namespace quantest {

// An error that sampling leaves in the delay, with the frequency rest_hz + per_doppler *
// doppler_hz.
struct Sawtooth {
  double rms_chips, rest_hz, per_doppler;
};

// What all the channels of a receiver share. The loops take a code with a subcarrier as a longer
// code of subchips: in them, and in the spacing, a chip is a subchip.
struct TrackingSetup {
  double sample_rate, if_hz;
  double carrier_hz, chip_rate_hz;
  int code_length, periods_per_bit;
  double spacing_chips, dll_bandwidth_hz, pll_bandwidth_hz;
  int subchips = 1;
  std::vector<Sawtooth> sampling_errors{};

  double period_s = code_length / chip_rate_hz;
  int period_subchips = subchips * code_length;
  double subchip_rate_hz = subchips * chip_rate_hz;
  int flank_samples = std::max<int>(std::lround(sample_rate / subchip_rate_hz / 2), 1);

  // No code period has more samples than this.
  int64_t longest_period() const;
};

// What acquisition knows of a satellite. A code period starts `delay_s` after `sample`.
struct Handover {
  int prn;
  int64_t sample;
  double delay_s, doppler_hz;
  double delay_std_chips, doppler_std_hz;
};

// One code period of one satellite. The docstring of gnss.Tracker describes the fields.
struct Epoch {
  int64_t prn;
  double sample, doppler_hz;
  std::complex<float> prompt;
  float cn0_dbhz;
  bool locked, spoiled;
  int16_t bit;
  float cn0_before_adc_dbhz, cn0_std_db, delay_std_chips, doppler_std_hz;
  double carrier_cycles, carrier_std_cycles, lock_s;
  float peak_width, peak_width_std, peak_skew, peak_skew_std;
};

// One satellite's loops: a carrier-aided second-order DLL, and a third-order Costas PLL that a
// second-order FLL helps until it locks. The loop filters are those of Kaplan and Hegarty,
// Understanding GPS: Principles and Applications, 2nd edition, table 5.6. Once the edges of the
// data bits are known, a weak signal is integrated over whole bits, and its PLL narrows.
class TrackingChannel {
 public:
  TrackingChannel(const TrackingSetup& setup, SpreadingCode code, const Handover& handover);

  int prn() const { return prn_; }
  int64_t first_sample() const { return first_; }
  int64_t unlocked_periods() const { return unlocked_periods_; }
  bool is_weak() const { return is_weak_; }
  double snr() const { return is_weak_ ? integrator_.snr() : monitor_.snr(); }  // of one period
  bool starts_before(const TrackingChannel& other) const {
    return first_ < other.first_ || (first_ == other.first_ && lead_ > other.lead_);
  }

  // Tracks one period. `i` and `q` hold `longest_period` samples from `first_sample` on, and the
  // replica's padding. Once there is a lock, they also hold `flank_samples` before that.
  Epoch step(const TrackingSetup& setup, const float* i, const float* q);

  // Starts again at `sample` or just after, where `lost` samples are missing before it.
  void resume(const TrackingSetup& setup, int64_t sample, int64_t lost);

 private:
  bool is_locked() const { return is_weak_ ? integrator_.locked() : monitor_.locked(); }
  double pll_bandwidth_hz(const TrackingSetup& setup) const;
  double period_samples(const TrackingSetup& setup) const;
  double code_gain(const TrackingSetup& setup) const;
  double sampling_variance(const TrackingSetup& setup, double corner_hz) const;
  void advance(double samples);
  double hold_replica(const TrackingSetup& setup, double length, size_t count);
  void update_costas(const TrackingSetup& setup, std::complex<double> prompt);
  double update_pll(const TrackingSetup& setup, double phase_error);
  double update_loops(const TrackingSetup& setup, const Correlation& sums,
                      std::complex<double> noise);
  void measure_slope(const TrackingSetup& setup, double rise, double run_chips);
  double update_dll(const TrackingSetup& setup, double error);

  int prn_;
  SpreadingCode code_;
  Replica replica_, probe_;  // the probe is moved aside, to measure the DLL's slope
  CodePhase held_{};         // the replica's
  int held_periods_ = 0;     // for which it may still serve
  // The period starts `lead_`, under one sample, before sample `first_`: exact for any length.
  int64_t first_;
  double lead_ = 0;
  double carrier_cycles_ = 0, doppler_hz_, doppler_rate_hz_s_ = 0;
  double code_drift_chips_s_ = 0;  // what the carrier does not explain
  double delay_variance_, doppler_variance_, code_error_power_ = 0;
  // Of the DLL's error against the delay. A filter flattens it where the spacing is narrow.
  double mean_slope_ = 0, min_slope_ = 1, max_slope_ = 1;
  std::complex<double> previous_prompt_ = 0;
  double previous_turn_cycles_ = 0;  // by which the PLL turned the carrier after it
  int64_t loop_updates_ = 0, locked_periods_ = 0, unlocked_periods_ = 0;
  LockMonitor monitor_;
  PeakMonitor peak_;
  BitSync bits_;
  BitIntegrator integrator_;
  bool is_weak_ = false;
};

}  // namespace quantest
