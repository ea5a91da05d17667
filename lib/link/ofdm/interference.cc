#include <gnuradio/quantest/link/ofdm/interference.h>

#include <algorithm>
#include <cmath>

#include "channel/interference/rank_test.h"
#include "core/complex_sums.h"
#include "core/small_solve.h"

namespace quantest::ofdm {
namespace {

constexpr size_t kMostInterferers = 8;
constexpr int kRounds = 6;  // of expectation-maximization, for each rank
using Wide = std::complex<double>;

}  // namespace

void Interference::fit(const std::vector<Complex>& residuals, const std::vector<float>& floor,
                       double independent) {
  antennas_ = floor.size();
  const size_t length = residuals.size() / antennas_;
  const size_t most =
      std::min({kMostInterferers, antennas_ - 1, size_t(independent / kSamplesForInterferer)});
  std::vector<Complex> rows = residuals;
  refit(residuals, nullptr, floor);
  while (rank_ < most) {
    Eigen::MatrixXd scores(length, 2 * antennas_);
    for (size_t r = 0; r < antennas_; ++r) {
      const float scale = 1 / std::sqrt(variances_[r] * length);
      for (size_t n = 0; n < length; ++n) {
        scores(n, 2 * r) = scale * rows[r * length + n].real();
        scores(n, 2 * r + 1) = scale * rows[r * length + n].imag();
      }
    }
    const auto component = find_common_component(scores, 2, independent);
    if (!component) return;
    const double scale = std::sqrt(length) / component->norm();
    for (size_t n = 0; n < length; ++n)
      rows.emplace_back(scale * (*component)(n, 0), scale * (*component)(n, 1));
    covariance_.assign((rank_ + 1) * (rank_ + 1), 0), ++rank_;
    for (int round = 0; round < kRounds; ++round) {
      refit(residuals, &rows[residuals.size()], floor);
      std::copy(residuals.begin(), residuals.end(), rows.begin());
      separate(rows.data(), length);
    }
  }
}

// The M-step: each antenna's regression on the interferers' symbols.
void Interference::refit(const std::vector<Complex>& residuals, const Complex* symbols,
                         const std::vector<float>& floor) {
  const size_t length = residuals.size() / antennas_;
  const auto mean_product = [length](const Complex* a, const Complex* b) {
    return inner_product(a, b, length) / double(length);
  };
  std::vector<Wide> moments(rank_ * rank_), cross(rank_), row(rank_);
  for (size_t k = 0; k < rank_; ++k) {
    for (size_t j = 0; j < rank_; ++j) {
      moments[k * rank_ + j] =
          mean_product(symbols + j * length, symbols + k * length) + covariance_[j * rank_ + k];
    }
  }
  std::vector<float> variances(antennas_);
  factor_.assign(rank_ * antennas_, 0);
  for (size_t r = 0; r < antennas_; ++r) {
    const Complex* own = &residuals[r * length];
    double rest = mean_product(own, own).real();
    for (size_t k = 0; k < rank_; ++k) cross[k] = mean_product(symbols + k * length, own);
    const bool is_solved =
        rank_ && solve_positive(moments.data(), cross.data(), rank_, row.data(), nullptr);
    for (size_t k = 0; is_solved && k < rank_; ++k) {
      factor_[k * antennas_ + r] = row[k];
      rest -= (std::conj(cross[k]) * row[k]).real();
    }
    variances[r] = std::max<float>(rest, floor[r]);
  }
  set_variances(variances);
}

void Interference::set_variances(const std::vector<float>& variances) {
  variances_ = variances;
  if (!rank_) return;
  using Eigen::MatrixXcd;
  const MatrixXcd factor = Eigen::MatrixXcf::Map(factor_.data(), antennas_, rank_).cast<Wide>();
  MatrixXcd weighted = factor.adjoint();
  for (size_t r = 0; r < antennas_; ++r) weighted.col(r) /= double(variances[r]);
  auto covariance = MatrixXcd::Map(covariance_.data(), rank_, rank_);
  covariance = MatrixXcd::Identity(rank_, rank_) + weighted.lazyProduct(factor);
  std::vector<Wide> unused(rank_);
  solve_positive(covariance.data(), unused.data(), rank_, unused.data(), covariance.data());
  filter_.resize(factor_.size());
  Eigen::MatrixXcf::Map(filter_.data(), antennas_, rank_) =
      covariance.lazyProduct(weighted).transpose().cast<Complex>();
}

float Interference::power(size_t antenna) const {
  float sum = 0;
  for (size_t at = antenna; at < factor_.size(); at += antennas_) sum += std::norm(factor_[at]);
  return sum;
}

float Interference::absorbed(size_t antenna) const {
  float sum = 0;
  for (size_t at = antenna; at < factor_.size(); at += antennas_)
    sum += (factor_[at] * filter_[at]).real();
  return sum;
}

void Interference::separate(Complex* values, size_t length) const {
  Complex* symbols = values + antennas_ * length;
  std::fill_n(symbols, rank_ * length, 0);
  for (size_t at = 0; at < filter_.size(); ++at) {
    add_scaled(symbols + at / antennas_ * length, filter_[at], values + at % antennas_ * length,
               length);
  }
  for (size_t at = 0; at < factor_.size(); ++at) {
    add_scaled(values + at % antennas_ * length, -factor_[at], symbols + at / antennas_ * length,
               length);
  }
}

}  // namespace quantest::ofdm
