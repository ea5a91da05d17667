#include <gnuradio/quantest/core/cell_moments.h>
#include <gnuradio/quantest/link/ofdm/sample_cells.h>

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>

namespace quantest::ofdm {
namespace {

constexpr float kInfinity = std::numeric_limits<float>::infinity();
constexpr float kFarthest = 1e6;  // in units of the preamble's deviation; squares must stay finite

constexpr float kOutlier = 3.5;  // standard deviations of a rail

std::vector<Complex> gather(const Recording& recording, ptrdiff_t first, size_t count) {
  std::vector<Complex> levels(count, Complex(NAN, NAN));
  const ptrdiff_t end = std::min<ptrdiff_t>(first + count, recording.length);
  for (ptrdiff_t n = std::max<ptrdiff_t>(first, 0); n < end; ++n)
    levels[n - first] = recording.samples[n];
  return levels;
}

}  // namespace

// Each rail's cell, and its mean and variance there, in units of the predicted deviation.
struct SampleCells::Moments {
  std::vector<float> lower, upper, mean, variance, log_probability;

  Complex shift(size_t n) const { return {mean[2 * n], mean[2 * n + 1]}; }
  float kept(size_t n) const { return (variance[2 * n] + variance[2 * n + 1]) / 2; }
};

SampleCells::SampleCells(const Recording& recording, ptrdiff_t first, size_t count,
                         const Quantizer* quantizer, double scale)
    : count_(count),
      quantized_(quantizer),
      lower_(2 * count, -kInfinity),
      upper_(2 * count, kInfinity) {
  const std::vector<Complex> levels = gather(recording, first, count);
  const float* rails = reinterpret_cast<const float*>(levels.data());
  const double per_scale = 1 / scale;
  const auto in_units = [&](double value, size_t rail) {
    return recording.gains ? value * per_scale / recording.gain(first + rail / 2)
                           : value * per_scale;
  };
  if (!quantizer) {
    for (size_t i = 0; i < lower_.size(); ++i) {
      const double value = in_units(rails[i], i);
      if (std::abs(value) < kFarthest) lower_[i] = upper_[i] = value;
    }
    return;
  }
  std::vector<int32_t> cells(lower_.size());
  quantizer->find_cells(rails, cells.size(), cells.data());
  const double* edges = quantizer->edges().data();
  for (size_t i = 0; i < cells.size(); ++i) {
    if (cells[i] < 0) continue;
    lower_[i] = in_units(edges[cells[i]], i), upper_[i] = in_units(edges[cells[i] + 1], i);
  }
}

SampleCells::Moments& SampleCells::moments(const Mixer& mixer, const Complex* predicted,
                                           float rail_std) const {
  thread_local Moments scratch;
  Moments& work = scratch;
  const size_t rails = 2 * count_;
  for (auto* values :
       {&work.lower, &work.upper, &work.mean, &work.variance, &work.log_probability}) {
    if (values->size() < rails) values->resize(rails);
  }
  float* centre = work.mean.data();
  for (size_t n = 0; n < count_; ++n) {
    const Complex value = mixer.carrier[n] * predicted[n] + mixer.dc_offset;
    centre[2 * n] = value.real(), centre[2 * n + 1] = value.imag();
  }
  const float per_std = 1 / rail_std;
  for (size_t i = 0; i < rails; ++i) {
    work.lower[i] = (lower_[i] - centre[i]) * per_std;
    work.upper[i] = (upper_[i] - centre[i]) * per_std;
  }
  if (quantized_ && cell_moments(work.lower.data(), work.upper.data(), rails,
                                 work.log_probability.data(), centre, work.variance.data())) {
    return work;
  }
  // Unquantized, or with cells so fine or so far that they round to points.
  for (size_t i = 0; i < rails; ++i) {
    const bool known = std::isfinite(work.lower[i] + work.upper[i]);
    work.mean[i] = known ? (work.lower[i] + work.upper[i]) / 2 : 0;
    work.variance[i] = !known;
  }
  return work;
}

void SampleCells::fit_gaussian(const Recording& recording, ptrdiff_t first, size_t count,
                               const Quantizer* quantizer, Complex& scaled_mean, double& scale) {
  // Start from a point of each cell: its middle, or its one finite edge.
  const std::vector<Complex> levels = gather(recording, first, count);
  const float* rails = reinterpret_cast<const float*>(levels.data());
  std::vector<int32_t> cells(2 * count);
  if (quantizer) quantizer->find_cells(rails, cells.size(), cells.data());
  double sums[2] = {}, counts[2] = {1e-9, 1e-9}, squares = 0;
  for (size_t i = 0; i < cells.size(); ++i) {
    if (cells[i] < 0 || !std::isfinite(rails[i])) continue;
    double point = rails[i];
    if (quantizer) {
      const size_t cell = cells[i], last = quantizer->cells() - 1;
      const auto& edges = quantizer->edges();
      point = (edges[std::max<size_t>(cell, 1)] + edges[std::min(cell + 1, last)]) / 2;
    }
    point /= recording.gain(first + i / 2);
    sums[i % 2] += point, counts[i % 2] += 1, squares += point * point;
  }
  const std::complex<double> mean(sums[0] / counts[0], sums[1] / counts[1]);
  const double power = 2 * squares / (counts[0] + counts[1]), spread = power - std::norm(mean);
  scale = std::sqrt(spread > 1e-9 * power ? spread : power > 0 ? power : 1);
  scaled_mean = mean / scale;
  if (!quantizer) return;

  const SampleCells scaled(recording, first, count, quantizer, scale);
  const std::vector<Complex> zeros(count);
  float rail_std = std::sqrt(0.5f);
  for (int round = 0; round < 20; ++round) {  // expectation-maximization
    const Moments& work = scaled.moments({zeros.data(), scaled_mean}, zeros.data(), rail_std);
    Complex shift = 0;
    float square = 0;
    for (size_t n = 0; n < count; ++n) {
      shift += work.shift(n), square += std::norm(work.shift(n)) / 2 + work.kept(n);
    }
    shift /= float(count);
    const float growth = std::sqrt(std::max(square / count - std::norm(shift) / 2, 0.25f));
    scaled_mean += rail_std * shift;
    rail_std *= growth;
    if (std::norm(shift) < 1e-3 && std::abs(growth - 1) < 0.01) break;
  }
  scale *= rail_std * std::sqrt(2.0f);
  scaled_mean /= rail_std * std::sqrt(2.0f);
}

float SampleCells::observe(const Mixer& mixer, const Complex* predicted, float variance,
                           Complex* observed) const {
  const float rail_std = std::sqrt(variance / 2);
  const Moments& work = moments(mixer, predicted, rail_std);
  const float kept = Eigen::ArrayXf::Map(work.variance.data(), 2 * count_).mean();
  const float learned = std::clamp(1 - kept, 1e-3f, 1.0f), gain = rail_std / learned;
  for (size_t n = 0; n < count_; ++n) {
    observed[n] = predicted[n] + std::conj(mixer.carrier[n]) * work.shift(n) * gain;
  }
  return variance * (1 - learned) / learned;
}

size_t SampleCells::drop_outliers(const Mixer& mixer, const Complex* predicted, float variance,
                                  size_t most) {
  const Moments& work = moments(mixer, predicted, std::sqrt(variance / 2));
  std::vector<size_t> far;
  for (size_t n = 0; n < count_; ++n) {
    if (std::norm(work.shift(n)) > kOutlier * kOutlier) far.push_back(n);
  }
  if (far.size() > most) return 0;
  for (const size_t n : far) {
    lower_[2 * n] = lower_[2 * n + 1] = -kInfinity;
    upper_[2 * n] = upper_[2 * n + 1] = kInfinity;
  }
  return far.size();
}

}  // namespace quantest::ofdm
