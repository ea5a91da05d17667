// From the posteriors of a symbol's points back to the samples and the link's parameters.
#include <gnuradio/quantest/link/ofdm/symbol_tones.h>

#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

namespace quantest::ofdm {
namespace {

// Uncertain points can make an estimated information negative. This much of it always stays.
constexpr float kLeastShare = 0.1f;

}  // namespace

void SymbolTones::score_phase_ramp(size_t transmitter, Score<double>& phase,
                                   Score<double>& slope) const {
  // Sums over the tones of the score, and of the information as it is and if points were known.
  float score[2] = {}, actual = 0, complete[3] = {1e-20f, 0, 0}, of_pilots = 0;
  for (size_t i = 0, at = transmitter * stride_; i < bins_.size(); ++i, ++at) {
    const float weight = 1 / (cavity_variance_[at] + distortion_[transmitter]);
    const float k = format_.signed_bin(bins_[i]);
    const float phase_score = 2 * weight * (cavity_[at] * std::conj(mean_[at])).imag();
    const float information = 2 * weight * std::norm(mean_[at]);
    score[0] += phase_score, score[1] += phase_score * k;
    complete[0] += information, complete[1] += information * k, complete[2] += information * k * k;
    actual += information * (1 - variance_[at] * weight);
    if (i >= points_) of_pilots += information;
  }
  const float share =
      std::max(actual, of_pilots + kLeastShare * (complete[0] - of_pilots)) / complete[0];
  const float centre = complete[1] / complete[0];
  phase = {score[0], share * complete[0]};
  slope = {score[1] - centre * score[0], share * (complete[2] - centre * complete[1])};
}

Score<double> SymbolTones::score_pilots_phase(size_t transmitter) const {
  Complex sum = 0;
  double information = 0;
  for (size_t at = transmitter * stride_ + points_; at < transmitter * stride_ + bins_.size();
       ++at) {
    const float weight = 2 / (cavity_variance_[at] + distortion_[transmitter]);
    sum += weight * cavity_[at] * std::conj(mean_[at]),
        information += weight * std::norm(mean_[at]);
  }
  return {std::arg(sum) * information, information};
}

void SymbolTones::score_distortion(size_t transmitter, Score<double>& distortion,
                                   bool of_pilots) const {
  float slope = 0, information = 0;
  for (size_t i = of_pilots ? points_ : 0, at = transmitter * stride_ + i; i < bins_.size();
       ++i, ++at) {
    const float weight = 1 / (cavity_variance_[at] + distortion_[transmitter]);
    slope += weight * (weight * (std::norm(cavity_[at] - mean_[at]) + variance_[at]) - 1);
    information += weight * weight;
  }
  distortion.slope += slope * constellation_->power;
  distortion.information += information * constellation_->power * constellation_->power;
}

// Writes the posterior of the distorted points, turned by their ramps: their means to `sent`, and
// their covariances to `by_pair`, doubled off the diagonal.
void SymbolTones::place_posterior(ToneWorkspace& workspace) const {
  const size_t length = format_.fft_length, count = transmitters_;
  workspace.sent.assign(count * length, 0), workspace.by_pair.assign(format_.pairs() * length, 0);
  for (size_t i = 0; i < bins_.size(); ++i) {
    const size_t k = bins_[i];
    if (count == 1) {
      float variance;
      distorted_moments(i, 0, workspace.sent[k], variance);
      workspace.sent[k] *= ramp_[i], workspace.by_pair[k] = variance;
      continue;
    }
    const Complex* joint = &joint_covariance_[i * count * count];
    // `widening` is the variance that a site cannot express, since its precision stays positive.
    float widening[kMostTransmitters];
    size_t widened[kMostTransmitters], num_widened = 0;
    for (size_t t = 0; t < count; ++t) {
      Complex mean;
      float variance;
      distorted_moments(t * stride_ + i, t, mean, variance);
      const float own = joint[t * count + t].real();
      widening[t] = (variance - own) / (own * own);
      if (variance > own) widened[num_widened++] = t;
      workspace.sent[t * length + k] = ramp_[t * stride_ + i] * joint_mean_[i * count + t];
    }
    for (size_t t = 0, at = k; t < count; ++t) {
      for (size_t u = 0; u <= t; ++u, at += length) {
        Complex covariance = joint[t * count + u];
        for (const size_t* v = widened; v < widened + num_widened; ++v) {
          covariance += joint[t * count + *v] * joint[*v * count + u] * widening[*v];
        }
        workspace.by_pair[at] = ramp_[t * stride_ + i] * std::conj(ramp_[u * stride_ + i]) *
                                covariance * (u < t ? 2.0f : 1.0f);
      }
    }
  }
}

// With e the residual of a bin, c its variance and s the posterior variance of the signal in it,
//
//   predicted = observed - e / (c g),   its variance = 1 / g - observed_variance,
//
// where g is the mean over the bins of (1 - s / c) / c.
void SymbolTones::predict(const ChannelFit& channel, const Complex* dc_tones, Damping damping,
                          std::vector<NoiseEvidence>& evidence, ToneWorkspace& workspace) {
  const std::vector<Antenna>& antennas = channel.antennas;
  const size_t length = format_.fft_length, size = format_.pairs() * length;
  place_posterior(workspace);
  load_observed(antennas.size() + channel.interference.rank(), workspace);
  for (size_t r = 0; r < antennas.size(); ++r) {
    for (size_t at = 0; at < workspace.sent.size(); at += length) {
      add_products(&workspace.residuals[r * length], -1, &antennas[r].response[at],
                   &workspace.sent[at], length);
    }
  }
  channel.interference.separate(workspace.residuals.data(), length);
  std::vector<char>& idle = workspace.idle;
  idle.assign(length, true);
  for (const int bin : bins_) idle[bin] = false;

  for (size_t r = 0; r < antennas.size(); ++r) {
    const Antenna& antenna = antennas[r];
    Complex* residual = &workspace.residuals[r * length];
    const float precision = 1 / variance_at(r, antenna),
                at_idle = observed_variance[r] + antenna.noise;
    const float uncertain =
        inner_product(&channel.products[r * size], workspace.by_pair.data(), size).real();
    float weights = 0, weight_squares = 0, dc_information = 0;
    for (size_t k = 0; k < length; ++k) {
      float weight = precision;
      if (idle[k]) {
        weight = 1 / (at_idle + antenna.spurs[k]);
        evidence[r].idle_power[k] += std::norm(residual[k]) / at_idle;
        evidence[r].idle_count[k] += 1;
      }
      residual[k] *= weight;
      weights += weight, weight_squares += weight * weight;
      dc_information += std::norm(dc_tones[k]) * weight;
    }
    const float squares = inner_product(residual, residual, length).real();
    const std::complex<double> dc_slope = inner_product(dc_tones, residual, length);
    weights *= std::max(1 - channel.interference.absorbed(r), kLeastShare);
    const float left = weights - uncertain * precision * precision;
    evidence[r].noise.slope += squares - left;
    evidence[r].noise.information += weight_squares;
    evidence[r].dc_offset.slope += dc_slope;
    evidence[r].dc_offset.information += dc_information;

    const float total = length / std::max(left, kLeastShare * weights);
    for (size_t k = 0, at = r * length; k < length; ++k, ++at) {
      predicted[at] = damping.blend(predicted[at], observed[at] - total * residual[k]);
    }
    predicted_variance[r] =
        damping.blend(predicted_variance[r], std::max(total - observed_variance[r], antenna.noise));
  }
}

// The E-step of expectation-maximization for the channel, with the distortion counted as noise.
void SymbolTones::add_evidence(const std::vector<Antenna>& antennas,
                               const std::vector<float>& distorted, ToneEvidence& evidence,
                               ToneWorkspace& workspace) {
  const size_t length = format_.fft_length, count = transmitters_;
  fitted_ = true;
  place_means(workspace);
  const std::vector<Complex>& sent = workspace.sent;
  std::vector<Complex>& residual = workspace.residuals;
  std::vector<float>& weights = workspace.weight;  // summed over the antennas
  weights.assign(length, 0);
  for (size_t r = 0; r < antennas.size(); ++r) {
    const Antenna& antenna = antennas[r];
    residual.assign(&observed[r * length], &observed[r * length] + length);
    for (size_t at = 0; at < sent.size(); at += length)
      add_products(residual.data(), -1, &antenna.response[at], &sent[at], length);
    const float variance = observed_variance[r] + antenna.noise + antenna.interference;
    for (const int k : bins_) {
      const float weight = 1 / (variance + distorted[k]);
      residual[k] *= weight, weights[k] += weight, evidence.weights[r] += weight;
    }
    for (size_t at = 0; at < sent.size(); at += length) {
      add_conjugate_products(&evidence.matched[r * sent.size() + at], 1, &sent[at], residual.data(),
                             length);
    }
  }
  for (size_t i = 0; i < bins_.size(); ++i) {
    const size_t k = bins_[i];
    // The points' errors correlate as in the joint posterior.
    const Complex* joint = count > 1 ? &joint_covariance_[i * count * count] : nullptr;
    Complex scaled[kMostTransmitters];
    for (size_t t = 0, at = k; t < count; ++t) {
      const float variance = variance_[t * stride_ + i];
      scaled[t] = ramp_[t * stride_ + i] *
                  std::sqrt(joint ? variance / joint[t * count + t].real() : variance);
      for (size_t u = 0; u <= t; ++u, at += length) {
        const Complex covariance =
            std::conj(scaled[t]) * scaled[u] * (joint ? joint[u * count + t] : 1);
        evidence.covariances[at] += weights[k] * covariance;
        evidence.moments[at] +=
            weights[k] * (covariance + std::conj(sent[t * length + k]) * sent[u * length + k]);
      }
    }
  }
}

}  // namespace quantest::ofdm
