#include <gnuradio/quantest/gnss/tracking/peak_monitor.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr int64_t kSkewPeriods = 500, kWidthTerms = 128;  // the averages' lengths
// Periods from one pair of flanks to the next: few until the first fix can have a width.
constexpr int64_t kFirstStride = 2, kFirstTerms = 128, kStride = 64;
constexpr double kNoiseWidth = 0.05;  // by which the noise's own correlation may differ
constexpr double kTiny = 1e-100;
constexpr double kSawtoothShare = 0.15;  // of the sampling error in chips, which the width shows

// How many independent values a fading average is worth.
double terms(int64_t count, int64_t length) {
  return std::min(count, 3 * length / 2);
}

}  // namespace

bool PeakMonitor::add(const Correlation& sums) {
  const double weight = 1.0 / std::min(++periods_, kSkewPeriods);
  const double quadrature = (sums.half_early_minus_late * std::conj(sums.prompt)).imag();
  quadrature_ += (quadrature - quadrature_) * weight;
  power_ += (std::norm(sums.prompt) + kTiny - power_) * weight;
  return periods_ % (flanks_ < kFirstTerms ? kFirstStride : kStride) == 0;
}

// For the correlation R, the noise of (E + L) / 2 - R(d) P has (1 + R(2 d)) / 2 - R(d)^2 times the
// variance of a prompt's, and that of the DLL's error at most a quarter.
void PeakMonitor::add_flanks(std::complex<double> prompt, double snr, const Flanks& flanks) {
  const double product = (flanks.sum * std::conj(prompt)).real() / 2;
  if (!std::isfinite(product)) return;
  const double weight = 1.0 / std::min(++flanks_, kWidthTerms);
  flank_product_ += (product - flank_product_) * weight;
  flank_power_ += (std::norm(prompt) + kTiny - flank_power_) * weight;

  const double noise = 1 / (1 + snr), flank = 1 - flanks.chips;
  const double width_variance =
      (std::max(flank, 0.5) - flank * flank) * noise / (2 * terms(flanks_, kWidthTerms));
  shape_.width = flank_product_ / flank_power_ - flanks.chips * flanks.side_lobe;
  shape_.width_std = std::sqrt(width_variance + std::pow(kNoiseWidth * noise, 2) +
                               kSawtoothShare * kSawtoothShare * flanks.sampling_variance);
  shape_.skew = quadrature_ / power_;
  shape_.skew_std = std::sqrt(noise / (8 * terms(periods_, kSkewPeriods)));
}

}  // namespace quantest
