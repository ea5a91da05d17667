#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/link/ofdm/sample_sites.h>

#include <algorithm>

namespace quantest::ofdm {
namespace {

constexpr float kFarthest = 1e6;  // in units of the preamble's deviation; squares must stay finite

}  // namespace

void SampleSites::load(const Recording& recording, ptrdiff_t first, size_t count) {
  const ptrdiff_t begin = std::max<ptrdiff_t>(first, 0);
  const ptrdiff_t held = std::min<ptrdiff_t>(first + count, recording.length) - begin;
  levels_.assign(count, {NAN, NAN});
  gains_.assign(recording.gains ? count : 0, 1);
  if (held > 0) std::copy_n(recording.samples + begin, held, &levels_[begin - first]);
  if (held > 0 && recording.gains)
    std::copy_n(recording.gains + begin, held, &gains_[begin - first]);
  cells_.read(quantizer_, reinterpret_cast<const float*>(levels_.data()), 2 * count);
  if (recording.gains) cells_.set_gains(gains_.data(), 2);
}

CellBounds SampleSites::read(const Recording& recording, ptrdiff_t first, size_t count,
                             double scale) {
  CellBounds bounds;
  load(recording, first, count);
  cells_.write_bounds(scale, kFarthest, bounds);
  return bounds;
}

void SampleSites::fit_gaussian(const Recording& recording, ptrdiff_t first, size_t count,
                               Complex& scaled_mean, double& scale) {
  // Start from a point of each cell: its middle, or its one finite edge.
  load(recording, first, count);
  double sums[2] = {}, counts[2] = {1e-9, 1e-9}, squares = 0;
  for (size_t i = 0; i < cells_.size(); ++i) {
    const auto [lower, upper, midpoint] = cells_[i];
    const double point = std::isinf(lower) ? upper : std::isinf(upper) ? lower : midpoint;
    if (std::isfinite(point)) sums[i % 2] += point, counts[i % 2] += 1, squares += point * point;
  }
  const std::complex<double> mean(sums[0] / counts[0], sums[1] / counts[1]);
  const double power = 2 * squares / (counts[0] + counts[1]), spread = power - std::norm(mean);
  scale = std::sqrt(spread > 1e-9 * power ? spread : power > 0 ? power : 1);
  scaled_mean = mean / scale;
  if (!quantizer_) return;

  CellBounds scaled;
  cells_.write_bounds(scale, kFarthest, scaled);
  float variance = 1;
  for (int round = 0; round < 20; ++round) {  // expectation-maximization
    std::fill_n(sites_.cavity_means(scaled), count, scaled_mean);
    sites_.match(scaled, variance);
    Complex shift = 0;
    float square = 0;
    for (size_t n = 0; n < count; ++n)
      shift += sites_.shift(n), square += std::norm(sites_.shift(n));
    shift /= float(count);
    const float growth =
        std::max((square / count - std::norm(shift)) / 2 + sites_.tilted_variance(), 0.25f);
    scaled_mean += std::sqrt(variance / 2) * shift;
    variance *= growth;
    if (std::norm(shift) < 1e-3 && std::abs(std::sqrt(growth) - 1) < 0.01) break;
  }
  scale *= std::sqrt(variance);
  scaled_mean /= std::sqrt(variance);
}

void SampleSites::match(const CellBounds& cells, const Prediction& x) {
  Complex* means = sites_.cavity_means(cells);
  for (size_t n = 0; n < cells.size / 2; ++n)
    means[n] = x.carrier[n] * x.predicted[n] + x.dc_offset;
  sites_.match(cells, x.variance);
}

float SampleSites::observe(const CellBounds& cells, const Prediction& x, Complex* observed) {
  match(cells, x);
  for (size_t n = 0; n < cells.size / 2; ++n) {
    observed[n] = x.predicted[n] + std::conj(x.carrier[n]) * sites_.innovation(n);
  }
  return sites_.site_variance();
}

size_t SampleSites::drop_outliers(CellBounds& cells, const Prediction& x, size_t most) {
  static const float threshold = chi_square_threshold(kOutlierFalseAlarm, 2);
  match(cells, x);
  std::vector<size_t> far;
  for (size_t n = 0; n < cells.size / 2; ++n) {
    if (std::norm(sites_.shift(n)) > threshold) far.push_back(n);
  }
  if (far.size() > most) return 0;
  for (const size_t n : far) cells.set_missing(2 * n), cells.set_missing(2 * n + 1);
  return far.size();
}

}  // namespace quantest::ofdm
