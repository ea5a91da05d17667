// From a symbol's DFT to the posteriors of its points.
#include <gnuradio/quantest/link/ofdm/symbol_tones.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/complex_sums.h"
#include "core/small_solve.h"

namespace quantest::ofdm {
namespace {

constexpr float kLeastPrecision = 1e-6f;  // a tone in a null of the channel still gets a variance
constexpr float kMostLeverage = 0.5f;
constexpr Damping kPointDamping(0.4), kPilotDamping(1);
using Wide = std::complex<double>;

}  // namespace

SymbolTones::SymbolTones(const Format& format, size_t index, size_t points, size_t antennas,
                         std::shared_ptr<const Constellation> constellation)
    : observed(antennas * format.fft_length),
      predicted(observed.size()),
      observed_variance(antennas),
      predicted_variance(antennas),
      format_(format),
      constellation_(std::move(constellation)),
      transmitters_(format.transmitters),
      bins_(format.data_carriers[index % format.data_carriers.size()]),
      pilots_(format.pilot_symbols[index % format.pilot_symbols.size()].data()),
      distortion_(transmitters_) {
  points_ = std::min(points, bins_.size());
  bins_.resize(points_);
  const auto& pilot_bins = format.pilot_carriers[index % format.pilot_carriers.size()];
  bins_.insert(bins_.end(), pilot_bins.begin(), pilot_bins.end());
  stride_ = (bins_.size() + kDemapperPadding - 1) / kDemapperPadding * kDemapperPadding;

  const size_t size = transmitters_ * stride_;
  for (auto* values : {&ramp_, &cavity_, &mean_}) values->resize(size);
  for (auto* values : {&cavity_variance_, &variance_}) values->resize(size, 1);
  for (auto* values : {&prior_, &llr_}) values->resize(size * bits());
  if (transmitters_ == 1) return;
  for (auto* values : {&matched_, &site_precision_mean_, &joint_mean_}) values->resize(size);
  for (auto* values : {&gram_, &joint_covariance_}) values->resize(size * transmitters_);
  site_precision_.resize(size, 1 / constellation_->power);
}

float SymbolTones::power(const Antenna& antenna) const {
  const size_t pilots = bins_.size() - points_;
  float total = 0;
  for (size_t t = 0; t < transmitters_; ++t) {
    const Complex* response = &antenna.response[t * format_.fft_length];
    for (size_t i = 0; i < bins_.size(); ++i) {
      total += std::norm(response[bins_[i]]) *
               (i < points_ ? constellation_->power : std::norm(pilots_[t * pilots + i - points_]));
    }
  }
  return total / format_.fft_length;
}

void SymbolTones::set_phase_ramp(size_t transmitter, const Complex* ramp) {
  const int half = format_.fft_length / 2;
  for (size_t i = 0; i < bins_.size(); ++i) {
    ramp_[transmitter * stride_ + i] = ramp[half + format_.signed_bin(bins_[i])];
  }
}

// The symbol's share of the fit at a bin in use, were it part of that fit.
float SymbolTones::leverage(size_t r, const Antenna& antenna) const {
  const float variance = observed_variance[r] + antenna.noise + antenna.interference;
  const float share = antenna.channel_error / (format_.occupancy() * variance);
  return fitted_ ? std::min(share, kMostLeverage) : share / (1 + share);
}

// At a bin in use. The part of the channel's error that interferers cause is nulled with them.
float SymbolTones::variance_at(size_t r, const Antenna& antenna) const {
  return (observed_variance[r] + antenna.noise) / (1 - leverage(r, antenna));
}

void SymbolTones::place_means(ToneWorkspace& workspace) const {
  workspace.sent.assign(transmitters_ * format_.fft_length, 0);
  for (size_t t = 0; t < transmitters_; ++t) {
    Complex* sent = &workspace.sent[t * format_.fft_length];
    for (size_t i = 0, at = t * stride_; i < bins_.size(); ++i, ++at)
      sent[bins_[i]] = ramp_[at] * mean_[at];
  }
}

void SymbolTones::leave_out(size_t r, const Antenna& antenna, ToneWorkspace& workspace) {
  const size_t length = format_.fft_length;
  std::vector<Complex>&signal = workspace.signal, &residual = workspace.residuals;
  signal.assign(workspace.sent.size(), 0);
  add_products(signal.data(), 1, antenna.response.data(), workspace.sent.data(), signal.size());
  residual.assign(&observed[r * length], &observed[r * length] + length);
  for (size_t at = 0; at < signal.size(); at += length)
    add_scaled(residual.data(), -1, &signal[at], length);
  const float share = leverage(r, antenna), growth = share / (1 - share);
  pull_.resize(observed.size());
  for (const int k : bins_) pull_[r * length + k] = growth * residual[k];
}

void SymbolTones::load_observed(size_t rows, ToneWorkspace& workspace) const {
  workspace.residuals = observed;
  add_scaled(workspace.residuals.data(), 1, pull_.data(), pull_.size());
  workspace.residuals.resize(rows * format_.fft_length);
}

void SymbolTones::combine(const ChannelFit& channel, ToneWorkspace& workspace) {
  const size_t length = format_.fft_length, count = transmitters_, size = format_.pairs() * length;
  const size_t antennas = channel.antennas.size(), rows = antennas + channel.interference.rank();
  load_observed(rows, workspace);
  channel.interference.separate(workspace.residuals.data(), length);
  std::vector<Complex>&gram = workspace.by_pair, &matched = workspace.signal;
  gram.assign(size, 0), matched.assign(count * length, 0);
  for (size_t r = 0; r < rows; ++r) {
    const float weight = r < antennas ? 1 / variance_at(r, channel.antennas[r]) : 1;
    add_scaled(gram.data(), weight, &channel.products[r * size], size);
    for (size_t t = 0; t < count; ++t) {
      add_conjugate_products(&matched[t * length], weight,
                             &channel.responses[(r * count + t) * length],
                             &workspace.residuals[r * length], length);
    }
  }
  for (size_t i = 0; i < bins_.size(); ++i) {
    const size_t k = bins_[i];
    if (count == 1) {  // maximum-ratio combining
      cavity_variance_[i] = 1 / (gram[k].real() + kLeastPrecision);
      cavity_[i] = std::conj(ramp_[i]) * matched[k] * cavity_variance_[i];
      continue;
    }
    for (size_t t = 0, at = k; t < count; ++t) {
      const Complex back = std::conj(ramp_[t * stride_ + i]);
      matched_[i * count + t] = back * matched[t * length + k];
      for (size_t u = 0; u <= t; ++u, at += length)
        gram_[(i * count + t) * count + u] = back * ramp_[u * stride_ + i] * gram[at];
    }
  }
  if (count > 1) separate();
}

// The joint Gaussian posterior under the sites, and from it each point's cavity.
void SymbolTones::separate() {
  const size_t count = transmitters_;
  Wide matrix[kMostTransmitters * kMostTransmitters], mean[kMostTransmitters];
  for (size_t i = 0; i < bins_.size(); ++i) {
    const Complex* gram = &gram_[i * count * count];
    for (size_t t = 0, at = i; t < count; ++t, at += stride_) {
      for (size_t u = 0; u < t; ++u) matrix[u * count + t] = gram[t * count + u];
      matrix[t * count + t] = gram[t * count + t].real() * (1 + 1e-6) + site_precision_[at];
      mean[t] = Wide(matched_[i * count + t]) + Wide(site_precision_mean_[at]);
    }
    const bool is_solved = solve_positive(matrix, mean, count, mean, matrix);
    for (size_t t = 0, at = i; t < count; ++t, at += stride_) {
      if (!is_solved) {  // the antennas say nothing of this tone
        for (size_t u = 0; u < count; ++u)
          matrix[u * count + t] = u == t ? 1 / site_precision_[at] : 0;
        mean[t] = site_precision_mean_[at] / site_precision_[at];
      }
      for (size_t u = 0; u < count; ++u)
        joint_covariance_[(i * count + t) * count + u] = matrix[u * count + t];
      joint_mean_[i * count + t] = mean[t];
      const double precision = 1 / matrix[t * count + t].real();
      cavity_variance_[at] = 1 / std::max<double>(precision - site_precision_[at], kLeastPrecision);
      cavity_[at] =
          (mean[t] * precision - Wide(site_precision_mean_[at])) * double(cavity_variance_[at]);
    }
  }
}

// The posterior of a point with its distortion, which is what the antennas see.
void SymbolTones::distorted_moments(size_t at, size_t transmitter, Complex& mean,
                                    float& variance) const {
  const float share = cavity_variance_[at] / (cavity_variance_[at] + distortion_[transmitter]);
  mean = cavity_[at] + share * (mean_[at] - cavity_[at]);
  variance = share * (share * variance_[at] + distortion_[transmitter]);
}

void SymbolTones::update_sites() {
  for (size_t t = 0; t < transmitters_; ++t) {
    for (size_t i = 0, at = t * stride_; i < bins_.size(); ++i, ++at) {
      Complex mean;
      float variance;
      distorted_moments(at, t, mean, variance);
      const float known = 1 / cavity_variance_[at];
      const float precision = std::max(1 / variance - known, 0.1f / constellation_->power);
      const Complex precision_mean = mean * precision + (mean - cavity_[at]) * known;
      const Damping& damping = i < points_ ? kPointDamping : kPilotDamping;
      site_precision_[at] = damping.blend(site_precision_[at], precision);
      site_precision_mean_[at] = damping.blend(site_precision_mean_[at], precision_mean);
    }
  }
}

void SymbolTones::detect(const std::vector<float>& distortion) {
  const size_t pilots = bins_.size() - points_;
  for (size_t t = 0; t < transmitters_; ++t) {
    const size_t at = t * stride_;
    distortion_[t] = distortion[t] * constellation_->power;
    const ToneCavities cavities{points_,        stride_,
                                &cavity_[at],   &cavity_variance_[at],
                                distortion_[t], &prior_[at * bits()]};
    demap(*constellation_, cavities, &llr_[at * bits()], &mean_[at], &variance_[at]);
    std::copy_n(pilots_ + t * pilots, pilots, mean_.begin() + at + points_);
    std::fill_n(variance_.begin() + at + points_, pilots, 0);
  }
  if (transmitters_ > 1) {
    update_sites();
    separate();
  }
}

}  // namespace quantest::ofdm
