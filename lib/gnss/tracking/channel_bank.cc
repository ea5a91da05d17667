#include <gnuradio/quantest/gnss/tracking/channel_bank.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace quantest {
namespace {

constexpr int64_t kBufferPeriods = 8;  // few enough to stay in the cache

void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

void split(const float* samples, size_t count, std::complex<float> offset, float* i, float* q) {
  for (size_t n = 0; n < count; ++n) i[n] = samples[n] - offset.real();
  std::fill_n(q, count, 0.0f);
}

void split(const std::complex<float>* samples, size_t count, std::complex<float> offset, float* i,
           float* q) {
  split_rails(reinterpret_cast<const float*>(samples), count, offset, i, q);
}

}  // namespace

ChannelBank::ChannelBank(const TrackingSetup& setup) : setup_(setup) {
  require(setup.chip_rate_hz > 0 && setup.subchips > 0 &&
              setup.sample_rate >= setup.subchip_rate_hz && setup.code_length >= 32 &&
              setup.period_s * setup.sample_rate < 1e7,
          "a code period needs 32 chips or more, a sample a subchip and under 1e7 samples");
  require(setup.carrier_hz > 0 && std::isfinite(setup.if_hz) && setup.periods_per_bit > 0 &&
              setup.spacing_chips > 0 && setup.spacing_chips <= 0.5,
          "the carrier, IF, bit length or correlator spacing is out of range");
  set_bandwidths(setup.dll_bandwidth_hz, setup.pll_bandwidth_hz);
  i_.resize(kBufferPeriods * setup.longest_period() + Replica::kPadding);
  q_.resize(i_.size());
}

void ChannelBank::set_bandwidths(double dll_hz, double pll_hz) {
  const double most = 0.2 / setup_.period_s;
  require(dll_hz > 0 && dll_hz < most && pll_hz > 0 && pll_hz < most, "a loop would be unstable");
  setup_.dll_bandwidth_hz = dll_hz;
  setup_.pll_bandwidth_hz = pll_hz;
}

void ChannelBank::open(const std::vector<float>& subchips, const Handover& handover) {
  require(subchips.size() == static_cast<size_t>(setup_.period_subchips),
          "the code has a wrong length");
  require(handover.sample >= 0 && handover.sample <= end_ && std::abs(handover.delay_s) < 1 &&
              std::abs(handover.doppler_hz) < setup_.carrier_hz,
          "the handover's sample, delay or Doppler shift is out of range");
  const auto is_same = [&](const auto& channel) { return channel.prn() == handover.prn; };
  channels_.erase(std::remove_if(channels_.begin(), channels_.end(), is_same), channels_.end());
  channels_.emplace_back(setup_, SpreadingCode(subchips), handover).resume(setup_, end_, 0);
}

void ChannelBank::close_unlocked(int64_t periods, int64_t weak_periods) {
  const auto is_lost = [=](const auto& channel) {
    return channel.unlocked_periods() >= (channel.is_weak() ? weak_periods : periods);
  };
  channels_.erase(std::remove_if(channels_.begin(), channels_.end(), is_lost), channels_.end());
}

std::map<int, double> ChannelBank::strengths() const {
  std::map<int, double> strengths;
  for (const auto& channel : channels_) {
    strengths[channel.prn()] = channel.is_weak() ? channel.snr() : INFINITY;
  }
  return strengths;
}

void ChannelBank::skip(int64_t lost) {
  require(lost >= 0 && lost < int64_t{1} << 40, "the number of lost samples is out of range");
  for (auto& channel : channels_) channel.resume(setup_, end_, lost);
}

template <typename Sample>
std::vector<Epoch> ChannelBank::process(const Sample* samples, size_t count,
                                        std::complex<float> offset) {
  std::vector<Epoch> epochs;
  const int64_t capacity = i_.size() - Replica::kPadding;
  while (count) {
    if (held_ == capacity) {
      held_ = latency() + setup_.flank_samples;
      std::copy_n(&i_[capacity - held_], held_, i_.begin());
      std::copy_n(&q_[capacity - held_], held_, q_.begin());
    }
    const size_t taken = std::min<size_t>(count, capacity - held_);
    split(samples, taken, offset, &i_[held_], &q_[held_]);
    samples += taken;
    count -= taken;
    held_ += taken;
    end_ += taken;
    run_channels(epochs);
  }
  return epochs;
}

template std::vector<Epoch> ChannelBank::process(const float*, size_t, std::complex<float>);
template std::vector<Epoch> ChannelBank::process(const std::complex<float>*, size_t,
                                                 std::complex<float>);

void ChannelBank::run_channels(std::vector<Epoch>& epochs) {
  const auto earlier = [](const auto& a, const auto& b) { return a.starts_before(b); };
  const int64_t last_start = end_ - latency();
  while (!channels_.empty()) {
    auto& next = *std::min_element(channels_.begin(), channels_.end(), earlier);
    if (next.first_sample() > last_start) return;
    const int64_t at = held_ - (end_ - next.first_sample());
    epochs.push_back(next.step(setup_, &i_[at], &q_[at]));
  }
}

}  // namespace quantest
