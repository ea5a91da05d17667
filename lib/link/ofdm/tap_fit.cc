// The taps of each antenna, and their delay profile.
//
// Newton's step takes each antenna's own gradient, so the steps end at its exact posterior mean.
// But antennas of about equal weights share one curvature, since its solve costs more than all
// else.
#include <gnuradio/quantest/link/ofdm/channel_fit.h>

#include <algorithm>
#include <numeric>

#include "core/complex_sums.h"
#include "core/small_solve.h"

namespace quantest::ofdm {
namespace {

constexpr float kSpill = 0.05f;       // of a tap's prior power, to each neighbour
constexpr double kWidestRatio = 1.5;  // of a member's weights to its group's; at 2, steps diverge
constexpr float kMostLeverage = 0.8f;
using Wide = std::complex<double>;

float total_weight(const ToneEvidence& evidence) {
  return std::accumulate(evidence.weights.begin(), evidence.weights.end(), 1e-30f);
}

}  // namespace

void ChannelFit::fit_taps(const ToneEvidence* evidence) {
  const size_t taps = model_.taps(), unknowns = model_.unknowns(), bins = by_bin_.size();
  lags_.assign(evidence ? evidence->moments.size() : 0, 0);
  for (size_t at = 0; at < lags_.size(); at += bins) {
    add_scaled(&lags_[at], 1 / total_weight(*evidence), to_delays(&evidence->moments[at]), bins);
  }
  group_antennas(evidence);
  degrees_of_freedom_.assign(offsets_.size(), 0);
  std::vector<float> power(unknowns);
  for (const auto& [preamble_weight, tone_weight, members, scales] : groups_) {
    auto matrix = model().precision(preamble_weight, tone_weight, lags_, tap_prior_.data());
    const std::vector<Complex> first = tap_gradient(members[0], evidence);
    std::vector<Wide> step(first.begin(), first.end());
    std::vector<double> variance(unknowns);
    Wide* inverse = members.size() > 1 ? matrix.data() : nullptr;
    if (!solve_positive(matrix.data(), step.data(), unknowns, step.data(), inverse,
                        variance.data()))
      continue;
    const std::vector<Complex> covariance(matrix.begin(), inverse ? matrix.end() : matrix.begin());

    std::vector<float> degrees(offsets_.size());
    for (size_t i = 0; i < unknowns; ++i) degrees[i / taps] += 1 - variance[i] / tap_prior_[i];
    for (size_t m = 0; m < members.size(); ++m) {
      const size_t r = members[m];
      Antenna& antenna = antennas[r];
      const std::vector<Complex> gradient = m ? tap_gradient(r, evidence) : first;
      for (size_t i = 0; i < unknowns; ++i) {
        if (!m) antenna.taps[i] += Complex(step[i]);
        if (m)
          add_scaled(antenna.taps.data(), scales[m] * gradient[i], &covariance[i * unknowns],
                     unknowns);
      }
      update_residual(r, true);

      for (size_t i = 0; i < unknowns; ++i) {
        power[i] += (std::norm(antenna.taps[i]) + scales[m] * variance[i]) / antennas.size();
      }
      share_errors(r, degrees, evidence);
    }
  }

  // A path between two samples spills into the neighbouring taps, so they share their power.
  for (size_t i = 0; i < unknowns; ++i) {
    const float before = power[i % taps ? i - 1 : i], after = power[(i + 1) % taps ? i + 1 : i];
    tap_prior_[i] = (1 - 2 * kSpill) * power[i] + kSpill * (before + after) +
                    kLeastNoise / model_.power(i / taps);
  }
}

// The leverages add up to the taps' degrees of freedom, and each sample has its part by its energy.
// A preamble may be far weaker than the payload, as when the transmitters take turns.
void ChannelFit::share_errors(size_t r, const std::vector<float>& degrees,
                              const ToneEvidence* evidence) {
  const float occupancy = model_.format().occupancy();
  float &error = antennas[r].channel_error = 0, &leverage = preambles_[r].leverage = 0;
  for (size_t t = 0; t < degrees.size(); ++t) {
    const float of_row = model_.power(t) / preambles_[r].variance();
    const float tap_variance =
        degrees[t] / (model_.rows() * of_row + (evidence ? evidence->weights[r] : 0));
    error += occupancy * tap_variance, leverage += of_row * tap_variance;
    degrees_of_freedom_[t] += degrees[t];
  }
  leverage = std::min(leverage, kMostLeverage);
}

void ChannelFit::group_antennas(const ToneEvidence* evidence) {
  groups_.clear();
  for (size_t r = 0; r < antennas.size(); ++r) {
    const double preamble = 1 / preambles_[r].variance(),
                 tones = evidence ? evidence->weights[r] : 1;
    const auto ratios = [=](const Group& group) {
      return std::minmax({preamble / group.preamble_weight, tones / group.tone_weight});
    };
    auto group = std::find_if(groups_.begin(), groups_.end(), [&](const Group& other) {
      return ratios(other).first > 1 / kWidestRatio && ratios(other).second < kWidestRatio;
    });
    if (group == groups_.end()) group = groups_.insert(group, {preamble, tones, {}, {}});
    group->members.push_back(r);
    group->scales.push_back(evidence ? 1 / ratios(*group).second
                                     : group->preamble_weight / preamble);
  }
}

// Of the log posterior, with the points' errors taken as in expectation-maximization.
std::vector<Complex> ChannelFit::tap_gradient(size_t r, const ToneEvidence* evidence) {
  const size_t taps = model_.taps(), count = offsets_.size(), bins = by_bin_.size();
  const Antenna& antenna = antennas[r];
  std::vector<Complex> gradient(model_.unknowns()), by_bin;
  model().correlate(preambles_[r].residual.data(), gradient.data());
  for (size_t i = 0; i < gradient.size(); ++i) {
    gradient[i] = gradient[i] / preambles_[r].variance() - antenna.taps[i] / tap_prior_[i];
  }
  for (size_t t = 0; evidence && t < count; ++t) {
    const Complex* matched = &evidence->matched[(r * count + t) * bins];
    by_bin.assign(matched, matched + bins);
    for (size_t u = 0; u < count; ++u) {
      const size_t later = std::max(t, u), pair = later * (later + 1) / 2 + std::min(t, u);
      (u <= t ? add_products : add_conjugate_products)(
          by_bin.data(), -evidence->weights[r] / total_weight(*evidence),
          &evidence->covariances[pair * bins], &antenna.response[u * bins], bins);
    }
    add_scaled(&gradient[t * taps], 1, to_delays(by_bin.data()), taps);
  }
  return gradient;
}

const Complex* ChannelFit::to_delays(const Complex* bins) {
  std::copy_n(bins, by_bin_.size(), by_bin_.data());
  inverse_(by_bin_.data(), by_delay_.data());
  return by_delay_.data();
}

std::vector<float> ChannelFit::response_variance() {
  const size_t taps = model_.taps(), unknowns = model_.unknowns(), bins = by_bin_.size();
  const size_t count = offsets_.size();
  std::vector<float> variance(antennas.size() * count * bins, INFINITY);
  for (const auto& [preamble_weight, tone_weight, members, scales] : groups_) {
    auto matrix = model().precision(preamble_weight, tone_weight, lags_, tap_prior_.data());
    std::vector<Wide> unused(unknowns);
    if (!solve_positive(matrix.data(), unused.data(), unknowns, unused.data(), matrix.data()))
      continue;
    for (size_t t = 0; t < count; ++t) {
      by_delay_.assign(bins, 0);
      for (size_t k = t * taps; k < (t + 1) * taps; ++k) {
        for (size_t l = t * taps; l < (t + 1) * taps; ++l)
          by_delay_[(bins + l - k) % bins] += matrix[k * unknowns + l];
      }
      forward_(by_delay_.data(), by_bin_.data());
      const float phase = phase_variance(t);  // only the preamble shows it, as the phases drift
      for (size_t m = 0; m < members.size(); ++m) {
        for (size_t k = 0, at = t * bins; k < bins; ++k, ++at) {
          variance[members[m] * count * bins + at] =
              scales[m] * std::max(by_bin_[k].real(), 0.0f) +
              phase * std::norm(antennas[members[m]].response[at]);
        }
      }
    }
  }
  return variance;
}

}  // namespace quantest::ofdm
