// From a symbol's DFT to the posteriors of its points.
#include <gnuradio/quantest/link/ofdm/symbol_tones.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace quantest::ofdm {
namespace {

constexpr float kLeastPrecision = 1e-6f;  // a tone in a null of the channel still gets a variance
constexpr float kSiteStep = 0.4f;         // the share of each update that is taken
using Wide = std::complex<double>;

// Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting.
void invert(Wide (*matrix)[kMostTransmitters], size_t order) {
  for (size_t k = 0; k < order; ++k) {
    const double per_pivot = 1 / std::max<double>(matrix[k][k].real(), kLeastPrecision);
    matrix[k][k] = 1;
    for (size_t j = 0; j < order; ++j) matrix[k][j] *= per_pivot;
    for (size_t i = 0; i < order; ++i) {
      if (i == k) continue;
      const Wide factor = std::exchange(matrix[i][k], 0);
      for (size_t j = 0; j < order; ++j) matrix[i][j] -= factor * matrix[k][j];
    }
  }
}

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
  for (auto* values : {&turn_, &cavity_, &mean_}) values->resize(size);
  for (auto* values : {&cavity_variance_, &variance_}) values->resize(size, 1);
  for (auto* values : {&prior_, &llr_}) values->resize(size * bits());
  if (transmitters_ == 1) return;
  for (auto* values : {&matched_, &site_pull_, &joint_mean_}) values->resize(size);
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

void SymbolTones::set_turn(size_t transmitter, double phase, double slope) {
  const size_t length = format_.fft_length, half = (length + 1) / 2;
  std::vector<Complex> by_bin(length);
  const Wide step = std::polar(1.0, slope);
  Wide up = std::polar(1.0, phase), down = up;
  for (size_t k = 0; k < half; ++k) {
    by_bin[length - 1 - k] = down *= std::conj(step);
    by_bin[k] = up, up *= step;
  }
  for (size_t i = 0; i < bins_.size(); ++i) turn_[transmitter * stride_ + i] = by_bin[bins_[i]];
}

float SymbolTones::variance_at(size_t r, const Antenna& antenna) const {
  return observed_variance[r] + antenna.noise + (fitted_ ? 0 : antenna.channel_error);
}

void SymbolTones::combine(const std::vector<Antenna>& antennas) {
  const size_t length = format_.fft_length, count = transmitters_;
  if (count == 1) {  // maximum-ratio combining
    std::fill(cavity_.begin(), cavity_.end(), 0);
    std::fill(cavity_variance_.begin(), cavity_variance_.end(), kLeastPrecision);
    for (size_t r = 0; r < antennas.size(); ++r) {
      const float weight = 1 / variance_at(r, antennas[r]);
      for (size_t i = 0; i < bins_.size(); ++i) {
        const Complex gain = antennas[r].response[bins_[i]];
        cavity_[i] += std::conj(gain) * observed[r * length + bins_[i]] * weight;
        cavity_variance_[i] += std::norm(gain) * weight;
      }
    }
    for (size_t i = 0; i < stride_; ++i) {
      cavity_variance_[i] = 1 / cavity_variance_[i];
      cavity_[i] *= std::conj(turn_[i]) * cavity_variance_[i];
    }
    return;
  }
  std::fill(gram_.begin(), gram_.end(), 0);
  std::fill(matched_.begin(), matched_.end(), 0);
  for (size_t r = 0; r < antennas.size(); ++r) {
    const float weight = 1 / variance_at(r, antennas[r]);
    for (size_t i = 0; i < bins_.size(); ++i) {
      Complex gains[kMostTransmitters];
      for (size_t t = 0; t < count; ++t) {
        gains[t] = antennas[r].response[t * length + bins_[i]] * turn_[t * stride_ + i];
        const Complex weighted = std::conj(gains[t]) * weight;
        matched_[i * count + t] += weighted * observed[r * length + bins_[i]];
        for (size_t u = 0; u <= t; ++u) gram_[(i * count + t) * count + u] += weighted * gains[u];
      }
    }
  }
  separate();
}

// The joint Gaussian posterior under the sites, and from it each point's cavity.
void SymbolTones::separate() {
  const size_t count = transmitters_;
  Wide matrix[kMostTransmitters][kMostTransmitters];
  for (size_t i = 0; i < bins_.size(); ++i) {
    for (size_t t = 0; t < count; ++t) {
      for (size_t u = 0; u <= t; ++u) {
        matrix[t][u] = gram_[(i * count + t) * count + u];
        matrix[u][t] = std::conj(matrix[t][u]);
      }
      matrix[t][t] = matrix[t][t].real() * (1 + 1e-6) + site_precision_[t * stride_ + i];
    }
    invert(matrix, count);
    for (size_t t = 0; t < count; ++t) {
      Wide mean = 0;
      for (size_t u = 0; u < count; ++u) {
        mean += matrix[t][u] * (Wide(matched_[i * count + u]) + Wide(site_pull_[u * stride_ + i]));
        joint_covariance_[(i * count + t) * count + u] = matrix[t][u];
      }
      joint_mean_[i * count + t] = mean;
      const size_t at = t * stride_ + i;
      const double precision = 1 / matrix[t][t].real();
      cavity_variance_[at] = 1 / std::max<double>(precision - site_precision_[at], kLeastPrecision);
      cavity_[at] = (mean * precision - Wide(site_pull_[at])) * double(cavity_variance_[at]);
    }
  }
}

// The posterior of a point with its distortion, which is what the antennas see.
void SymbolTones::distorted_moments(size_t at, size_t transmitter, Complex& mean,
                                    float& variance) const {
  const float trust = cavity_variance_[at] / (cavity_variance_[at] + distortion_[transmitter]);
  mean = cavity_[at] + trust * (mean_[at] - cavity_[at]);
  variance = trust * (trust * variance_[at] + distortion_[transmitter]);
}

void SymbolTones::update_sites() {
  for (size_t t = 0; t < transmitters_; ++t) {
    for (size_t i = 0, at = t * stride_; i < bins_.size(); ++i, ++at) {
      Complex mean;
      float variance;
      distorted_moments(at, t, mean, variance);
      const float known = 1 / cavity_variance_[at];
      const float precision = std::max(1 / variance - known, 0.1f / constellation_->power);
      const Complex pull = mean * precision + (mean - cavity_[at]) * known;
      const float step = i < points_ ? kSiteStep : 1;
      site_precision_[at] += step * (precision - site_precision_[at]);
      site_pull_[at] += step * (pull - site_pull_[at]);
    }
  }
}

void SymbolTones::detect(const std::vector<float>& distortion) {
  const size_t pilots = bins_.size() - points_;
  for (size_t t = 0; t < transmitters_; ++t) {
    const size_t at = t * stride_;
    distortion_[t] = distortion[t] * constellation_->power;
    demap(*constellation_, points_, stride_, &cavity_[at], &cavity_variance_[at], distortion_[t],
          &prior_[at * bits()], &llr_[at * bits()], &mean_[at], &variance_[at]);
    std::copy_n(pilots_ + t * pilots, pilots, mean_.begin() + at + points_);
    std::fill_n(variance_.begin() + at + points_, pilots, 0);
  }
  if (transmitters_ > 1) {
    update_sites();
    separate();
  }
}

}  // namespace quantest::ofdm
