#include <gnuradio/quantest/gnss/tracking/tracking_channel.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace quantest {
namespace {

constexpr double kMaxStretch = 1e-3;  // of the code; it bounds the buffers whatever the loops do

// Each loop's noise bandwidth over its natural frequency, and its filter's coefficients.
constexpr double kPllBandwidth = 0.7845, kPllA = 1.1, kPllB = 2.4;
constexpr double kFllBandwidth = 0.53, kFllShare = 0.4;  // of the PLL's bandwidth
constexpr double kDllBandwidth = 0.625;                  // critically damped
// The integral of the PLL's squared response from phase to frequency, and the decay of its
// transients' power, both at a natural frequency of one.
constexpr double kPllFrequencyNoise = 0.7107, kPllDecay = 0.3;
constexpr double kHandoverPeriods = 80;  // the weight of acquisition's delay against the DLL's
constexpr double kFade = 0.5, kCoarseFade = 0.3;
constexpr double kMaxLagChips = 0.2, kMaxJumpChips = 0.7;
constexpr double kErrorAverage = 200, kSlopeAverage = 5000;
// A period's SNR below which whole bits are integrated, and above which that ends: 35 and 37 dB-Hz.
constexpr double kWeakSnr = 3.2, kStrongSnr = 5;
constexpr double kWeakJitter = 0.12, kLeastPllHz = 6;  // radians, to which a weak PLL narrows
constexpr double kMaxWeakError = 10;
constexpr double kWideChips = 0.5;  // this spacing has a slope near 1, whatever the filter
// A replica serves until the code has slid by this share of the spacing, or for so many periods.
constexpr double kMaxSlide = 0.05, kMaxHeldPeriods = 16;
constexpr double kFlankCornerHz = 20;  // flanks are taken seldom, so a sawtooth aliases
constexpr double kDbPerNeper = 10 / M_LN10;

// The phase of a value whose sign is unknown, in cycles.
double costas_error(std::complex<double> z) {
  return z.imag() == 0 ? 0 : std::atan(static_cast<float>(z.imag() / z.real())) / (2 * M_PI);
}

// The PLL's thermal noise, sqrt(B T / SNR (1 + 1 / (2 n SNR))) radians for sums of n prompts.
double costas_jitter_cycles(double bandwidth_periods, double snr, int summed) {
  const double inverse = 1 / std::max(snr, 0.1);
  return std::sqrt(bandwidth_periods * inverse * (1 + inverse / (2 * summed))) / (2 * M_PI);
}

// The DLL's natural frequency, in radians a period.
double dll_omega(const TrackingSetup& setup) {
  return setup.dll_bandwidth_hz / kDllBandwidth * setup.period_s;
}

// The IF's phase at a sample. Integers wrap exactly where a product of doubles would lose bits.
double if_cycles(const TrackingSetup& setup, int64_t sample) {
  if (setup.if_hz == 0) return 0;
  const double per_sample = std::remainder(setup.if_hz / setup.sample_rate, 1.0);
  const auto step = static_cast<uint64_t>(static_cast<int64_t>(per_sample * 0x1p63)) << 1;
  return step * static_cast<uint64_t>(sample) * 0x1p-64;
}

}  // namespace

int64_t TrackingSetup::longest_period() const {
  return static_cast<int64_t>(period_s * sample_rate / (1 - kMaxStretch)) + 2;
}

TrackingChannel::TrackingChannel(const TrackingSetup& setup, SpreadingCode code,
                                 const Handover& handover)
    : prn_(handover.prn),
      code_(std::move(code)),
      first_(handover.sample),
      doppler_hz_(handover.doppler_hz),
      delay_variance_(std::pow(setup.subchips * handover.delay_std_chips, 2)),
      doppler_variance_(std::pow(handover.doppler_std_hz, 2)),
      bits_(setup.periods_per_bit),
      integrator_(setup.periods_per_bit) {
  advance(handover.delay_s * setup.sample_rate);
}

