// From the posteriors of a symbol's points back to the samples and the link's parameters.
#include <gnuradio/quantest/link/ofdm/symbol_tones.h>

#include <algorithm>
#include <cmath>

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

void SymbolTones::score_distortion(size_t transmitter, Score<double>& distortion) const {
  float slope = 0, information = 0;
  for (size_t i = 0, at = transmitter * stride_; i < bins_.size(); ++i, ++at) {
    const float weight = 1 / (cavity_variance_[at] + distortion_[transmitter]);
    slope += weight * (weight * (std::norm(cavity_[at] - mean_[at]) + variance_[at]) - 1);
    information += weight * weight;
  }
  distortion.slope += slope * constellation_->power;
  distortion.information += information * constellation_->power * constellation_->power;
}

// With e the residual of a bin, c its variance and s the posterior variance of the signal in it,
//
//   predicted = observed - e / (c g),   its variance = 1 / g - observed_variance,
//
// where g is the mean over the bins of (1 - s / c) / c.
void SymbolTones::predict(const std::vector<Antenna>& antennas, const Complex* dc_tones,
                          Damping damping, std::vector<NoiseEvidence>& evidence,
                          ToneWorkspace& workspace) {
  const size_t length = format_.fft_length, count = transmitters_, used = bins_.size();
  // `widening` is the variance that a site cannot express, since its precision stays positive.
  auto& [sent, residual, widening, weight, idle] = workspace;
  sent.resize(used * count), widening.resize(used * count);
  residual.resize(length), weight.resize(length);
  for (size_t i = 0; i < used; ++i) {
    for (size_t t = 0; t < count; ++t) {
      const size_t at = i * count + t;
      distorted_moments(t * stride_ + i, t, sent[at], widening[at]);
      if (count == 1) continue;
      const float own = joint_covariance_[at * count + t].real();
      sent[at] = joint_mean_[at];
      widening[at] = std::max(widening[at] - own, 0.0f) / (own * own);
    }
  }
  idle.assign(length, true);
  for (const int bin : bins_) idle[bin] = false;

  for (size_t r = 0; r < antennas.size(); ++r) {
    const Antenna& antenna = antennas[r];
    const float variance = variance_at(r, antenna), precision = 1 / variance;
    std::copy_n(&observed[r * length], length, residual.begin());
    float uncertain = fitted_ ? antenna.channel_error * length : 0;
    for (size_t i = 0; i < used; ++i) {
      if (count == 1) {
        const Complex gain = antenna.response[bins_[i]];
        residual[bins_[i]] -= gain * ramp_[i] * sent[i];
        uncertain += std::norm(gain) * widening[i];
        continue;
      }
      Complex gains[kMostTransmitters];
      for (size_t t = 0; t < count; ++t) {
        gains[t] = antenna.response[t * length + bins_[i]] * ramp_[t * stride_ + i];
        residual[bins_[i]] -= gains[t] * sent[i * count + t];
      }
      for (size_t u = 0; u < count; ++u) {
        Complex covariance = 0;  // of the antenna's signal with point u
        for (size_t t = 0; t < count; ++t) {
          covariance += gains[t] * joint_covariance_[(i * count + t) * count + u];
        }
        uncertain += (covariance * std::conj(gains[u])).real() +
                     std::norm(covariance) * widening[i * count + u];
      }
    }

    float weights = 0, squares = 0, weight_squares = 0, dc_information = 0;
    Complex dc_slope = 0;
    for (size_t k = 0; k < length; ++k) {
      weight[k] = precision;
      if (idle[k]) {
        weight[k] = 1 / (variance + antenna.spurs[k]);
        evidence[r].idle_power[k] += std::norm(residual[k]) * precision;
        evidence[r].idle_count[k] += 1;
      }
      residual[k] *= weight[k];
      weights += weight[k], weight_squares += weight[k] * weight[k];
      squares += std::norm(residual[k]);
      dc_slope += std::conj(dc_tones[k]) * residual[k];
      dc_information += std::norm(dc_tones[k]) * weight[k];
    }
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
                               std::vector<ToneEvidence>& evidence) {
  const size_t length = format_.fft_length, count = transmitters_;
  fitted_ = true;
  Complex sent[kMostTransmitters], moments[kMostTransmitters][kMostTransmitters];
  for (size_t i = 0; i < bins_.size(); ++i) {
    const size_t k = bins_[i];
    for (size_t t = 0; t < count; ++t) {
      const size_t at = t * stride_ + i;
      sent[t] = ramp_[at] * mean_[at];
      moments[t][t] = std::norm(sent[t]) + variance_[at];
      for (size_t u = 0; u < t; ++u) {  // the points' errors correlate as in the joint posterior
        const Complex* joint = &joint_covariance_[i * count * count];
        const float scale = std::sqrt(variance_[at] / joint[t * count + t].real() *
                                      variance_[u * stride_ + i] / joint[u * count + u].real());
        moments[t][u] = std::conj(sent[t]) * sent[u] + std::conj(ramp_[at]) *
                                                           ramp_[u * stride_ + i] *
                                                           joint[u * count + t] * scale;
      }
    }
    for (size_t r = 0; r < antennas.size(); ++r) {
      float variance = variance_at(r, antennas[r]);
      for (size_t t = 0; t < count; ++t) {
        variance += std::norm(antennas[r].response[t * length + k]) * distortion_[t];
      }
      const float weight = 1 / variance;
      evidence[r].weight += weight * length / bins_.size();
      for (size_t t = 0; t < count; ++t) {
        evidence[r].precision_mean[t * length + k] +=
            std::conj(sent[t]) * observed[r * length + k] * weight;
        for (size_t u = 0; u <= t; ++u) {
          evidence[r].precision[(t * count + u) * length + k] += moments[t][u] * weight;
        }
      }
    }
  }
}

}  // namespace quantest::ofdm
