#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/gnss/tracking/lock_monitor.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr int kLongAverage = 200, kShortAverage = 20;  // periods
constexpr double kFalseLock = 7.4e-7;  // that noise alone makes two mean powers differ so much
const double kSignificance = M_SQRT2 * normal_threshold(kFalseLock);
constexpr double kCoherence = 0.6;    // the cosine of twice the phase error that counts as a lock
constexpr double kLlrThreshold = 20;  // a log-likelihood ratio that noise reaches once in e^20
constexpr double kMaxSnr = 1e9, kTiny = 1e-100;
constexpr double kMaxHalfTangent = 0.5;  // the tangent of half the angle between a prompt's halves
constexpr double kMaxVotes = 32;
constexpr int kLeastPeriods = 5;  // from which noise does not pass for a strong signal

}  // namespace

double log_cosh(double x) {
  const double size = std::abs(x);
  return size - M_LN2 + (size > 20 ? 0 : std::log1p(std::exp(-2 * size)));  // or it is under 1e-17
}

void LockMonitor::update(std::complex<double> prompt, std::complex<double> noise, double code_error,
                         double fade) {
  // A CUSUM test (Page, Biometrika 41, 1954) notices within a few periods what the averages would
  // take hundreds to show.
  if (locked_) {
    const double absence = 4 * fade * fade * snr() - log_cosh(fade * bit_llr(prompt.real()));
    cusum_ = std::max(0.0, cusum_ + absence);
  }
  if (cusum_ > kLlrThreshold) *this = {};

  periods_ = std::min(periods_ + 1, kLongAverage);
  const double slow = 1.0 / periods_, fast = std::max(slow, 1.0 / kShortAverage);
  power_ += (std::norm(prompt) - power_) * slow;
  noise_ += (std::norm(noise) - noise_) * slow;
  snr_ = std::clamp((power_ - noise_) / (noise_ + kTiny), 0.0, kMaxSnr);
  coherent_ += ((prompt * prompt).real() - coherent_) * fast;
  recent_code_error_ += (code_error - recent_code_error_) * fast;
  recent_frequency_error_ += ((noise * std::conj(prompt)).imag() - recent_frequency_error_) * fast;
  recent_power_ += (std::norm(prompt) - recent_power_) * fast;

  const double signal = power_ - noise_;
  const double margin = signal * std::sqrt(periods_) - kSignificance * noise_ / (locked_ ? 2 : 1);
  // A Costas loop also settles half a cycle a period off. The halves then differ by a quarter turn.
  const bool is_on_frequency = std::abs(recent_frequency_error_) < kMaxHalfTangent * recent_power_;
  locked_ = periods_ >= kShortAverage && margin > 0 && is_on_frequency &&
            coherent_ > (locked_ ? 0 : kCoherence * signal);
}

bool LockMonitor::exceeds(double least, double noise) const {
  return periods_ >= kLeastPeriods && power_ > (1 + least) * std::max(noise, noise_);
}

double LockMonitor::signal_power() const {
  return std::max(power_ - noise_, power_ / 5) + kTiny;
}

double LockMonitor::snr_relative_std() const {
  const double terms = periods_ < kLongAverage ? std::max(periods_, 1) : 2 * kLongAverage;
  const double inverse = 1 / std::max(snr(), 0.1);
  return std::sqrt((1 + 4 * inverse + 2 * inverse * inverse) / terms);
}

double LockMonitor::lag_chips() const {
  return recent_code_error_ / (recent_power_ + kTiny);
}

double LockMonitor::significant_lag_chips() const {
  // One period's error has a variance of spacing / (4 SNR), and the spacing is at most 0.5.
  const double variance = 1 / (8 * (snr() + 1) * std::clamp(periods_, 1, kShortAverage));
  return std::max(std::abs(lag_chips()) - 3 * std::sqrt(variance), 0.0);
}

double LockMonitor::bit_llr(double in_phase) const {
  return 4 * snr() * in_phase / std::sqrt(signal_power());
}

int BitSync::update(double llr) {
  const int periods = static_cast<int>(votes_.size());
  if (llr * previous_ < 0) vote(std::min(std::abs(llr), std::abs(previous_)) > kLlrThreshold);
  if (place_ == edge_ || llr == 0) sum_ = summed_ = 0;
  sum_ += llr;
  summed_ = std::min(summed_ + (llr != 0), periods + 1);
  previous_ = llr;
  place_ = (place_ + 1) % periods;
  return place_ == edge_ && summed_ == periods ? (sum_ > 0 ? 1 : -1) : 0;
}

int BitSync::place() const {
  const int periods = static_cast<int>(votes_.size());
  return edge_ < 0 ? -1 : (place_ + periods - edge_) % periods;
}

void BitSync::vote(bool sure) {
  // A sure flip inside a bit means that whole periods were lost.
  if (sure && edge_ >= 0 && place_ != edge_) std::fill(votes_.begin(), votes_.end(), 0);
  if (++votes_[place_] > kMaxVotes) {
    for (double& votes : votes_) votes /= 2;
  }
  const auto best = std::max_element(votes_.begin(), votes_.end());
  double second = 0;
  for (const double& votes : votes_) second = &votes == &*best ? second : std::max(second, votes);
  const int leader = static_cast<int>(best - votes_.begin());
  const double lead_needed = leader == edge_ ? 0 : 4 + 2 * std::sqrt(second);
  edge_ = *best - second >= lead_needed ? leader : -1;
}

}  // namespace quantest
