#include <gnuradio/quantest/link/ofdm/tap_model.h>

#include <Eigen/Core>
#include <algorithm>
#include <utility>

#include "core/small_solve.h"

namespace quantest::ofdm {
namespace {

constexpr size_t kMargin = 8, kMostUnknowns = 512;
// The Toeplitz term is in single precision, so rounding could make the matrix indefinite.
constexpr double kRidge = 2e-6;

using Samples = Eigen::Map<const Eigen::VectorXcf>;

}  // namespace

TapModel::TapModel(Format format, size_t delay_spread) : format_(std::move(format)) {
  const size_t transmitters = format_.transmitters;
  taps_ = std::max<size_t>(
      1, std::min({std::max(format_.cp_length, delay_spread) + kMargin, format_.fft_length,
                   kMostUnknowns / transmitters, format_.preamble_length() / (transmitters + 1)}));
  lead_ = taps_ / 4;

  const size_t order = unknowns();
  gram_.resize(order * order);
  for (size_t column = 0; column < order; ++column) {
    for (size_t row = column; row < order; ++row) {
      const Samples a(regressor(row), rows()), b(regressor(column), rows());
      gram_[column * order + row] =
          a.cast<std::complex<double>>().dot(b.cast<std::complex<double>>());
    }
  }
  for (size_t t = 0; t < transmitters; ++t) {
    const Complex* samples = regressor(t * taps_ + lead_);
    double energy = 1e-30, moment = 0;
    for (size_t n = 0; n < rows(); ++n) {
      energy += std::norm(samples[n]), moment += n * std::norm(samples[n]);
    }
    power_.push_back(energy / rows());
    centre_.push_back(moment / energy);
  }
}

const Complex* TapModel::regressor(size_t unknown) const {
  const size_t transmitter = unknown / taps_, tap = unknown % taps_;
  return format_.preamble.data() + transmitter * format_.preamble_length() + taps_ - 1 - tap;
}

void TapModel::predict(size_t transmitter, const Complex* taps, Complex* samples) const {
  Eigen::Map<Eigen::VectorXcf> sum(samples, rows());
  sum.setZero();
  for (size_t l = 0; l < taps_; ++l) {
    sum += taps[l] * Samples(regressor(transmitter * taps_ + l), rows());
  }
}

void TapModel::correlate(const Complex* samples, Complex* correlation) const {
  for (size_t i = 0; i < unknowns(); ++i) {
    correlation[i] = Samples(regressor(i), rows()).dot(Samples(samples, rows()));
  }
}

void TapModel::solve(double preamble_weight, const Complex* lags, const float* prior,
                     const Complex* precision_mean, Complex* mean, float* variance) const {
  const size_t order = unknowns(), bins = format_.fft_length;
  Eigen::MatrixXcd matrix =
      preamble_weight * Eigen::Map<const Eigen::MatrixXcd>(gram_.data(), order, order);
  for (size_t column = 0; column < order; ++column) {
    for (size_t row = column; lags && row < order; ++row) {
      const size_t pair = row / taps_ * format_.transmitters + column / taps_;
      matrix(row, column) += lags[pair * bins + (bins + row % taps_ - column % taps_) % bins];
    }
    matrix(column, column) = matrix(column, column).real() * (1 + kRidge) + 1 / prior[column];
  }

  Eigen::VectorXcd solution = Samples(precision_mean, order).cast<std::complex<double>>();
  std::vector<double> diagonal(prior, prior + order);
  if (!solve_positive(matrix.data(), solution.data(), order, solution.data(), nullptr,
                      diagonal.data())) {
    solution.setZero();
  }
  std::copy_n(diagonal.data(), order, variance);
  std::copy_n(solution.data(), order, mean);
}

}  // namespace quantest::ofdm
