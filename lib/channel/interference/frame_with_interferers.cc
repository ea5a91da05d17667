// A frame's second fit, for when the antennas' residuals have something in common.
#include <algorithm>
#include <cmath>
#include <utility>

#include "channel/frame_estimator.h"
#include "channel/interference/factor_model.h"
#include "channel/interference/rank_test.h"

namespace quantest {

// An interferer can mislead the white fit's frequency. Behind Gram and Schmidt's orthogonalization
// it fills one antenna, and the search sees the pilots in the others.
static double search_beside_interferers(FrequencyOffsetSearch& search,
                                        const std::vector<Antenna>& antennas, size_t samples) {
  constexpr double kLeastOwn = 1e-6;  // of an antenna's norm: it may be a copy of another
  Eigen::MatrixXcd rows(samples, antennas.size());
  Eigen::Index kept = 0;
  search.reset();
  for (const Antenna& antenna : antennas) {
    auto row = rows.col(kept);
    antenna.cells.write<double>(nullptr, nullptr, reinterpret_cast<double*>(row.data()));
    const double norm = row.norm();
    for (Eigen::Index k = 0; k < kept; ++k) row -= rows.col(k).dot(row) * rows.col(k);
    if (!(row.norm() > kLeastOwn * norm)) continue;
    row.normalize();
    search.add_antenna(reinterpret_cast<const double*>(row.data()));
    // A covariance needs several samples for each antenna, so large arrays go in groups.
    if (++kept * kSamplesForInterferer >= samples) kept = 0;
  }
  return search.find_peak().frequency;
}

// The factor model finds the interference. Each antenna then takes what the others say of it as a
// known dither, so that every prior and method applies as in white noise.
template <typename T>
void FrameEstimator::fit_interferers(const ChannelBatch<T>& batch, const ChannelResults& results) {
  const PilotDesign& design = problem_.design;
  const ChannelOptions& options = problem_.options;
  const FrameReport white = *results.reports;
  const size_t size = problem_.size, rails = options.rails, count = design.observations();
  std::vector<Antenna> antennas(antennas_);
  std::vector<FactorModel::Antenna> starts;
  Inflation mean_inflation{0, 0, 0, 0};
  for (size_t a = 0; a < antennas_; ++a) {
    read(batch, a, antennas[a]);
    starts.push_back({&antennas[a].cells, results.mean + a * size,
                      batch.rail_noise ? batch.rail_noise[a] : white.rail_noise});
    mean_inflation.pilots += inflations_[a].pilots / antennas_;
    mean_inflation.products += inflations_[a].products / antennas_;
  }
  const double independent = (count - design.rank()) / rails / mean_inflation.products;
  const double most =
      std::min<double>(options.max_interferers, independent / kSamplesForInterferer);
  const double frequency =
      search_ ? search_beside_interferers(*search_, antennas, design.samples()) : 0;
  FactorModel model(design, options, starts, frequency, batch.rail_noise);
  for (model.fit(); model.rank() + 1 <= most; model.fit()) {
    const auto component = find_common_component(model.whitened_scores(), rails, independent);
    if (!component) break;
    model.add_interferer(*component);
  }
  if (!model.rank() || !std::isfinite(model.common_leakage())) return;

  const double noise_ratio = batch.rail_noise ? 1 : model.noise_ratio();
  std::vector<FactorModel::Message> messages;
  Eigen::MatrixXd dither = Eigen::MatrixXd::Zero(count, antennas_);
  if (batch.dither) dither = Eigen::MatrixXd::Map(batch.dither, count, antennas_);
  std::vector<double> rail_noise;
  bool shows_noise = false;
  for (size_t a = 0; a < antennas_; ++a) {
    const auto& message = messages.emplace_back(model.message_to(a));
    dither.col(a) += Eigen::VectorXd::Map(message.mean.data(), count);
    rail_noise.push_back(
        std::sqrt(std::pow(noise_ratio * starts[a].rail_noise, 2) + message.variance));
    leakages_[a] = message.leakage * inflations_[a].pilots;
    std::copy(message.factor.begin(), message.factor.end(),
              results.interference + a * options.max_interferers * rails);
    shows_noise |= batch.rail_noise && !antennas[a].cells.are_signs();
  }
  ChannelBatch<T> cleaned = batch;
  cleaned.dither = dither.data(), cleaned.rail_noise = rail_noise.data();
  Verdict verdict(antennas_);
  const bool fits_noise = std::exchange(problem_.fits_noise, false);
  fit_white_noise(cleaned, results, verdict);
  problem_.fits_noise = fits_noise;

  for (size_t a = 0; a < antennas_; ++a)
    Eigen::VectorXd::Map(results.variance + a * size, options.dims) += messages[a].added_variance;
  // A fault could pass for an interferer here, so the first fit's tests for them stand.
  const uint32_t retested = kNoise | kPrior | kSaturated | kUnconverged;
  FrameReport& report = *results.reports;
  report.causes =
      (white.causes & ~retested) | (report.causes & retested & (shows_noise ? ~0u : ~kNoise));
  Verdict beside_interferers(antennas_);
  beside_interferers.add_detection(
      {model.pilot_chi_square() / mean_inflation.pilots, antennas_ * design.rank()},
      search_ ? search_->trials() : 1);
  if (!(beside_interferers.causes() & kUndetected)) report.causes &= ~kUndetected;
  report.interferers = model.rank();
  report.frequency_variance *= 1 + model.common_leakage() * mean_inflation.pilots;
  report.rail_noise = noise_ratio * white.rail_noise;
  if (fits_noise) report.log_noise_variance = model.log_noise_variance() * mean_inflation.products;
}

template void FrameEstimator::fit_interferers(const ChannelBatch<float>&, const ChannelResults&);
template void FrameEstimator::fit_interferers(const ChannelBatch<double>&, const ChannelResults&);

}  // namespace quantest
