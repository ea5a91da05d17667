#include "channel/checks/verdict.h"

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

// The more harm a fault would do, the less evidence it takes. The bound is loose: these surprises
// are false-alarm rates of about 5e-4, 4e-3 and 2e-4.
constexpr struct {
  double harm, surprise;
} kLimits[] = {{1, 5}, {5, 3}};
constexpr double kDetectionSurprise = 6;
constexpr Cause kCauseOf[] = {kDrift, kDrift, kImage, kDc, kTone, kNoise};

bool convicts(const Evidence& evidence, double antennas_pooled, double trials) {
  return std::any_of(std::begin(kLimits), std::end(kLimits), [&](const auto& limit) {
    return evidence.harm > limit.harm * antennas_pooled &&
           surprise(evidence.chi_square, evidence.degrees) > limit.surprise + std::log(trials);
  });
}

}  // namespace

double surprise(double chi_square, double degrees) {
  if (!(chi_square > degrees && degrees > 0)) return 0;
  return (chi_square - degrees - degrees * std::log(chi_square / degrees)) / 2;
}

double chi_square_at(double wanted, double degrees) {
  double chi_square = 2 * (degrees + 2 * wanted);
  for (int k = 0; k < 6; ++k) {  // Newton's method
    chi_square -= 2 * (surprise(chi_square, degrees) - wanted) / (1 - degrees / chi_square);
  }
  return chi_square;
}

void Verdict::add(Fault fault, const Evidence& evidence) {
  const size_t index = static_cast<size_t>(fault);
  if (convicts(evidence, 1, antennas_ * antennas_)) add(kCauseOf[index]);
  pooled_[index].chi_square += evidence.chi_square;
  pooled_[index].degrees += evidence.degrees;
  pooled_[index].harm += evidence.harm;
}

// The likelihood ratio of a linear receiver that does not know the noise level, with Bartlett's
// correction. Each sample that is left over can give no more evidence than it has bits.
void Verdict::add_detection(const PilotDesign& design, double explained, double trials) {
  const double count = design.observations(), rank = design.rank();
  const double cells = design.quantizer() ? design.quantizer()->cells() : 1e15;
  const double ratio = -std::log(std::max(1 - explained, 1 / (cells * cells)));
  if (count > rank) detection_.chi_square += (count - rank / 2 - 1) * ratio;
  detection_.degrees += rank;
  trials_ = trials;
}

uint32_t Verdict::causes() const {
  uint32_t causes = causes_;
  for (size_t index = 0; index < pooled_.size(); ++index) {
    if (convicts(pooled_[index], antennas_, 1)) causes |= kCauseOf[index];
  }
  // Antennas that hear the same interference are not independent witnesses (Satterthwaite).
  const double detection =
      surprise(detection_.chi_square, detection_.degrees) / (1 + std::max(coherence_, 0.0));
  if (!(detection > kDetectionSurprise + std::log(trials_))) {
    causes = (causes | kUndetected) & ~kAmbiguous;
  }
  return causes;
}

}  // namespace quantest
