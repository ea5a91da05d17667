#include <gnuradio/quantest/core/frequency_offset.h>

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/frequency_offset.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// The sum of conj(pilot) * sample over each run, with a run in each lane.
void CorrelateRuns(const float* pilots, const float* samples, size_t run, size_t runs,
                   float* sums) {
  const hn::CappedTag<float, 16> d;
  for (size_t first = 0; first < runs; first += hn::Lanes(d)) {
    auto real = hn::Zero(d), imag = real;
    for (size_t i = first; i < 2 * run * runs; i += 2 * runs) {
      const auto a = hn::Load(d, pilots + i), b = hn::Load(d, pilots + i + runs);
      const auto x = hn::Load(d, samples + i), y = hn::Load(d, samples + i + runs);
      real = hn::Add(real, hn::MulAdd(a, x, hn::Mul(b, y)));
      imag = hn::Add(imag, hn::MulSub(a, y, hn::Mul(b, x)));
    }
    hn::StoreInterleaved2(real, imag, d, sums + 2 * first);
  }
}

// Adds the squares of the real and imaginary parts, each to its own sum.
void AddSquares(const float* values, size_t count, float* sums) {
  const hn::CappedTag<float, 16> d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto value = hn::Load(d, values + i);
    hn::Store(hn::MulAdd(value, value, hn::Load(d, sums + i)), d, sums + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

HWY_EXPORT(CorrelateRuns);
HWY_EXPORT(AddSquares);

constexpr double kMostCyclesPerRun = 1.0 / 16;  // a sum over a run then loses at most 0.06 dB
constexpr size_t kLeastRuns = 16;
constexpr double kDependent = 1e-3;  // of a pilot row's norm, left outside the earlier rows
// A peak is ambiguous if, of it and the next best, it is the wrong one with a higher probability.
constexpr double kWrongPeakProbability = 1.0 / 150;
constexpr double kLeastResidual = 0.02;  // the share of the energy that the grid itself may miss

size_t run_length(size_t samples, double max_offset) {
  const double longest = std::min<double>(kMostCyclesPerRun / max_offset, samples / kLeastRuns);
  return std::max<size_t>(static_cast<size_t>(longest), 1);
}

}  // namespace

void phase_ramp(double phase, double slope, size_t count, std::complex<float>* out) {
  // Each pass doubles the part that is known, so rounding grows only with the count's logarithm.
  std::fill_n(out, std::min<size_t>(count, 1), std::complex<float>(std::polar(1.0, phase)));
  std::complex<double> rotation = std::polar(1.0, slope);
  for (size_t known = 1; known < count; known *= 2, rotation *= rotation) {
    const float c = rotation.real(), s = rotation.imag();
    for (size_t n = 0; n < std::min(known, count - known);
         ++n) {  // written out, so that it vectorizes
      out[known + n] = {c * out[n].real() - s * out[n].imag(),
                        s * out[n].real() + c * out[n].imag()};
    }
  }
}

FrequencyOffsetSearch::FrequencyOffsetSearch(const std::complex<double>* pilots, size_t rows,
                                             size_t stride, size_t samples, double max_offset)
    : samples_(samples),
      run_(run_length(samples_, max_offset)),
      runs_(hwy::RoundUpTo(hwy::DivCeil(samples_, run_), 16)),
      length_(fft_length_for(std::max<size_t>(2 * hwy::DivCeil(samples_, run_), 16))),
      reach_(
          static_cast<int>(std::min<double>(std::ceil(max_offset * run_ * 2 * length_), length_))),
      fft_(length_, Fft::Direction::kForward),
      fine_fft_(2 * length_, Fft::Direction::kInverse),
      scaled_(2 * run_ * runs_),
      sums_(length_),
      spectrum_(length_),
      energy_(length_),
      lags_(2 * length_),
      fine_(2 * length_) {
  std::vector<Eigen::VectorXcd> orthonormal;  // by Gram-Schmidt
  for (size_t k = 0; k < rows; ++k) {
    Eigen::VectorXcd row = Eigen::VectorXcd::Map(pilots + k * stride, samples_);
    const double norm = row.norm();
    for (const auto& earlier : orthonormal) row -= earlier * earlier.dot(row);
    if (row.norm() <= kDependent * norm) continue;
    const auto& unit = orthonormal.emplace_back(row.normalized());
    basis_.resize(basis_.size() + scaled_.size());
    to_polyphase(reinterpret_cast<const double*>(unit.data()), 1,
                 &basis_[basis_.size() - scaled_.size()]);
  }
}

template <typename T>
void FrequencyOffsetSearch::to_polyphase(const T* samples, double scale, float* out) const {
  for (size_t rail = 0; rail < 2 * run_; ++rail, out += runs_) {
    for (size_t i = rail, run = 0; i < 2 * samples_; i += 2 * run_) out[run++] = samples[i] * scale;
  }
}

void FrequencyOffsetSearch::reset() {
  std::fill(energy_.begin(), energy_.end(), 0);
  antennas_ = 0;
}

template <typename T>
void FrequencyOffsetSearch::add_antenna(const T* samples) {
  const auto values = Eigen::Matrix<T, Eigen::Dynamic, 1>::Map(samples, 2 * samples_);
  double norm = values.norm();
  if (!std::isnormal(norm)) norm = values.template cast<double>().norm();  // beyond a float's range
  if (!std::isnormal(norm)) return;
  ++antennas_;
  to_polyphase(samples, 1 / norm, scaled_.data());
  for (size_t row = 0; row < basis_.size(); row += scaled_.size()) {
    HWY_DYNAMIC_DISPATCH(CorrelateRuns)(&basis_[row], scaled_.data(), run_, runs_, rails(sums_));
    fft_(sums_.data(), spectrum_.data());
    HWY_DYNAMIC_DISPATCH(AddSquares)(rails(spectrum_), 2 * length_, rails(energy_));
  }
}

template void FrequencyOffsetSearch::add_antenna(const float*);
template void FrequencyOffsetSearch::add_antenna(const double*);

// The energy is the transform of an autocorrelation that fits within the FFT. So padding that with
// zeros gives it exactly on a grid twice as fine, for less than longer FFTs would cost.
void FrequencyOffsetSearch::interpolate_energy() {
  const float scale = 1.0f / length_;
  for (size_t k = 0; k < length_; ++k) fine_[k] = (energy_[k].real() + energy_[k].imag()) * scale;
  fft_(fine_.data(), spectrum_.data());
  std::copy_n(spectrum_.begin(), length_ / 2, lags_.begin());
  std::copy_n(spectrum_.rbegin(), length_ / 2, lags_.rbegin());
  fine_fft_(lags_.data(), fine_.data());
}

FrequencyOffsetSearch::Peak FrequencyOffsetSearch::find_peak() {
  interpolate_energy();
  int best = 0;
  for (int bin = -reach_; bin <= reach_; ++bin) {
    if (energy_at(bin) > energy_at(best)) best = bin;
  }
  const double top = energy_at(best);
  const double left = energy_at(best - 1), right = energy_at(best + 1);
  // At the end of the range the energy may still be rising, with no peak for a parabola to find.
  const double vertex = 2 * top > left + right ? parabola_score(left, top, right).step(1) : 0;

  double rival = 0;
  for (int bin = -reach_; bin <= reach_; ++bin) {
    const double energy = energy_at(bin);
    const bool is_peak = energy > energy_at(bin - 1) && energy >= energy_at(bin + 1);
    if (is_peak && (bin - best) % static_cast<int>(fine_.size())) rival = std::max(rival, energy);
  }
  // Each antenna has unit energy, of which the peak leaves the rest as noise.
  const double residual = std::max(1 - top / std::max<size_t>(antennas_, 1), kLeastResidual);
  const double log_odds = samples_ * (top - rival) / residual;
  const bool ambiguous = rival > 0 && (1 / (1 + std::exp(log_odds)) > kWrongPeakProbability ||
                                       rival > (1 - kLeastResidual) * top);
  return {(best + vertex) / static_cast<double>(run_ * fine_.size()), ambiguous};
}

}  // namespace quantest
#endif
