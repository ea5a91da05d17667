#include "channel/checks/verdict.h"

#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr double kDetectionFalseAlarm = 2.5e-4;  // of pilots, in a frame of noise alone
constexpr double kCoherenceFalseAlarm = 1e-3;    // of a search for interferers, in white noise
constexpr double kGrossFalseAlarm = 1e-7;        // of a fault that ends that search, on an antenna
constexpr Cause kCauseOf[] = {kDrift, kDrift, kImage, kDc, kTone, kNoise, kImage};

// The rate is shared among so many `trials` (Bonferroni).
bool rejects_null(const Evidence& evidence, double antennas_pooled, double trials,
                  double overdispersion = 1) {
  static const double thresholds[] = {chernoff_threshold(kFaultLimits[0].false_alarm),
                                      chernoff_threshold(kFaultLimits[1].false_alarm)};
  for (size_t k = 0; k < std::size(kFaultLimits); ++k) {
    if (evidence.excess_error > kFaultLimits[k].excess_error * antennas_pooled &&
        chernoff_exponent(evidence.chi_square, evidence.degrees) / overdispersion >
            thresholds[k] + std::log(trials)) {
      return true;
    }
  }
  return false;
}

}  // namespace

void Verdict::add(Fault fault, const Evidence& evidence) {
  const size_t index = static_cast<size_t>(fault);
  if (rejects_null(evidence, 1, antennas_ * antennas_)) {
    static const double threshold = chernoff_threshold(kGrossFalseAlarm);
    is_flagged_[index] = true;
    has_gross_fault_ |= fault < Fault::kTone && fault != Fault::kWander &&
                        chernoff_exponent(evidence.chi_square, evidence.degrees) > threshold;
  }
  pooled_[index] += evidence;
}

// The likelihood ratio of a linear receiver that does not know the noise level, with Bartlett's
// correction. Each sample that is left over can give no more evidence than it has bits.
Evidence test_for_pilots(const PilotDesign& design, const Quantizer* quantizer, double explained) {
  const double count = design.observations(), rank = design.rank();
  const double cells = quantizer ? quantizer->cells() : 1e15;
  const double ratio = -std::log(std::max(1 - explained, 1 / (cells * cells)));
  return {count > rank ? (count - rank / 2 - 1) * ratio : 0, rank};
}

void Verdict::add_detection(const Evidence& evidence, double trials) {
  detection_ += evidence, trials_ = trials;
}

void Verdict::add_coherence(double coherence, const Evidence& evidence) {
  coherence_ += coherence, common_residual_ += evidence;
}

uint32_t Verdict::causes() const {
  // Antennas that hear the same interference have fewer degrees of freedom (Satterthwaite).
  const double overdispersion = 1 + std::max(coherence_, 0.0);
  uint32_t causes = causes_;
  for (size_t index = 0; index < pooled_.size(); ++index) {
    // Noise that the antennas share is not their receivers' own.
    if (static_cast<Fault>(index) == Fault::kRails && suggests_interference()) continue;
    if (is_flagged_[index] || rejects_null(pooled_[index], antennas_, 1, overdispersion))
      causes |= kCauseOf[index];
  }
  static const double threshold = chernoff_threshold(kDetectionFalseAlarm);
  const double detection = chernoff_exponent(detection_.chi_square, detection_.degrees);
  if (!(detection / overdispersion > threshold + std::log(trials_))) {
    causes = (causes | kUndetected) & ~kAmbiguous;
  }
  return causes;
}

bool Verdict::suggests_interference() const {
  static const double threshold = chernoff_threshold(kCoherenceFalseAlarm);
  return chernoff_exponent(common_residual_.chi_square, common_residual_.degrees) > threshold &&
         !has_gross_fault_ && !(causes_ & kStuck);
}

}  // namespace quantest
