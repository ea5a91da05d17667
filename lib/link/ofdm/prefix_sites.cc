#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/ofdm/prefix_sites.h>

#include <algorithm>
#include <numeric>

namespace quantest::ofdm {
namespace {

constexpr int kBlend = 1;  // samples at each end of a symbol, which fade into its neighbours
constexpr float kMostLeak = 0.02f;  // of a sample's power, from a neighbouring symbol
constexpr size_t kAlignedSymbols = 32;

std::complex<double> finite_mean(const Complex* samples, int count) {
  std::complex<double> sum = 0;
  int finite = 0;
  for (const Complex* x = samples; x < samples + count; ++x) {
    if (std::isfinite(x->real() + x->imag())) sum += *x, ++finite;
  }
  return sum / double(std::max(finite, 1));
}

}  // namespace

PrefixSites::PrefixSites(const Format& format, const std::vector<float>& profile, int window)
    : length_(format.fft_length), symbol_length_(format.symbol_length()) {
  const int prefix = format.cp_length;
  for (int position = -prefix; position < length_ + prefix; ++position) {
    if (position >= 0 && position < length_) continue;
    float leak = 0;
    for (int tap = 0; tap < int(profile.size()); ++tap) {
      const int sent = window + position - tap;
      if (sent < kBlend || sent >= symbol_length_ - kBlend) leak += profile[tap];
    }
    if (leak < kMostLeak) positions_.push_back(position), interference_ += 2 * leak;
  }
  interference_ /= std::max<size_t>(positions_.size(), 1);
  for (auto* values : {&carrier_, &predicted_, &observed_}) values->resize(positions_.size());
}

int PrefixSites::seam_shift(const Recordings& recordings, ptrdiff_t first, size_t symbols,
                            double frequency_offset) const {
  // A pair is named by its earlier sample. Cyclic shifts are advances, by up to 3/16 of a period.
  const int earliest = empty() ? 0 : positions_.front() < 0 ? positions_.front() : twin(0);
  const int least = -length_ / 32, most = 3 * length_ / 16, run = positions_.size() + 2 * kBlend;
  const auto turn = std::polar(1.0, kTwoPi * frequency_offset * length_);
  std::vector<double> mismatch(run + most - least);
  double power = 0;  // what a pair of unrelated samples would add up to
  for (const auto& [samples, gains, held] : recordings) {
    for (size_t symbol = 0; symbol < std::min(symbols, kAlignedSymbols); ++symbol) {
      const ptrdiff_t from = first + symbol * symbol_length_ + earliest - kBlend + least;
      if (from < 0 || from + length_ + ptrdiff_t(mismatch.size()) > held) continue;
      const std::complex<double> mean = finite_mean(samples + from, length_);  // the DC offset
      for (size_t i = 0; i < mismatch.size(); ++i) {
        const std::complex<double> early = samples[from + i], late = samples[from + i + length_];
        const double error = std::norm(late - mean - turn * (early - mean));
        if (!std::isfinite(error)) continue;
        mismatch[i] += error, power += 2 * std::norm(early - mean) / mismatch.size();
      }
    }
  }
  const auto cost = [&](int shift) {
    const auto begin = mismatch.begin() + (shift - least);
    return std::accumulate(begin, begin + run, 0.0);
  };
  int best = 0;
  for (int shift = least; shift <= most; ++shift) best = cost(shift) < cost(best) ? shift : best;
  // If the echoes fill the prefix, no pair matches and the taps know best.
  return empty() && cost(best) > kMostLeak / 2 * run * power ? 0 : best;
}

void PrefixSites::set_frequency(double in_window, double frequency_offset) {
  for (size_t i = 0; i < positions_.size(); ++i) {
    carrier_[i] = std::polar(
        1.0, kTwoPi * (in_window * twin(i) + frequency_offset * (positions_[i] - twin(i))));
  }
}

CellBounds PrefixSites::read(SampleSites& sites, const Recording& recording, ptrdiff_t first,
                             double scale) const {
  const ptrdiff_t count = positions_.size();
  std::vector<Complex> samples(count, {NAN, NAN});
  std::vector<float> gains(count, 1);
  for (ptrdiff_t i = 0; i < count; ++i) {
    const ptrdiff_t at = first + positions_[i];
    if (at < 0 || at >= recording.length) continue;
    samples[i] = recording.samples[at];
    if (recording.gains) gains[i] = recording.gains[at];
  }
  return sites.read({samples.data(), recording.gains ? gains.data() : nullptr, count}, 0, count,
                    scale);
}

// The posterior after the window's own cells is the cavity for the repeats. So a repeat that falls
// in the same cell, as without a frequency offset, adds little.
float PrefixSites::observe(SampleSites& sites, const CellBounds& cells, const Prediction& x,
                           float noise, Complex* observed, float variance) {
  const size_t count = positions_.size();
  const float gain = x.variance / (x.variance + variance), posterior = gain * variance;
  for (int n = 0; n < length_; ++n) observed[n] = gain * (observed[n] - x.predicted[n]);
  for (size_t i = 0; i < count; ++i) predicted_[i] = x.predicted[twin(i)] + observed[twin(i)];

  const float difference = 2 * noise + interference_;
  const Prediction repeat{carrier_.data(), x.dc_offset, predicted_.data(), posterior + difference};
  const float repeat_gain =
      posterior / (repeat.variance + sites.observe(cells, repeat, observed_.data()));
  for (size_t i = 0; i < count; ++i)
    observed[twin(i)] += repeat_gain * (observed_[i] - predicted_[i]);

  const float pooled = posterior * (1 - repeat_gain * count / length_);
  const float extrinsic = 1 / (gain + (posterior - pooled) / x.variance);
  for (int n = 0; n < length_; ++n) observed[n] = x.predicted[n] + extrinsic * observed[n];
  return pooled * extrinsic;
}

}  // namespace quantest::ofdm
