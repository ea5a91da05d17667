#include "channel/checks/fault_tests.h"

#include <algorithm>
#include <cmath>

#include "channel/radio/radio_model.h"
#include "channel/solver/regression.h"

namespace quantest {
namespace {

constexpr size_t kSegments = PilotDesign::kSegments;
constexpr double kLeastFreeShare = 0.02;  // of a pattern; with less, it passes for a channel
constexpr double kLeastInformation = 1e-9;
constexpr double kStuckChiSquare = 30;  // of the DC offset, on a rail that never changes
constexpr double kGrossImage = 0.2;     // of the signal's power: a dead rail, and no mere imbalance

double square(double x) {
  return x * x;
}

size_t power_of_two_from(size_t least) {
  size_t length = 8;
  while (length < least) length *= 2;
  return length;
}

// Of a multiple of four values, in a form that the compiler vectorizes.
float peak_power(const std::complex<float>* values, size_t count) {
  Eigen::Array4f peaks = Eigen::Array4f::Zero();
  for (const float* x = reinterpret_cast<const float*>(values); count; count -= 4, x += 8) {
    const Eigen::Array4f real(x[0], x[2], x[4], x[6]), imaginary(x[1], x[3], x[5], x[7]);
    peaks = peaks.max(real.square() + imaginary.square());
  }
  return peaks.maxCoeff();
}

}  // namespace

FaultTests::FaultTests(const PilotDesign& design, const RadioOptions& radio)
    : design_(design),
      radio_(radio),
      fft_length_(power_of_two_from(design.samples())),
      fft_(fft_length_, Fft::Direction::kForward),
      residual_(fft_length_),
      last_residual_(fft_length_),
      spectrum_(fft_length_) {
  for (auto* values : {&signal_, &turned_, &weight_sums_, &product_}) {
    values->resize(design.stride());
  }
  for (auto* v : {&absorbed_, &shift_, &total_shift_}) v->resize(radio.parameters(design));
}

void FaultTests::run(Antenna& antenna, const Solution& solution, bool noise_is_given,
                     Verdict& verdict) {
  const size_t dims = design_.dims(), rails = design_.rails();
  Regressors pilots = solution.slopes;
  pilots.dims = dims;
  noise_ = antenna.rail_noise;
  shift_ = solution.mean / noise_;
  predict(pilots, shift_.data(), signal_.data());
  if (rails == 2) {
    times_j(shift_.data(), dims, absorbed_.data());
    predict(pilots, absorbed_.data(), turned_.data());
  }
  const double *u = signal_.data(), *v = turned_.data();
  weight_ = antenna.by_regressor(antenna.terms.weight.data(), weight_sums_);
  signal_power_ = sum_of_products(pilots.count, design_.repeats(), u, u) / design_.observations();
  variance_ = solution.covariance.diagonal().head(dims).sum();
  channel_power_ = solution.mean.head(dims).squaredNorm();
  residual_.swap(last_residual_);
  const double last_energy = energy_;
  sum_observations(antenna);
  if (last_energy * energy_ > 0) {
    const auto both = Eigen::VectorXcf::Map(residual_.data(), design_.samples())
                          .dot(Eigen::VectorXcf::Map(last_residual_.data(), design_.samples()));
    verdict.add_coherence(std::norm(both) / (last_energy * energy_) - 1.0 / design_.samples());
  }

  noise_sensitivity_ = channel_power_;  // signs show only the channel over the noise
  if (!design_.keeps_only_signs()) {
    const Evidence evidence = test_noise(antenna, solution);
    if (noise_is_given) verdict.add(Fault::kNoise, evidence);
  }

  const PilotDesign::Patterns& patterns = design_.patterns();
  const Sums total = rails_[0] + rails_[1], imbalance = rails_[0] - rails_[1];
  if (!radio_.dc_offset) {
    const double information = total_weight_ / rails;
    const Score scores[] = {{dc_scores_[0], information, patterns.dc[0].data(), nullptr},
                            {dc_scores_[1], information, patterns.dc[1].data(), nullptr}};
    const Evidence evidence = test_patterns(scores, rails, 1.0 / rails, false, solution);
    verdict.add(Fault::kDc, evidence);
    if (antenna.sites.constant_rail && evidence.chi_square > kStuckChiSquare) verdict.add(kStuck);
  }
  if (rails == 2 && !radio_.iq_image) {
    const Score scores[] = {
        {imbalance[kGainScore], total[kGainInformation], patterns.rail.data(), u},
        {imbalance[kPhaseScore], total[kPhaseInformation], patterns.rail.data(), v}};
    Evidence evidence = test_patterns(scores, 2, signal_power_, false, solution);
    const double power = (evidence.chi_square - 2) / total[kGainInformation];
    evidence.harm = std::max(evidence.harm, power / kGrossImage);
    verdict.add(Fault::kImage, evidence);
  }
  if (rails == 2 && !radio_.frequency()) {
    Score slope{0, 0, patterns.time.data(), v};
    for (size_t segment = 0; segment < kSegments; ++segment) {
      const double time = PilotDesign::segment_time(segment);
      slope.value += time * segments_[segment][kPhaseScore];
      slope.information += time * time * segments_[segment][kPhaseInformation];
    }
    verdict.add(Fault::kPhaseSlope, test_patterns(&slope, 1, signal_power_ / 12, true, solution));
  }
  verdict.add(Fault::kWander, test_wander());
  verdict.add(Fault::kTone, test_tone());
}

// Observations that share a site share its terms, so the pass over the frame only looks them up.
void FaultTests::sum_observations(const Antenna& antenna) {
  const Sites& sites = antenna.sites;
  const size_t entries = sites.merged ? sites.bin_of_site[sites.size - 1] + 1 : sites.size;
  if (site_sums_.size() < entries) {
    site_sums_.resize(entries);
    site_slopes_.resize(entries);
  }
  double energy = 0, total_weight = 0;
  const double noise = noise_;
  for (size_t s = 0; s < sites.size; ++s) {
    const double count = sites.count[s], each = sites.merged ? noise / count : noise;
    const double r = antenna.terms.slope[s] * each, w = antenna.terms.weight[s] * each * noise;
    const double u = signal_[sites.regressor[s]], v = turned_[sites.regressor[s]];
    const size_t entry = sites.merged ? sites.bin_of_site[s] : s;
    float* sums = site_sums_[entry].data();
    sums[kGainScore] = r * u;
    sums[kPhaseScore] = r * v;
    sums[kGainInformation] = w * u * u;
    sums[kPhaseInformation] = w * v * v;
    site_slopes_[entry] = static_cast<float>(r);
    energy += count * r * r;
    total_weight += count * w;
  }
  // Noise that is stronger than stated would inflate every score, and be blamed on every fault.
  energy_ = energy;
  total_weight_ = std::max(total_weight, kLeastInformation);
  dispersion_ = std::max(energy_ / total_weight_, 1.0);

  if (sites.merged) {
    sum_segments([bins = sites.bins.data()](size_t i) { return bins[i]; });
  } else {
    sum_segments([](size_t i) { return i; });
  }
  fft_(residual_.data(), spectrum_.data());
  dc_scores_[0] = spectrum_[0].real();
  dc_scores_[1] = spectrum_[0].imag();
}

// Two observations at a time, which are I and Q or else two real samples.
template <typename EntryOf>
void FaultTests::sum_segments(EntryOf entry_of) {
  const float *signs = design_.signs(), *slopes = site_slopes_.data();
  const Sums* sums = site_sums_.data();
  float* residual = reinterpret_cast<float*>(residual_.data());
  const size_t rails = design_.rails(), stride = 2 / rails;
  rails_[0] = rails_[1] = Sums::Zero();
  for (size_t segment = 0; segment < kSegments; ++segment) {
    Sums even = Sums::Zero(), odd = even;
    const auto add = [&](size_t i, Sums& total) {
      const size_t entry = entry_of(i);
      residual[stride * i] = signs[i] * slopes[entry];
      total += sums[entry];
    };
    size_t i = design_.segment_start(segment);
    const size_t end = design_.segment_start(segment + 1);
    for (; i + 1 < end; i += 2) {
      add(i, even);
      add(i + 1, odd);
    }
    if (i < end) add(i, even);
    segments_[segment] = even + odd;
    rails_[0] += even;
    rails_[rails - 1] += odd;
  }
}

// Also finds how the channel follows the noise level, which the other tests need.
Evidence FaultTests::test_noise(Antenna& antenna, const Solution& solution) {
  const NoiseTerms terms = noise_terms(antenna.sites, noise_, antenna.terms);
  absorbed_.setZero();
  project(solution.slopes, antenna.by_regressor(antenna.terms.cross.data(), product_),
          absorbed_.data());
  shift_.noalias() = solution.covariance.lazyProduct(absorbed_);
  noise_sensitivity_ = shift_.head(design_.dims()).squaredNorm();
  const double information = std::max(terms.information - absorbed_.dot(shift_), 0.0) + 1;
  // For unquantized samples, this is exactly the true noise power over the stated one.
  const double ratio = 1 / std::max(1 - 2 * terms.score / information, 0.01);
  const double harm = noise_sensitivity_ * square(std::log(ratio) / 2) / variance_;
  return {square(terms.score) / information, 1, harm + 2 * std::max(ratio - 1, 0.0)};
}

// `power_each` is the power that each pattern has on a rail, over that of the noise.
Evidence FaultTests::test_patterns(const Score* scores, size_t count, double power_each,
                                   bool is_drift, const Solution& solution) {
  Evidence evidence;
  double extra_power = 0;
  total_shift_.setZero();
  for (const Score* score = scores; score < scores + count; ++score) {
    const size_t regressors = solution.slopes.count;
    sum_of_products(regressors, weight_, score->pattern, nullptr, product_.data());
    if (score->factor) {
      sum_of_products(regressors, product_.data(), score->factor, nullptr, product_.data());
    }
    absorbed_.setZero();
    project(solution.slopes, product_.data(), absorbed_.data());
    absorbed_ *= noise_;
    shift_.noalias() = solution.covariance.lazyProduct(absorbed_);
    const double information = score->information - absorbed_.dot(shift_);
    if (!(information > kLeastFreeShare * score->information + kLeastInformation)) continue;
    const double size = score->value / information;
    evidence.chi_square += size * score->value / dispersion_;
    evidence.degrees += 1;
    extra_power += power_each * (square(size) - dispersion_ / information);
    total_shift_ += size * shift_;
  }
  extra_power = std::max(extra_power, 0.0);
  evidence.harm = total_shift_.head(design_.dims()).squaredNorm() / variance_ +
                  (is_drift ? harm_of_drift(extra_power) : harm_of_noise(extra_power));
  return evidence;
}

// A gain and a phase of their own for each segment: a large offset, fading, a jump or a dropout.
Evidence FaultTests::test_wander() const {
  Evidence evidence;
  double extra_power = 0;
  for (size_t kind = 0; kind < design_.rails(); ++kind) {
    double chi_square = 0, degrees = -1, score = 0, information = 0;
    for (const Sums& sums : segments_) {
      if (!(sums[kGainInformation + kind] > kLeastInformation)) continue;
      chi_square += square(sums[kGainScore + kind]) / sums[kGainInformation + kind];
      score += sums[kGainScore + kind];
      information += sums[kGainInformation + kind];
      ++degrees;
    }
    if (degrees < 1) continue;
    chi_square -= square(score) / information;
    evidence.chi_square += chi_square / dispersion_;
    evidence.degrees += degrees;
    extra_power += signal_power_ * (chi_square - degrees * dispersion_) / information;
  }
  evidence.harm = harm_of_drift(std::max(extra_power, 0.0));
  return evidence;
}

// The strongest line in the periodogram of the slopes, of which a bin is exponential by chance.
Evidence FaultTests::test_tone() {
  spectrum_[0] = 0;  // the DC offset has its own test
  const double peak = peak_power(spectrum_.data(), fft_length_);
  const double mean = total_weight_ * dispersion_;
  const double excess = std::max(peak / mean - std::log(fft_length_), 0.0);
  // The line's power on a rail; on average the nearest bin holds three quarters of it.
  const double extra_power = excess > 0 ? 2 * peak / (0.75 * square(total_weight_)) : 0;
  return {2 * excess, 2, harm_of_noise(extra_power)};
}

double FaultTests::harm_of_noise(double extra) const {
  return extra + noise_sensitivity_ * square(std::log1p(extra) / 2) / variance_;
}

// The mean of a gain that turns is also shorter than the gain in the middle of the frame.
double FaultTests::harm_of_drift(double extra) const {
  if (!(extra > 0)) return 0;
  const double shortening = std::sqrt(channel_power_) * extra / signal_power_ / 2;
  const double shrinking = std::sqrt(noise_sensitivity_) * std::log1p(extra) / 2;
  return extra + square(shortening + shrinking) / variance_;
}

}  // namespace quantest
