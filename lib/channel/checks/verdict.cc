#include "channel/checks/verdict.h"

#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr double kDetectionFalseAlarm = 2.5e-4;  // of pilots, in a frame of noise alone
constexpr Cause kCauseOf[] = {kDrift, kDrift, kImage, kDc, kTone, kNoise};

// The rate is shared among so many `trials` (Bonferroni).
bool rejects_null(const Evidence& evidence, double antennas_pooled, double trials) {
  static const double thresholds[] = {chernoff_threshold(kFaultLimits[0].false_alarm),
                                      chernoff_threshold(kFaultLimits[1].false_alarm)};
  for (size_t k = 0; k < std::size(kFaultLimits); ++k) {
    if (evidence.excess_error > kFaultLimits[k].excess_error * antennas_pooled &&
        chernoff_exponent(evidence.chi_square, evidence.degrees) >
            thresholds[k] + std::log(trials)) {
      return true;
    }
  }
  return false;
}

}  // namespace

void Verdict::add(Fault fault, const Evidence& evidence) {
  const size_t index = static_cast<size_t>(fault);
  if (rejects_null(evidence, 1, antennas_ * antennas_)) add(kCauseOf[index]);
  pooled_[index].chi_square += evidence.chi_square;
  pooled_[index].degrees += evidence.degrees;
  pooled_[index].excess_error += evidence.excess_error;
}

// The likelihood ratio of a linear receiver that does not know the noise level, with Bartlett's
// correction. Each sample that is left over can give no more evidence than it has bits.
void Verdict::add_detection(const PilotDesign& design, const Quantizer* quantizer, double explained,
                            double trials) {
  const double count = design.observations(), rank = design.rank();
  const double cells = quantizer ? quantizer->cells() : 1e15;
  const double ratio = -std::log(std::max(1 - explained, 1 / (cells * cells)));
  if (count > rank) detection_.chi_square += (count - rank / 2 - 1) * ratio;
  detection_.degrees += rank;
  trials_ = trials;
}

uint32_t Verdict::causes() const {
  uint32_t causes = causes_;
  for (size_t index = 0; index < pooled_.size(); ++index) {
    if (rejects_null(pooled_[index], antennas_, 1)) causes |= kCauseOf[index];
  }
  static const double threshold = chernoff_threshold(kDetectionFalseAlarm);
  // Antennas that hear the same interference have fewer degrees of freedom (Satterthwaite).
  const double detection = chernoff_exponent(detection_.chi_square, detection_.degrees) /
                           (1 + std::max(coherence_, 0.0));
  if (!(detection > threshold + std::log(trials_))) {
    causes = (causes | kUndetected) & ~kAmbiguous;
  }
  return causes;
}

}  // namespace quantest
