#include "channel/interference/rank_test.h"

#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

using Eigen::MatrixXd;

constexpr double kFalseAlarm = 1e-3;  // of one interferer too many, in a frame
constexpr int kSquarings = 8;         // so the power method takes 256 steps

// The Tracy-Widom laws for real and complex data are nearly shifted gamma laws (Chiani, 2014).
double tracy_widom_threshold(size_t rails) {
  static const double thresholds[] = {
      0.186054 * chi_square_threshold(kFalseAlarm, 2 * 46.446) / 2 - 9.84801,
      0.101037 * chi_square_threshold(kFalseAlarm, 2 * 79.6595) / 2 - 9.81961};
  return thresholds[rails - 1];
}

// With Johnstone's (2001) centre and scale. Scaling each antenna to unit energy takes up about one.
double eigenvalue_threshold(double samples, double antennas, size_t rails) {
  const double n = std::sqrt(samples), p = std::sqrt(antennas - 1);
  return (n + p) * (n + p + tracy_widom_threshold(rails) * std::cbrt(1 / n + 1 / p)) / samples;
}

// At high SNR only the samples near a threshold have scores, and antennas may have them at the same
// times. Products of two antennas' scores then vary as if there were only so many samples.
double samples_in_common(const MatrixXd& scores, size_t rails) {
  Eigen::ArrayXd total = Eigen::ArrayXd::Zero(scores.rows());
  double products = 0, energies = 0;
  for (Eigen::Index first = 0; first < scores.cols(); first += rails) {
    const Eigen::ArrayXd power = scores.middleCols(first, rails).rowwise().squaredNorm();
    products += (power * total).sum(), energies += power.sum() * total.sum();
    total += power;
  }
  return energies / products;
}

}  // namespace

std::optional<MatrixXd> find_common_component(const MatrixXd& scores, size_t rails,
                                              double independent) {
  // In real form, complex samples are followed by the same times j.
  const Eigen::Index samples = scores.rows(), order = scores.cols();
  MatrixXd data(rails * samples, order);
  data.topRows(samples) = scores;
  for (Eigen::Index c = 0; rails == 2 && c < order; c += 2) {
    data.col(c).tail(samples) = -scores.col(c + 1), data.col(c + 1).tail(samples) = scores.col(c);
  }
  MatrixXd power = data.transpose() * data;
  for (int k = 0; k < kSquarings; ++k) power = power * power, power /= power.trace();
  Eigen::Index strongest = 0;
  power.diagonal().maxCoeff(&strongest);
  const Eigen::VectorXd component = data * power.col(strongest).normalized();

  const double effective = independent * std::min(samples_in_common(scores, rails) / samples, 1.0);
  if (!(component.squaredNorm() > eigenvalue_threshold(effective, order / rails, rails))) return {};
  MatrixXd result = MatrixXd::Map(component.data(), samples, rails);
  if (rails == 2) result.col(1) *= -1;  // Re(j u) = -Im(u)
  return result;
}

}  // namespace quantest
