#include "channel/solver/antenna.h"

#include <algorithm>
#include <cmath>

#include "channel/solver/regression.h"

namespace quantest {
namespace {

constexpr double kSignEfficiency = 2 / M_PI;
constexpr double kMostSignalShare = 0.97;  // of the input's power, as far as signs can tell
constexpr double kLeastNoiseShare = 0.3;   // of the residual; the rest may be distortion

}  // namespace

void Antenna::remove_dc(size_t rails) {
  for (size_t rail = 0; rail < rails; ++rail) {
    auto middles =
        Eigen::ArrayXd::Map(&sites.middle[rail], sites.size / rails, Eigen::InnerStride<>(rails));
    linear.dc[rail] = middles.mean();
    middles -= linear.dc[rail];
  }
}

void Antenna::fit_linear(const PilotDesign& design, const Regressors& pilots,
                         Aligned<double>& scratch) {
  const size_t dims = design.dims();
  const double count = design.observations();
  double* weighted = terms.slope.data();
  const double energy = sum_of_products(sites.size, sites.count.data(), sites.middle.data(),
                                        sites.middle.data(), weighted);
  correlation_.setZero(dims);
  project(pilots, by_regressor(weighted, scratch), correlation_.data());
  linear.channel.noalias() =
      Eigen::MatrixXd::Map(design.gram_inverse(), dims, dims).lazyProduct(correlation_);
  linear.explained = energy > 0 ? std::clamp(linear.channel.dot(correlation_) / energy, 0., 1.) : 0;
  const double unexplained = (1 - linear.explained) * count / std::max(count - design.rank(), 1.0);

  double scale = 1, distortion = 0;
  linear.power = energy / count;
  linear.has_inner_cell = !design.quantizer();
  if (design.has_one_threshold()) {
    // By Bussgang's theorem, signs keep the share 2 / pi of a Gaussian input's correlation.
    const double signal_share = std::min(linear.explained / kSignEfficiency, kMostSignalShare);
    const double noise = rail_noise > 0 ? rail_noise : std::abs(design.quantizer()->edges()[1]);
    linear.power = noise * noise / (1 - signal_share);
    scale = std::sqrt(linear.power / kSignEfficiency);
    distortion = HUGE_VAL;
  } else if (design.quantizer()) {
    // A Gaussian input that is far too strong for the ADC shows its power by how seldom it falls
    // between the outer thresholds.
    double inner = 0, squared_widths = 0, reach = 0;
    for (size_t s = 0; s < sites.size; ++s) {
      const double width = sites.upper[s] - sites.lower[s];
      const bool is_inner = width < HUGE_VAL;
      inner += is_inner ? sites.count[s] : 0;
      squared_widths += is_inner ? sites.count[s] * width * width : 0;
      reach += is_inner ? 0 : sites.count[s] * std::abs(std::max(sites.lower[s], -sites.upper[s]));
    }
    linear.has_inner_cell = inner > 0;
    const double clipped_power = kSignEfficiency * std::pow(reach / (inner + 1), 2);
    if (clipped_power > linear.power && energy > 0) scale = std::sqrt(clipped_power / linear.power);
    linear.power *= scale * scale;
    distortion = squared_widths / (12 * std::max(inner, 1.0));
  }
  linear.channel *= scale;
  for (double& dc : linear.dc) dc *= scale;
  linear.residual_power = unexplained * scale * scale * energy / count;
  linear.noise_power =
      std::max(linear.residual_power - distortion, kLeastNoiseShare * linear.residual_power);
}

const double* Antenna::by_regressor(const double* values, Aligned<double>& sums) const {
  if (sites.one_per_regressor) return values;
  std::fill(sums.begin(), sums.end(), 0);
  for (size_t s = 0; s < sites.size; ++s) sums[sites.regressor[s]] += values[s];
  return sums.data();
}

}  // namespace quantest