Epoch TrackingChannel::step(const TrackingSetup& setup, const float* i, const float* q) {
  const double length = period_samples(setup);
  const auto count = static_cast<size_t>(std::ceil(length - lead_));
  const double held_ahead_chips = hold_replica(setup, length, count);
  const double cycles = if_cycles(setup, first_) + (carrier_cycles_ - std::floor(carrier_cycles_)) +
                        doppler_hz_ * lead_ / setup.sample_rate;
  const double per_sample = (setup.if_hz + doppler_hz_) / setup.sample_rate, scale = 1 / length;
  const auto [a, b] = replica_.correlate(i, q, cycles, per_sample);
  const auto prompt = (a.prompt + b.prompt) * scale;
  const auto gate = (a.half_early_minus_late + b.half_early_minus_late) * scale;
  const Correlation sums{prompt, gate + max_slope_ * held_ahead_chips * prompt};

  Epoch epoch{};
  epoch.prn = prn_;
  epoch.sample = first_ - lead_;
  epoch.doppler_hz = doppler_hz_;
  epoch.carrier_cycles = carrier_cycles_;
  epoch.spoiled = !std::isfinite(std::norm(sums.prompt) + std::norm(sums.half_early_minus_late));
  constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
  epoch.prompt = epoch.spoiled ? std::complex(kNan, kNan) : sums.prompt;

  if (setup.spacing_chips < kWideChips && !epoch.spoiled && !is_weak_ && monitor_.has_signal()) {
    const double run_chips = setup.spacing_chips / (loop_updates_ % 2 ? 2 : -2);
    CodePhase moved = held_;
    moved.chips += run_chips;
    probe_.generate(code_, moved, count);
    const auto [c, d] = probe_.correlate(i, q, cycles, per_sample);
    const auto moved_gate = (c.half_early_minus_late + d.half_early_minus_late) * scale;
    const double rise = ((gate - moved_gate) * std::conj(prompt)).real();
    measure_slope(setup, rise / monitor_.signal_power(), run_chips);
  }

  // The same replica on samples that are half a chip earlier or later gives the peak's flanks.
  const int flank = setup.flank_samples;
  if (!locked_periods_) {
    peak_ = {};
  } else if (!epoch.spoiled && peak_.add(sums) &&
             static_cast<int64_t>(count) + flank <= setup.longest_period()) {
    std::complex<double> both = 0;
    for (const int n : {-flank, flank}) {
      const auto [c, d] = replica_.correlate(i + n, q + n, cycles + n * per_sample, per_sample);
      both += (c.prompt + d.prompt) * scale;
    }
    peak_.add_flanks(prompt, snr(),
                     {both, flank * setup.subchip_rate_hz / setup.sample_rate, code_.side_lobe(),
                      sampling_variance(setup, kFlankCornerHz)});
  }
  const PeakShape& shape = peak_.shape();
  epoch.peak_width = shape.width, epoch.peak_width_std = shape.width_std;
  epoch.peak_skew = shape.skew, epoch.peak_skew_std = shape.skew_std;

  carrier_cycles_ += doppler_hz_ * length / setup.sample_rate;
  doppler_hz_ += doppler_rate_hz_s_ * setup.period_s;
  const double early_chips =
      epoch.spoiled ? 0 : update_loops(setup, sums, (a.prompt - b.prompt) * scale);
  advance(length * (1 - early_chips / setup.period_subchips));

  epoch.locked = is_locked() && !epoch.spoiled;
  unlocked_periods_ = epoch.locked ? 0 : unlocked_periods_ + 1;
  locked_periods_ = epoch.locked ? locked_periods_ + 1 : 0;
  epoch.lock_s = locked_periods_ * setup.period_s;
  // A weak signal's prompts are too noisy to vote on the edges.
  epoch.bit = bits_.update(epoch.locked && !is_weak_ ? monitor_.bit_llr(sums.prompt.real()) : 0);
  if (epoch.locked && integrator_.bit()) epoch.bit = integrator_.bit();
  epoch.cn0_dbhz = kDbPerNeper * std::log(std::max<float>(snr() / setup.period_s, 1));
  epoch.cn0_before_adc_dbhz = epoch.cn0_dbhz;
  epoch.cn0_std_db =
      kDbPerNeper * (is_weak_ ? integrator_.snr_relative_std() : monitor_.snr_relative_std());
  const double lag_chips = is_weak_ ? 0 : monitor_.significant_lag_chips();
  epoch.delay_std_chips =
      std::sqrt((delay_variance_ + lag_chips * lag_chips) / (setup.subchips * setup.subchips) +
                sampling_variance(setup, code_gain(setup) / (2 * M_PI * setup.period_s)));
  epoch.doppler_std_hz = std::sqrt(doppler_variance_);
  epoch.carrier_std_cycles = costas_jitter_cycles(pll_bandwidth_hz(setup) * setup.period_s, snr(),
                                                  is_weak_ ? setup.periods_per_bit : 1);
  return epoch;
}

