#include <gnuradio/quantest/gnss/tracking/bit_integrator.h>
#include <gnuradio/quantest/gnss/tracking/lock_monitor.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr int kNoisePeriods = 500, kPowerBits = 25, kPhaseBits = 8;  // the averages' lengths
constexpr double kLeastSnr = 0.25, kFade = 0.5;                      // 24 dB-Hz; of the amplitude
constexpr double kMaxLlr = 20, kCoherence = 0.5, kTiny = 1e-100;
// After a jump of the code, a strong signal's side lobe looks like a weak signal. A search will
// have found the main peak by the time that so many bits have passed.
constexpr int kBitsToLock = 13;

}  // namespace

BitIntegrator::Errors BitIntegrator::update(const Correlation& sums, std::complex<double> noise,
                                            int place) {
  noise_terms_ = std::min(noise_terms_ + 1, kNoisePeriods);
  noise_ += (std::norm(noise) - noise_) / noise_terms_;
  bit_ = 0;
  if (place < 0) restart();
  if (place <= 0) {
    prompt_sum_ = code_sum_ = bit_noise_ = summed_ = 0;
    partial_errors_ = {};
  }
  if (place < 0) return {};
  prompt_sum_ += sums.prompt;
  code_sum_ += sums.half_early_minus_late.real();
  bit_noise_ += std::norm(noise) / periods_per_bit_;

  const double amplitude = std::sqrt(std::max(power_, kLeastSnr * noise_) + kTiny);
  const double weight =
      std::tanh(2 * amplitude * prompt_sum_.real() / (noise_ + kTiny)) / amplitude;
  const Errors before = partial_errors_;
  partial_errors_ = {prompt_sum_.imag() * weight / (2 * M_PI), code_sum_ * weight};
  if (++summed_ == periods_per_bit_) end_bit();
  return {partial_errors_.phase_cycles - before.phase_cycles,
          partial_errors_.code_chips - before.code_chips};
}

void BitIntegrator::restart() {
  bits_ = 0;
  power_ = 2 * kLeastSnr * noise_;
  coherent_ = llr_sum_ = 0;
  locked_ = false;
}

double BitIntegrator::snr() const {
  return std::max(power_, 0.0) / (noise_ + kTiny);
}

double BitIntegrator::snr_relative_std() const {
  const double inverse = 1 / (periods_per_bit_ * std::max(snr(), kLeastSnr));
  const double bits = bits_ < kPowerBits ? std::max(bits_, 1) : 2 * kPowerBits;
  return std::sqrt((2 + inverse) * inverse / bits + 0.5 / std::max(noise_terms_, 1));
}

// A sequential probability-ratio test between noise and the weakest signal that keeps the lock.
void BitIntegrator::end_bit() {
  const double n = periods_per_bit_, noise = std::max(noise_, bit_noise_) + kTiny;
  const double least = std::max(kFade * kFade * power_, kLeastSnr * noise);
  const double llr =
      log_cosh(2 * std::sqrt(least) * prompt_sum_.real() / noise) - n * least / noise;
  llr_sum_ = std::clamp(llr_sum_ + llr, 0.0, kMaxLlr);
  if (locked_ && (llr_sum_ == 0 || coherent_ < 0)) return restart();

  bits_ = std::min(bits_ + 1, kPowerBits);
  const auto mean = prompt_sum_ / n;
  power_ += (std::norm(mean) - noise_ / n - power_) / bits_;
  coherent_ += ((mean * mean).real() - coherent_) / std::min(bits_, kPhaseBits);
  locked_ |= bits_ >= kBitsToLock && llr_sum_ == kMaxLlr && coherent_ > kCoherence * power_;
  if (locked_) bit_ = prompt_sum_.real() > 0 ? 1 : -1;
}

}  // namespace quantest
