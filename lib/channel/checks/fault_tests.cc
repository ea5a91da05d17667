#include "channel/checks/fault_tests.h"

#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

namespace quantest {
namespace {

constexpr size_t kSegments = PilotDesign::kSegments;
constexpr double kLeastFreeShare = 0.02;  // of a pattern; with less, it passes for a channel
constexpr double kLeastInformation = 1e-9;
constexpr double kGrossImage = 0.2;  // of the signal's power: a dead rail, and no mere imbalance

// An imbalance that lies all on one rail also scales the channel, by as much as the image. If it
// may lie anywhere between the two, the mean square over many antennas is a third of that.
constexpr double kMeanLopsidedness = 1.0 / 3;

// A rail that never changes is stuck if the test for a DC offset rejects at this rate.
constexpr double kStuckFalseAlarm = 3e-7;
const double kStuckChiSquare = chi_square_threshold(kStuckFalseAlarm, 2);

// At this rate an antenna is taken to have more noise than the others, though it has not.
constexpr double kUnevenFalseAlarm = 1e-3;
const double kUnevenChiSquare = chi_square_threshold(kUnevenFalseAlarm, 1);

// At this rate the signal and the noise seem to disagree on a receiver's imbalance.
constexpr double kDisagreementRate = 1e-2;
const double kDisagreementChiSquare = chi_square_threshold(kDisagreementRate, 2);

constexpr double kMostFaultShare = 0.9;  // of all that disturbs the signs

double square(double x) {
  return x * x;
}

}  // namespace

bool is_constant(const ObservedCells& cells, size_t first, size_t step) {
  const auto label = [&](size_t i) {
    return cells.quantizer() ? cells.indices()[i] : cells[i].midpoint;
  };
  size_t i = first;
  while (i < cells.size() && label(i) == label(first)) i += step;
  return i >= cells.size();
}

bool has_constant_rail(const ObservedCells& cells, size_t rails) {
  return is_constant(cells, 0, rails) || is_constant(cells, rails - 1, rails);
}

FaultTests::FaultTests(const PilotDesign& design, const ChannelOptions& options)
    : design_(design),
      options_(options),
      spectrum_(design),
      last_scores_(design.rails() * spectrum_.length()),
      shift_(options.parameters()),
      total_shift_(options.parameters()) {
  residuals_.scores = last_scores_;
}

Residuals& FaultTests::next_residuals() {
  residuals_.scores.swap(last_scores_);
  last_energy_ = residuals_.energy, last_expected_energy_ = residuals_.expected_energy();
  return residuals_;
}

void FaultTests::run(const Point& solution, const ObservedCells& cells, bool noise_is_given,
                     Verdict& verdict) {
  using R = Residuals;
  const size_t dims = design_.dims(), rails = design_.rails();
  solution_ = solution, are_signs_ = cells.are_signs();
  spectrum_.measure(residuals_, solution.frequency);
  const Inflation& inflation = spectrum_.inflation();
  variance_ = inflation.pilots * Eigen::VectorXd::Map(solution.covariance, dims,
                                                      Eigen::InnerStride<>(solution.pitch + 1))
                                     .sum();
  channel_power_ = Eigen::VectorXd::Map(solution.mean, dims).squaredNorm();
  total_weight_ = std::max(residuals_.total_weight, kLeastInformation);
  dispersion_ = residuals_.expected_energy() / total_weight_;
  Sums total = Sums::Zero(), imbalance = total;
  for (size_t segment = 0; segment < kSegments; ++segment) {
    const Sums even = Sums::Map(residuals_.segments[segment][0]),
               odd = Sums::Map(residuals_.segments[segment][1]);
    total += segments_[segment] = even + odd;
    imbalance += even - odd;
  }
  test_coherence(verdict);

  noise_sensitivity_ = channel_power_;  // signs show only the channel over the noise
  excess_noise_ = 0;
  if (!are_signs_) {
    const Evidence evidence = test_noise();
    if (noise_is_given) verdict.add(Fault::kNoise, evidence);
    if (!noise_is_given && evidence.chi_square > kUnevenChiSquare) excess_noise_ = dispersion_ - 1;
  }
  if (!options_.radio.dc_offset) {
    const std::complex<double> dc =
        sum(reinterpret_cast<const std::complex<float>*>(residuals_.scores.data()),
            (design_.observations() + 1) / 2);
    const PatternScore each[] = {
        {R::kDcI, dc.real() + (rails == 1) * dc.imag(),
         (total_weight_ + residuals_.rail_weight) / rails, inflation.dc},
        {R::kDcQ, dc.imag(), (total_weight_ - residuals_.rail_weight) / rails, inflation.dc}};
    const Evidence evidence = test_patterns(each, rails, 1.0 / rails, false);
    verdict.add(Fault::kDc, evidence);
    if (evidence.chi_square > kStuckChiSquare && has_constant_rail(cells, rails))
      verdict.add(kStuck);
  }
  if (rails == 2 && !options_.radio.iq_image) test_imbalance(total, imbalance, verdict);
  if (rails == 2 && !options_.radio.frequency()) {
    PatternScore slope{R::kPhaseSlope, 0, 0, inflation.pilots};
    for (size_t segment = 0; segment < kSegments; ++segment) {
      const double time = PilotDesign::segment_time(segment);
      slope.value += time * segments_[segment][R::kPhaseScore];
      slope.information += time * time * segments_[segment][R::kPhaseInformation];
    }
    verdict.add(Fault::kPhaseSlope, test_patterns(&slope, 1, residuals_.signal_power / 12, true));
  }
  verdict.add(Fault::kWander, test_wander());
  verdict.add(Fault::kTone, test_tone());
}

// Sets how far a fault of unit size shifts the parameters, and returns the information that they
// absorb.
double FaultTests::absorb(Residuals::Pattern pattern) {
  const size_t size = options_.parameters();
  const auto mixed = Eigen::VectorXd::Map(&residuals_.mixed_information[pattern * size], size);
  shift_.noalias() =
      Eigen::MatrixXd::Map(solution_.covariance, size, size, Eigen::OuterStride<>(solution_.pitch))
          .lazyProduct(mixed);
  return mixed.dot(shift_);
}

// What the parameters leave of a pattern's information, or zero if the pattern passes for a
// channel. The mirror image of real pilots does, though a prior keeps the fit from absorbing all of
// it.
double FaultTests::free_information(const PatternScore& score) {
  const double free = score.information - absorb(score.pattern);
  if (!(free > kLeastFreeShare * score.information + kLeastInformation)) return 0;
  if (free > score.information / 2) return free;
  const size_t size = options_.parameters();
  const auto prior =
      Eigen::MatrixXd::Map(solution_.prior, size, size, Eigen::OuterStride<>(solution_.pitch));
  return shift_.dot(prior.lazyProduct(shift_)) < free / 2 ? free : 0;
}

// Also finds how the channel follows the noise level, which the other tests need.
Evidence FaultTests::test_noise() {
  const Score<>& noise = residuals_.noise;
  const double information = std::max(noise.information - absorb(Residuals::kNoise), 0.0) + 1;
  noise_sensitivity_ = shift_.head(design_.dims()).squaredNorm();
  // For unquantized samples, this is exactly the true noise power over the stated one.
  const double ratio = 1 / std::max(1 - 2 * noise.slope / information, 0.01);
  const double squared_bias = noise_sensitivity_ * square(std::log(ratio) / 2);
  return {square(noise.slope) / information / spectrum_.inflation().products, 1,
          squared_bias / variance_ + 2 * std::max(ratio - 1, 0.0)};
}

// `power_each` is the power that each pattern has on a rail, over that of the noise.
Evidence FaultTests::test_patterns(const PatternScore* scores, size_t count, double power_each,
                                   bool is_drift) {
  Evidence evidence;
  double extra_power = 0;
  total_shift_.setZero();
  for (const PatternScore* score = scores; score < scores + count; ++score) {
    const double information = free_information(*score);
    if (!information) continue;
    const double size = score->value / information;
    const double dispersion = dispersion_ * score->inflation;
    evidence.chi_square += size * score->value / dispersion;
    evidence.degrees += 1;
    extra_power += power_each * (square(size) - dispersion / information);
    total_shift_ += size * shift_;
  }
  extra_power = std::max(extra_power, 0.0);
  evidence.excess_error =
      total_shift_.head(design_.dims()).squaredNorm() / variance_ +
      (is_drift ? error_from_drift(extra_power) : error_from_noise(extra_power));
  return evidence;
}

// `difference` holds the sums on I less those on Q.
void FaultTests::test_imbalance(const Sums& total, const Sums& difference, Verdict& verdict) {
  using R = Residuals;
  const double inflation = spectrum_.inflation().image;
  const PatternScore each[] = {
      {R::kGainImbalance, difference[R::kGainScore], total[R::kGainInformation], inflation},
      {R::kPhaseImbalance, difference[R::kPhaseScore], total[R::kPhaseInformation], inflation}};
  Evidence evidence = test_patterns(each, 2, residuals_.signal_power, false);
  const double power = inflation * (evidence.chi_square - 2) / total[R::kGainInformation];
  const double worst = are_signs_ ? 0 : 1.0 / verdict.antennas();  // a rail's gain changes no sign
  const double lopsidedness = std::max(kMeanLopsidedness, worst);
  const double error_per_power = lopsidedness * channel_power_ / variance_;
  evidence.excess_error += error_per_power * std::max(power, 0.0);
  evidence.excess_error = std::max(evidence.excess_error, power / kGrossImage);
  verdict.add(Fault::kImage, evidence);
  if (evidence.degrees == 2) verdict.add(Fault::kRails, test_rails(each, error_per_power));
}

// An imbalance in the receiver mirrors the noise too: the rails' noise levels differ, with the
// score r^2 - w on each, or their noises are correlated. That tells more than the signal does at a
// low SNR. A BPSK interferer is as improper, so the noise counts only if the signal agrees with it.
Evidence FaultTests::test_rails(const PatternScore* scores, double error_per_power) {
  const size_t size = options_.parameters();
  const PartMoments moments = part_moments(
      reinterpret_cast<const std::complex<float>*>(residuals_.scores.data()), design_.samples());
  // Behind a coarse ADC, a rail's gain and its noise level have much the same effect.
  const double mixed =
      Eigen::VectorXd::Map(solution_.mean, design_.dims())
          .dot(Eigen::VectorXd::Map(&residuals_.mixed_information[Residuals::kNoise * size],
                                    design_.dims()));
  const double overlap = are_signs_ ? -1 : mixed / scores[0].information;
  const double gains[] = {1 + overlap, 1};
  const Score<> of_noise[] = {
      {moments.difference - residuals_.rail_weight - overlap * scores[0].value,
       are_signs_ ? 0 : residuals_.noise.information - overlap * mixed},
      {-2 * moments.product, 4 * moments.squared_product / square(dispersion_)}};

  Evidence evidence;
  double disagreement = 0, power = 0;
  for (size_t k = 0; k < 2; ++k) {
    const double free = free_information(scores[k]);
    const double scale = dispersion_ * scores[k].inflation;
    const double noise_scale = dispersion_ * spectrum_.inflation().products;
    const Score<> signal{gains[k] * scores[k].value / scale, square(gains[k]) * free / scale};
    const Score<> noise{of_noise[k].slope / noise_scale,
                        of_noise[k].information / spectrum_.inflation().products};
    if (!(signal.information > kLeastInformation && noise.information > kLeastInformation))
      continue;
    const double information = signal.information + noise.information;
    const double chi_square = square(signal.slope + noise.slope) / information;
    evidence.chi_square += chi_square, evidence.degrees += 1;
    disagreement += square(signal.slope) / signal.information +
                    square(noise.slope) / noise.information - chi_square;
    power += (chi_square - 1) / information;
  }
  evidence.excess_error = error_per_power * std::max(power, 0.0);
  return disagreement < kDisagreementChiSquare ? evidence : Evidence{};
}

// A gain and a phase of their own for each segment: a large offset, fading, a jump or a dropout.
Evidence FaultTests::test_wander() const {
  Evidence evidence;
  const double dispersion = dispersion_ * spectrum_.inflation().pilots;
  double extra_power = 0;
  for (size_t kind = 0; kind < design_.rails(); ++kind) {
    double chi_square = 0, degrees = -1, score = 0, information = 0;
    for (const Sums& sums : segments_) {
      if (!(sums[Residuals::kGainInformation + kind] > kLeastInformation)) continue;
      chi_square +=
          square(sums[Residuals::kGainScore + kind]) / sums[Residuals::kGainInformation + kind];
      score += sums[Residuals::kGainScore + kind];
      information += sums[Residuals::kGainInformation + kind];
      ++degrees;
    }
    if (degrees < 1) continue;
    chi_square -= square(score) / information;
    evidence.chi_square += chi_square / dispersion;
    evidence.degrees += degrees;
    extra_power += residuals_.signal_power * (chi_square - degrees * dispersion) / information;
  }
  evidence.excess_error = error_from_drift(std::max(extra_power, 0.0));
  return evidence;
}

Evidence FaultTests::test_tone() const {
  const auto [peak, exponent] = spectrum_.strongest_line();
  const double excess = std::max(exponent - std::log(spectrum_.length()), 0.0);
  // The line's power on a rail; on average the nearest bin holds three quarters of it.
  const double extra_power = excess > 0 ? 2 * peak / (0.75 * square(total_weight_)) : 0;
  return {2 * excess, 2, error_from_noise(extra_power)};
}

void FaultTests::test_coherence(Verdict& verdict) const {
  if (!(last_energy_ * residuals_.energy > 0)) return;
  const auto both =
      inner_product(reinterpret_cast<const std::complex<float>*>(last_scores_.data()),
                    reinterpret_cast<const std::complex<float>*>(residuals_.scores.data()),
                    (design_.observations() + 1) / 2);
  const double power = design_.rails() == 2 ? std::norm(both) : square(both.real());
  const double by_chance = spectrum_.inflation().products / design_.samples();
  const double expected = by_chance * last_expected_energy_ * residuals_.expected_energy();
  verdict.add_coherence(power / (last_energy_ * residuals_.energy) - by_chance,
                        {design_.rails() * power / expected, 1.0 * design_.rails()});
}

double FaultTests::error_from_noise(double extra) const {
  return extra + noise_sensitivity_ * square(shrinkage(extra)) / variance_;
}

// The log of the factor by which the noise's deviation grows. Signs measure `extra` against the
// noise and the fault together.
double FaultTests::shrinkage(double extra) const {
  return (are_signs_ ? -std::log1p(-std::min(extra, kMostFaultShare)) : std::log1p(extra)) / 2;
}

// The mean of a gain that turns is also shorter than the gain in the middle of the frame.
double FaultTests::error_from_drift(double extra) const {
  if (!(extra > 0)) return 0;
  const double shortening = std::sqrt(channel_power_) * extra / residuals_.signal_power / 2;
  const double shrinking = std::sqrt(noise_sensitivity_) * shrinkage(extra);
  return extra + square(shortening + shrinking) / variance_;
}

}  // namespace quantest