void TrackingChannel::resume(const TrackingSetup& setup, int64_t sample, int64_t lost) {
  const double length = period_samples(setup);
  const double elapsed = (sample - first_) + lead_ + lost;
  first_ = sample;
  lead_ = 0;
  advance(std::ceil(elapsed / length) * length - elapsed);
  loop_updates_ = locked_periods_ = held_periods_ = 0;
  monitor_ = {};
  bits_ = BitSync(setup.periods_per_bit);
  integrator_ = BitIntegrator(setup.periods_per_bit);
  is_weak_ = false;
}

double TrackingChannel::pll_bandwidth_hz(const TrackingSetup& setup) const {
  const double narrowed = std::max(kWeakJitter * kWeakJitter * snr() / setup.period_s, kLeastPllHz);
  return is_weak_ ? std::min(setup.pll_bandwidth_hz, narrowed) : setup.pll_bandwidth_hz;
}

double TrackingChannel::period_samples(const TrackingSetup& setup) const {
  const double stretch =
      doppler_hz_ / setup.carrier_hz + code_drift_chips_s_ / setup.subchip_rate_hz;
  return setup.period_s * setup.sample_rate / (1 + std::clamp(stretch, -kMaxStretch, kMaxStretch));
}

double TrackingChannel::code_gain(const TrackingSetup& setup) const {
  return std::max(4 / (kHandoverPeriods + loop_updates_), 2 * dll_omega(setup));
}

// An average follows a slow sawtooth, and smooths a fast one.
double TrackingChannel::sampling_variance(const TrackingSetup& setup, double corner_hz) const {
  double variance = 0;
  for (const auto& [rms_chips, rest_hz, per_doppler] : setup.sampling_errors) {
    const double frequency_hz = rest_hz + per_doppler * doppler_hz_;
    variance += rms_chips * rms_chips / (1 + std::pow(frequency_hz / corner_hz, 2));
  }
  return variance;
}

void TrackingChannel::advance(double samples) {
  const double whole = std::ceil(samples - lead_);
  first_ += static_cast<int64_t>(whole);
  lead_ = whole - (samples - lead_);
}

// Where a period is nearly a whole number of samples, they fall on almost the same places of the
// code each time. One replica then serves several periods, at the middle one's phase so that its
// errors cancel. Returns the chips by which it is ahead in this one.
double TrackingChannel::hold_replica(const TrackingSetup& setup, double length, size_t count) {
  const double rate = setup.period_subchips / length, chips = lead_ * rate;
  // With a whole number of samples in a chip, all edges share one error, which costs up to 0.1 dB.
  const double per_chip = setup.sample_rate / setup.subchip_rate_hz;
  const bool is_commensurate = std::abs(per_chip - std::round(per_chip)) * setup.code_length < 1;
  const double most = is_commensurate ? 0 : std::min(kMaxSlide * setup.spacing_chips, rate);
  if (--held_periods_ < 0 || count != replica_.count() ||
      std::abs(held_.chips - chips) > 0.75 * most) {
    const double slide = (std::round(length) - length) * rate;
    const double room = std::clamp(slide > 0 ? rate - chips : chips, 0.0, most);  // to a sample
    held_periods_ = static_cast<int>(std::min(room / (std::abs(slide) + 1e-9), kMaxHeldPeriods));
    held_ = {chips + slide * held_periods_ / 2, rate, setup.spacing_chips,
             1 - 0.5 / setup.subchips};
    replica_.generate(code_, held_, count);
  }
  return held_.chips - chips;
}

