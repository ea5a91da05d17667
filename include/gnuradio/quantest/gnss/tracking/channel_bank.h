#pragma once

#include <gnuradio/quantest/gnss/tracking/tracking_channel.h>

#include <complex>
#include <cstdint>
#include <map>
#include <vector>

namespace quantest {

// Runs any number of tracking channels in one pass over a stream, however it is cut.
class ChannelBank {
 public:
  explicit ChannelBank(const TrackingSetup& setup);

  void set_bandwidths(double dll_hz, double pll_hz);
  void set_sampling_errors(const std::vector<Sawtooth>& sampling_errors) {
    setup_.sampling_errors = sampling_errors;
  }

  // Opens a channel at the first code period that starts among the samples still to come. It
  // replaces any channel of the same PRN.
  void open(const std::vector<float>& subchips, const Handover& handover);

  // Closes the channels that have been without a lock for so many periods: `weak_periods` if they
  // integrate whole bits, which takes longer.
  void close_unlocked(int64_t periods, int64_t weak_periods);

  // By PRN: a period's SNR if the channel integrates whole bits, and otherwise infinity.
  std::map<int, double> strengths() const;

  // So many samples are missing before the next one.
  void skip(int64_t lost);

  // The epochs that these samples, less `offset`, complete, in the order of their starts.
  // Sample is float or std::complex<float>.
  template <typename Sample>
  std::vector<Epoch> process(const Sample* samples, size_t count, std::complex<float> offset);

  // An epoch comes out once so many samples have arrived from its start on.
  int64_t latency() const { return setup_.longest_period(); }

 private:
  void run_channels(std::vector<Epoch>& epochs);

  TrackingSetup setup_;
  std::vector<TrackingChannel> channels_;
  Aligned<float> i_, q_;  // the `held_` samples before `end_`
  int64_t held_ = 0, end_ = 0;
};

}  // namespace quantest
