#include "channel/radio/frequency_search.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

constexpr double kMostCyclesPerRun = 1.0 / 16;  // a sum over a run then loses at most 0.06 dB
constexpr size_t kLeastRuns = 16, kOversampling = 4;
constexpr double kDependent = 1e-3;      // of a pilot row's norm, left outside the earlier rows
constexpr double kClearLogRatio = 5;     // of the likelihoods of the best and second-best offsets
constexpr double kLeastResidual = 0.02;  // the share of the energy that the grid itself may miss

size_t run_length(size_t samples, double max_offset) {
  const double longest = std::min<double>(kMostCyclesPerRun / max_offset, samples / kLeastRuns);
  return std::max<size_t>(static_cast<size_t>(longest), 1);
}

size_t power_of_two_from(size_t least) {
  size_t length = 8;
  while (length < least) length *= 2;
  return length;
}

}  // namespace

FrequencySearch::FrequencySearch(const PilotDesign& design, double max_offset)
    : samples_(design.samples()),
      run_(run_length(samples_, max_offset)),
      length_(power_of_two_from(kOversampling * ((samples_ + run_ - 1) / run_))),
      reach_(static_cast<int>(std::min(std::ceil(max_offset * run_ * length_), length_ / 2.0))),
      fft_(length_, Fft::Direction::kForward),
      scaled_(samples_),
      sums_(length_),
      spectrum_(length_),
      energy_(length_) {
  // Gram-Schmidt. The regressors of a coefficient's real part are its pilots, I and Q in turn.
  const Regressors pilots = design.regressors();
  std::vector<Eigen::VectorXcd> rows;
  for (size_t k = 0; k < pilots.dims; k += 2) {
    const auto* first = reinterpret_cast<const std::complex<double>*>(pilots.columns);
    Eigen::VectorXcd row = Eigen::VectorXcd::Map(first + k * pilots.stride / 2, samples_);
    const double norm = row.norm();
    for (const auto& earlier : rows) row -= earlier * earlier.dot(row);
    if (row.norm() <= kDependent * norm) continue;
    rows.push_back(row.normalized());
    basis_.insert(basis_.end(), rows.back().data(), rows.back().data() + samples_);
  }
}

void FrequencySearch::reset() {
  std::fill(energy_.begin(), energy_.end(), 0);
  antennas_ = 0;
}

void FrequencySearch::add_antenna(const double* samples) {
  const auto values = Eigen::VectorXd::Map(samples, 2 * samples_);
  const double norm = values.norm();
  if (!(norm > 0 && std::isfinite(norm))) return;
  ++antennas_;
  Eigen::VectorXf::Map(reinterpret_cast<float*>(scaled_.data()), 2 * samples_) =
      (values * (1 / norm)).cast<float>();
  for (size_t row = 0; row < basis_.size(); row += samples_) {
    for (size_t start = 0, run = 0; start < samples_; start += run_, ++run) {
      const size_t size = std::min(run_, samples_ - start);
      sums_[run] = Eigen::VectorXcf::Map(&basis_[row + start], size)
                       .dot(Eigen::VectorXcf::Map(&scaled_[start], size));
    }
    fft_(sums_.data(), spectrum_.data());
    Eigen::ArrayXf::Map(energy_.data(), length_) +=
        Eigen::ArrayXcf::Map(spectrum_.data(), length_).abs2();
  }
}

FrequencySearch::Peak FrequencySearch::find_peak() const {
  int best = 0;
  for (int bin = -reach_; bin <= reach_; ++bin) {
    if (energy_at(bin) > energy_at(best)) best = bin;
  }
  const double top = energy_at(best), left = energy_at(best - 1), right = energy_at(best + 1);
  const double bend = 2 * top - left - right;
  const double vertex = bend > 0 ? std::clamp((right - left) / (2 * bend), -1.0, 1.0) : 0;

  double rival = 0;
  for (int bin = -reach_; bin <= reach_; ++bin) {
    const double energy = energy_at(bin);
    const bool is_peak = energy > energy_at(bin - 1) && energy >= energy_at(bin + 1);
    if (is_peak && (bin - best) % static_cast<int>(length_)) rival = std::max(rival, energy);
  }
  // Each antenna has unit energy, of which the peak leaves the rest as noise.
  const double residual = std::max(1 - top / std::max<size_t>(antennas_, 1), kLeastResidual);
  const bool ambiguous = rival > 0 && (samples_ * (top - rival) < kClearLogRatio * residual ||
                                       rival > (1 - kLeastResidual) * top);
  return {(best + vertex) / static_cast<double>(run_ * length_), ambiguous};
}

}  // namespace quantest