// Returns the chips by which the next period must start earlier.
double TrackingChannel::update_loops(const TrackingSetup& setup, const Correlation& sums,
                                     std::complex<double> noise) {
  // An unfiltered code moves by whole samples. At two a chip, that halves the prompt for a while.
  const double sample_chips = setup.subchip_rate_hz / setup.sample_rate;
  const bool is_coarse = sample_chips >= 0.5;
  const double code_error = (sums.half_early_minus_late * std::conj(sums.prompt)).real();
  const bool was_locked = monitor_.locked();
  monitor_.update(sums.prompt, noise, code_error, is_coarse ? kCoarseFade : kFade);
  if (monitor_.is_fresh() && (!is_weak_ || integrator_.snr() > kWeakSnr / 2)) integrator_.restart();
  const BitIntegrator::Errors errors = integrator_.update(sums, noise, bits_.place());
  const bool is_strong = monitor_.exceeds(is_weak_ ? kStrongSnr : kWeakSnr, integrator_.noise());
  // A lock passes to the integrator only once that holds it too.
  is_weak_ = bits_.place() >= 0 && !is_strong && (integrator_.locked() || !monitor_.locked());
  if (is_weak_) {
    ++loop_updates_;
    update_pll(setup, std::clamp(errors.phase_cycles, -kMaxWeakError, kMaxWeakError));
    previous_prompt_ = sums.prompt;
    previous_turn_cycles_ = 0;
    return update_dll(setup,
                      std::clamp(errors.code_chips / max_slope_, -kMaxWeakError, kMaxWeakError));
  }
  if (!monitor_.has_signal()) return 0;
  ++loop_updates_;
  update_costas(setup, sums.prompt);

  // After the loss of a few samples the carrier can lock on the flank of the code's peak.
  const double allowed = is_coarse ? 1 : std::max(kMaxLagChips, sample_chips);
  if (monitor_.locked() &&
      monitor_.significant_lag_chips() > (was_locked ? allowed : allowed / 2)) {
    return std::clamp(std::exchange(monitor_, {}).lag_chips(), -kMaxJumpChips, kMaxJumpChips);
  }
  return update_dll(setup,
                    std::clamp(code_error / monitor_.signal_power() / max_slope_, -1.0, 1.0));
}

void TrackingChannel::update_costas(const TrackingSetup& setup, std::complex<double> prompt) {
  const double fll = kFllShare * setup.pll_bandwidth_hz / kFllBandwidth;
  if (loop_updates_ > 1 && !monitor_.locked()) {
    const auto turned = previous_prompt_ * std::polar(1.0, -2 * M_PI * previous_turn_cycles_);
    const double phase_step = costas_error(prompt * std::conj(turned));
    doppler_rate_hz_s_ += fll * fll * phase_step;
    doppler_hz_ += M_SQRT2 * fll * phase_step;
  }
  previous_prompt_ = prompt;
  previous_turn_cycles_ = update_pll(setup, costas_error(prompt));
}

// Returns the cycles by which it turns the carrier.
double TrackingChannel::update_pll(const TrackingSetup& setup, double phase_error) {
  const double period_s = setup.period_s, pll = pll_bandwidth_hz(setup) / kPllBandwidth;
  double turn = phase_error;  // the first prompt sets the phase outright
  if (loop_updates_ > 1) {
    doppler_rate_hz_s_ += pll * pll * pll * period_s * phase_error;
    doppler_hz_ += kPllA * pll * pll * period_s * phase_error;
    turn *= kPllB * pll * period_s;
  }
  carrier_cycles_ += turn;

  const double phase_variance = 0.5 / std::max(snr(), is_weak_ ? 0.1 : 0.5) / (4 * M_PI * M_PI);
  const double settled = kPllFrequencyNoise * pll * pll * pll * period_s * phase_variance;
  doppler_variance_ += kPllDecay * pll * period_s * (settled - doppler_variance_);
  return turn;
}

// The loop divides by the most that the slope may be, and its deviation counts on the least.
void TrackingChannel::measure_slope(const TrackingSetup& setup, double rise, double run_chips) {
  const double periods = std::min<double>(loop_updates_ + 1, kSlopeAverage);
  mean_slope_ += (std::clamp(rise, -1.0, 1.0) / run_chips - mean_slope_) / periods;
  const double slope_std = 1 / std::sqrt(setup.spacing_chips * (monitor_.snr() + 0.1) * periods);
  const double flattest = 2 * setup.spacing_chips;  // when only the main lobe is left
  min_slope_ = std::clamp(mean_slope_ - slope_std, flattest, 1.0);
  max_slope_ = std::clamp(mean_slope_ + slope_std, flattest, 1.0);
}

double TrackingChannel::update_dll(const TrackingSetup& setup, double error) {
  // A young channel fits a line to all its errors, until that is slower than the loop. So it
  // soon learns a drift that the carrier does not show, as from an inexact sample rate.
  const double turn = dll_omega(setup), gain = code_gain(setup);
  const double age = kHandoverPeriods + loop_updates_;
  code_drift_chips_s_ += std::max(6 / (age * age), turn * turn) * error / setup.period_s;

  const double noise_gain = 2 * kDllBandwidth * gain;  // of a first-order loop that is as wide
  code_error_power_ +=
      (error * error - code_error_power_) / std::min<double>(loop_updates_, kErrorAverage);
  delay_variance_ = std::pow(1 - noise_gain * min_slope_ / max_slope_, 2) * delay_variance_ +
                    noise_gain * noise_gain * code_error_power_;
  return gain * error;
}

}  // namespace quantest
