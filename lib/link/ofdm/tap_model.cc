#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/ofdm/tap_model.h>

#include <algorithm>
#include <utility>

#include "core/complex_sums.h"

namespace quantest::ofdm {
namespace {

constexpr size_t kMargin = 8, kMostUnknowns = 512;
// The Toeplitz term is in single precision, so rounding could make the matrix indefinite.
constexpr double kRidge = 2e-6;

using Wide = std::complex<double>;

}  // namespace

TapModel::TapModel(Format format, size_t delay_spread) : format_(std::move(format)) {
  const size_t transmitters = format_.transmitters;
  taps_ = std::max<size_t>(
      1, std::min({std::max(format_.cp_length, delay_spread) + kMargin, format_.fft_length,
                   kMostUnknowns / transmitters, format_.preamble_length() / (transmitters + 1)}));
  lead_ = taps_ / 4;

  for (size_t t = 0; t < transmitters; ++t) {
    const Complex* samples = regressor(t * taps_ + lead_);
    double energy = 1e-30, moment = 0, square = 0;
    for (size_t n = 0; n < rows(); ++n) {
      const double power = std::norm(samples[n]);
      energy += power, moment += n * power, square += n * power * n;
    }
    power_.push_back(energy / rows());
    centre_.push_back(moment / energy);
    duration_.push_back(std::sqrt(12 * std::max(square / energy - centre_[t] * centre_[t], 0.1)));
  }
  set_offsets(std::vector<double>(transmitters));
}

void TapModel::set_offsets(const std::vector<double>& offsets) {
  offsets_ = offsets;
  const bool turns = std::any_of(offsets.begin(), offsets.end(), [](double f) { return f != 0; });
  turns_.resize(turns ? offsets.size() * rows() : 0);
  gram_.resize(unknowns() * unknowns());
  for (size_t t = 0; t < offsets.size(); ++t) {
    const double slope = kTwoPi * offsets[t];
    if (turns) phase_ramp(-slope * centre_[t], slope, rows(), &turns_[t * rows()]);
    for (size_t u = 0; u <= t; ++u) fill_gram(t, u);
  }
}

// A step along a diagonal of this block shifts both regressors, so only the sum's ends change.
void TapModel::fill_gram(size_t t, size_t u) {
  const double slope = kTwoPi * (offsets_[u] - offsets_[t]);
  const Wide step = std::polar(1.0, slope);
  std::vector<Wide> turn(rows());
  turn[0] = std::polar(1.0, kTwoPi * (offsets_[t] * centre_[t] - offsets_[u] * centre_[u]));
  for (size_t n = 1; n < rows(); ++n) turn[n] = turn[n - 1] * step;
  for (size_t diagonal = t == u ? taps_ - 1 : 0; diagonal < 2 * taps_ - 1; ++diagonal) {
    size_t l = diagonal >= taps_ ? diagonal - taps_ + 1 : 0, k = l + taps_ - 1 - diagonal;
    const Complex *a = regressor(t * taps_ + l), *b = regressor(u * taps_ + k);
    const auto product = [&](ptrdiff_t n) { return std::conj(Wide(a[n])) * Wide(b[n]); };
    Wide sum = 0;
    for (size_t n = 0; n < rows(); ++n) sum += turn[n] * product(n);
    for (;; ++l, ++k, --a, --b) {
      gram_[(u * taps_ + k) * unknowns() + t * taps_ + l] = sum;
      if (std::max(l, k) + 1 == taps_) break;
      sum = step * (sum - turn.back() * product(rows() - 1)) + turn[0] * product(-1);
    }
  }
}

const Complex* TapModel::regressor(size_t unknown) const {
  const size_t transmitter = unknown / taps_, tap = unknown % taps_;
  return format_.preamble.data() + transmitter * format_.preamble_length() + taps_ - 1 - tap;
}

void TapModel::predict(size_t transmitter, const Complex* taps, Complex* samples) const {
  std::vector<Complex> unturned(turns_.empty() ? 0 : rows());
  Complex* sum = turns_.empty() ? samples : unturned.data();
  std::fill_n(samples, rows(), 0);
  for (size_t l = 0; l < taps_; ++l)
    add_scaled(sum, taps[l], regressor(transmitter * taps_ + l), rows());
  if (sum != samples) add_products(samples, 1, sum, &turns_[transmitter * rows()], rows());
}

void TapModel::correlate(const Complex* samples, Complex* correlation) const {
  std::vector<Complex> unturned;
  for (size_t i = 0; i < unknowns(); ++i) {
    if (i % taps_ == 0 && !turns_.empty()) {
      unturned.assign(rows(), 0);
      add_conjugate_products(unturned.data(), 1, &turns_[i / taps_ * rows()], samples, rows());
    }
    correlation[i] =
        inner_product(regressor(i), turns_.empty() ? samples : unturned.data(), rows());
  }
}

std::vector<Wide> TapModel::precision(double preamble_weight, double tone_weight,
                                      const std::vector<Complex>& lags, const float* prior) const {
  const size_t order = unknowns(), bins = format_.fft_length;
  std::vector<Wide> matrix(order * order);
  for (size_t column = 0; column < order; ++column) {
    const size_t u = column / taps_, k = column % taps_;
    for (size_t t = u, at = column * (order + 1); t < format_.transmitters; ++t) {
      for (size_t l = t == u ? k : 0; l < taps_; ++l, ++at) {
        matrix[at] = preamble_weight * gram_[at];
        if (lags.empty()) continue;
        matrix[at] +=
            tone_weight * Wide(lags[(t * (t + 1) / 2 + u) * bins + (l < k ? bins : 0) + l - k]);
      }
    }
    Wide& diagonal = matrix[column * (order + 1)];
    diagonal = diagonal.real() * (1 + kRidge) + 1 / prior[column];
  }
  return matrix;
}

}  // namespace quantest::ofdm
