#pragma once

#include <complex>
#include <vector>

namespace quantest {

double log_cosh(double x);

// Measures a channel's signal and noise from its prompts, and decides whether it is locked.
// The SNR is (<|P|^2> - <|N|^2>) / <|N|^2> for prompts P and noise samples N. Phase lock is judged
// by <I^2 - Q^2> over the signal's power, an estimate of cos(2 phase error) (Van Dierendonck, "GPS
// Receivers", in Global Positioning System: Theory and Applications I, 1996).
class LockMonitor {
 public:
  // `noise` is the first half of the prompt less the second: the same noise without the signal.
  // `code_error` is the code's lag in chips times the signal's power. The lock drops at once if
  // the amplitude falls below the share `fade` of what it was.
  void update(std::complex<double> prompt, std::complex<double> noise, double code_error,
              double fade);

  bool locked() const { return locked_; }
  // Whether there is a signal for the loops to follow, in phase or not.
  bool has_signal() const { return locked_ || power_ > 1.5 * noise_; }
  // Whether the SNR is above `least`, also against this long-term measure of the noise.
  bool exceeds(double least, double noise) const;
  bool is_fresh() const { return periods_ == 1; }
  double signal_power() const;
  double snr() const { return snr_; }
  double snr_relative_std() const;
  // The code's recent lag, and how much of it noise cannot explain.
  double lag_chips() const;
  double significant_lag_chips() const;
  // The log-likelihood ratio between a data bit of +1 and one of -1.
  double bit_llr(double in_phase) const;

 private:
  int periods_ = 0;  // in the averages
  double power_ = 0, noise_ = 0, snr_ = 0;
  double coherent_ = 0;  // I^2 - Q^2, over a short time
  double recent_code_error_ = 0, recent_frequency_error_ = 0, recent_power_ = 0;
  double cusum_ = 0;  // the log-likelihood ratio for the signal having just gone
  bool locked_ = false;
};

// Finds the edges of the data bits by a vote among the code periods, and sums each bit.
class BitSync {
 public:
  explicit BitSync(int periods_per_bit) : votes_(periods_per_bit) {}

  // Takes a period's `bit_llr`, or 0 without a lock. Returns the bit that it ends, or 0.
  int update(double llr);

  // The periods from the last edge to the next period, or -1 while the edges are unknown.
  int place() const;

 private:
  void vote(bool sure);

  std::vector<double> votes_;
  int place_ = 0, edge_ = -1, summed_ = 0;
  double previous_ = 0, sum_ = 0;
};

}  // namespace quantest
