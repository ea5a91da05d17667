#pragma once

#include <gnuradio/quantest/gnss/tracking/correlator.h>

#include <complex>

namespace quantest {

// Follows a weak signal by summing its correlations coherently over each data bit.
//
// With the bit's sums P = I + jQ and E (half of early less late), the amplitude A and the noise N
// of one period, the MAP discriminators are Q tanh(2 A I / N) and Re(E) tanh(2 A I / N) (Simon and
// Lindsey, IEEE Trans. Commun. 25, 1977). Each period gives their increments, so the loops keep
// their rate of updates and gain no delay.
class BitIntegrator {
 public:
  struct Errors {
    double phase_cycles, code_chips;
  };

  explicit BitIntegrator(int periods_per_bit) : periods_per_bit_(periods_per_bit) {}

  // `noise` is as for LockMonitor. `place` counts the periods since a bit's edge, or is negative
  // while the edges are unknown.
  Errors update(const Correlation& sums, std::complex<double> noise, int place);

  // The signal has changed too much for the averages to hold.
  void restart();

  bool locked() const { return locked_; }
  double noise() const { return noise_; }
  double snr() const;  // of one period
  double snr_relative_std() const;
  // The sign of the bit that the last period ended, or 0.
  int bit() const { return bit_; }

 private:
  void end_bit();

  int periods_per_bit_;
  int noise_terms_ = 0, bits_ = 0, summed_ = 0, bit_ = 0;
  double noise_ = 0, bit_noise_ = 0;
  double power_ = 0, coherent_ = 0;  // of the signal in one period: A^2, and A^2 cos(2 error)
  double llr_sum_ = 0;               // the log-likelihood ratio for the signal being there
  std::complex<double> prompt_sum_;
  double code_sum_ = 0;
  Errors partial_errors_{};
  bool locked_ = false;
};

}  // namespace quantest
