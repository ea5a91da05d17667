#include <gnuradio/quantest/arrays/path_tests.h>
#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr double kHorizon = 1.01;  // the length of the cosines there, with 1% for the array's size

// Each test's false-alarm rate. The last is for each antenna.
constexpr double kApartFalseAlarm = 2.7e-3, kMisfitFalseAlarm = 5e-4, kOutlierFalseAlarm = 2e-9;

double apart_deviations() {
  static const double deviations = normal_threshold(kApartFalseAlarm);
  return deviations;
}

bool differ(const PathFit& fit, size_t first, size_t second) {
  const auto exceeds_noise = [&](size_t p, double noise_factor) {
    const size_t a = first * fit.each + p, b = second * fit.each + p;
    const double variance =
        noise_factor * (fit.white(a, a) + fit.white(b, b) - 2 * fit.white(a, b));
    const double apart = fit.parameters[a] - fit.parameters[b];
    return variance > 0 && apart * apart > std::pow(apart_deviations(), 2) * variance;
  };
  const BeamStatistics& beam = fit.beams.at(first);
  return std::abs(fit.row(first)[kDelay] - fit.row(second)[kDelay]) > kApartChips ||
         exceeds_noise(kDelay, beam.delay_noise_factor) ||
         exceeds_noise(kDoppler, beam.gain_noise_factor);
}

}  // namespace

double path_llr(const PathFit& fit, size_t path) {
  const double white = fit.white_llrs.at(path);
  return white > 0 ? white / fit.beams.at(path).gain_noise_factor : 0;
}

size_t earliest_path(const PathFit& fit) {
  size_t earliest = 0;
  for (size_t path = 1; path < fit.paths(); ++path) {
    if (fit.row(path)[kDelay] < fit.row(earliest)[kDelay]) earliest = path;
  }
  return earliest;
}

bool exceeds_share(const PathFit& fit, size_t path, double share) {
  return std::norm(fit.gain(path)) > share * std::norm(fit.gain(0));
}

bool is_coincident(const PathFit& fit, size_t path) {
  for (size_t stronger = 0; stronger < path; ++stronger) {
    if (!differ(fit, path, stronger)) return true;
  }
  return false;
}

bool has_ambiguous_direction(const PathFit& fit, size_t path) {
  return path_llr(fit, path) * (0.99 - fit.beams.at(path).sidelobe) < std::log(kLobeOdds);
}

bool is_beyond_horizon(double cosines_length, double variance) {
  return cosines_length > kHorizon + apart_deviations() * std::sqrt(std::abs(variance));
}

bool has_impossible_direction(const PathFit& fit) {
  for (size_t path = 0; path < fit.paths(); ++path) {
    double square = 0, variance = 0;
    for (size_t p = path * fit.each + kDirection; p < (path + 1) * fit.each; ++p) {
      square += std::pow(fit.parameters[p], 2);
      variance += fit.white(p, p) * fit.beams.at(path).gain_noise_factor;
    }
    if (square > 1 &&
        is_beyond_horizon(std::sqrt(square), variance * misfit(fit, fit.signature).inflation)) {
      return true;
    }
  }
  return false;
}

Misfit misfit(const PathFit& fit, const Signature& signature) {
  double signal = 0, missed = 0, worst = 0, antennas = 0;
  for (size_t m = 0; m < fit.in_use.size(); ++m) {
    signal += std::norm(signature.explained[m]) / fit.noise_factor;
    if (!fit.in_use[m]) continue;
    const double miss = std::norm(signature.residual[m]) / fit.noise_factor;
    missed += miss, worst = std::max(worst, miss), ++antennas;
  }
  const double freedom = std::max(antennas - 1 - (fit.each - kDirection) / 2.0, 0.0);
  const double excess = missed - freedom, shape = std::max(freedom, 0.5);
  if (!(excess > 0)) return {1, false, 1};
  const double share = signal / (signal + excess);
  const double chance = chi_square_threshold(kMisfitFalseAlarm, 2 * shape) / 2 - freedom;
  const bool has_outlier = worst > std::max(-std::log(kOutlierFalseAlarm), signal / antennas);
  return {share, has_outlier || (excess > chance && share < kMinExplainedShare),
          1 + std::max(excess - chance, 0.0) / shape};
}

}  // namespace quantest
