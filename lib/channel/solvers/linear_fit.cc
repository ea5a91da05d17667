#include "channel/solvers/linear_fit.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/midpoint_moments.h"

namespace quantest {

constexpr double kSignEfficiency = 2 / M_PI;
constexpr double kMostSignalShare = 0.97;  // of the input's power, as far as signs can tell
constexpr double kLeastNoiseShare = 0.3;   // of the residual; the rest may be distortion

// A sum of several pilots is nearly Gaussian. One step of Newton's method gives the deviation at
// which its midpoints have this power, and so the ADC's gain. That start mostly saves a pass.
static std::optional<double> undo_bussgang_gain(const PilotDesign& design,
                                                const ObservedCells& cells, double power) {
  constexpr size_t kLeastRank = 6, kMostCells = 16;       // a finer ADC has a gain near one
  constexpr double kLongestStep = 0.5, kLeastGain = 0.5;  // beyond these it is overdriven or idle
  const Quantizer* adc = cells.quantizer();
  if (!adc || cells.has_one_threshold() || adc->cells() > kMostCells || cells.has_gains() ||
      cells.dither() || design.rank() < kLeastRank) {
    return {};
  }
  double deviation = std::sqrt(power) / cells.inverse_gain(0);
  const MidpointMoments at = midpoint_moments(*adc, 0, 0, deviation);
  const double step = std::log(deviation * deviation / at.value[1]) * at.value[1] / at.by_scale[1];
  if (!(std::abs(step) < kLongestStep)) return {};
  deviation *= std::exp(step);
  const double gain = midpoint_moments(*adc, 0, 0, deviation).by_offset[0] / deviation;
  return gain > kLeastGain ? std::optional(1 / gain) : std::nullopt;
}

void LinearFit::fit(const PilotDesign& design, const ObservedCells& cells, const MidpointSums& sums,
                    double rail_noise) {
  const size_t dims = design.dims();
  const double count = design.observations(), energy = sums.energy;
  channel.noalias() =
      Eigen::MatrixXd::Map(design.gram_inverse(), dims, dims).lazyProduct(correlation);
  explained = energy > 0 ? std::clamp(channel.dot(correlation) / energy, 0., 1.) : 0;
  const double unexplained = (1 - explained) * count / std::max(count - design.rank(), 1.0);

  double scale = 1, distortion = 0;
  power = energy / count;
  if (cells.has_one_threshold()) {
    // By Bussgang's theorem, signs keep the share 2 / pi of a Gaussian input's correlation. To
    // them, a dither is more noise.
    const double signal_share = std::min(explained / kSignEfficiency, kMostSignalShare);
    const double dither =
        cells.dither() ? Eigen::VectorXd::Map(cells.dither(), count).squaredNorm() / count : 0;
    const double noise = rail_noise > 0 ? rail_noise : std::abs(cells.quantizer()->edges()[1]);
    const double total = (noise * noise + dither) / (1 - signal_share);
    power = total - dither;
    scale = std::sqrt(total / kSignEfficiency);
    distortion = HUGE_VAL;
  } else if (cells.quantizer()) {
    // A Gaussian input that is far too strong for the ADC shows its power by how seldom it falls
    // between the outer thresholds.
    const double clipped_power = kSignEfficiency * std::pow(sums.reach / (sums.inner + 1), 2);
    if (clipped_power > power && energy > 0) scale = std::sqrt(clipped_power / power);
    power *= scale * scale;
    distortion = sums.squared_widths / (12 * std::max(sums.inner, 1.0));
  }
  channel *= undo_bussgang_gain(design, cells, energy / count).value_or(scale);
  for (size_t rail = 0; rail < 2; ++rail) dc[rail] = scale * sums.dc[rail];
  residual_power = unexplained * scale * scale * energy / count;
  noise_power = std::max(residual_power - distortion, kLeastNoiseShare * residual_power);
}

}  // namespace quantest
