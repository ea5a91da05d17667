#include "link/frames/pilot_fit.h"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

namespace quantest {
namespace {

constexpr double kLeastUnexplained = 1e-5;  // single precision resolves no less
constexpr double kLeastPower = 1e-4;        // antennas may be dead, or copies of each other
// In the scan's steps. From the main lobe's flank, a parabola points far beyond the peak.
constexpr double kLongestStep = 0.6;

// The share that is left if the pilots' part is reduced for this inflation. That is only estimated,
// and from a residual that lacks what the pilots took, so it is counted twice.
double deflated(double share, double inflation) {
  return share / (share + std::pow(std::max(inflation, 1.0), 2) * std::max(1 - share, 0.0));
}

// E[a b] / (E[a] E[b]), which is 1 if the two powers are unrelated.
double overlap(const Eigen::ArrayXf& a, const Eigen::ArrayXf& b) {
  return (a * b).mean() / (static_cast<double>(a.mean()) * b.mean());
}

void project(const Eigen::MatrixXcf& basis, const std::complex<float>* samples,
             std::complex<float>* coefficients) {
  for (Eigen::Index k = 0; k < basis.cols(); ++k)
    coefficients[k] = inner_product(basis.col(k).data(), samples, basis.rows());
}

}  // namespace

PilotFit::PilotFit(const FrameSearchPlan& plan, double frequency_step)
    : length_(plan.length),
      group_size_(plan.group_size()),
      max_frequency_(plan.max_frequency_offset),
      frequency_step_(frequency_step),
      threshold_(plan.threshold),
      basis_(Eigen::MatrixXcf::Map(plan.basis.data(), length_, plan.basis.size() / length_)),
      window_(length_, plan.antennas),
      energies_(plan.antennas),
      phasor_(length_),
      dc_leak_(basis_.cols()),
      padded_(fft_length_for(2 * length_)),
      spectrum_(padded_.size()),
      fft_(padded_.size(), Fft::Direction::kForward) {}

void PilotFit::load(const std::vector<const std::complex<float>*>& rows) {
  for (Eigen::Index antenna = 0; antenna < window_.cols(); ++antenna) {
    Eigen::ArrayXcd x = Eigen::ArrayXcf::Map(rows[antenna], length_).cast<std::complex<double>>();
    const Eigen::Array<bool, Eigen::Dynamic, 1> present = x.abs2().isFinite();
    const auto mean = present.select(x, 0).sum() / std::max<double>(present.count(), 1);
    x = present.select(x - mean, 0);
    const double energy = energies_[antenna] = x.abs2().sum();
    const double scale = energy > 1e-20 * std::norm(mean) ? 1 / std::sqrt(energy) : 0;
    window_.col(antenna) = (scale * x).cast<std::complex<float>>();
  }
}

void PilotFit::decorrelate() {
  for (Eigen::Index first = 0; first + 1 < window_.cols(); first += group_size_) {
    auto x = window_.middleCols(first, std::min(group_size_, window_.cols() - first));
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcf> components(x.adjoint().lazyProduct(x));
    const Eigen::VectorXf scales = (components.eigenvalues().array().abs() + kLeastPower).rsqrt();
    const Eigen::MatrixXcf whitening = components.eigenvectors() * scales.asDiagonal();
    x = x.lazyProduct(whitening).eval();
  }
}

void PilotFit::tune(double frequency) {
  phase_ramp(0, -kTwoPi * frequency, length_, phasor_.data());
  project(basis_, phasor_.data(), dc_leak_.data());
  dc_leak_ /= std::sqrt(static_cast<float>(length_));
}

// Sets the coefficients and returns the shares. With c the projections on the basis and u the
// leak, fitting the constant too gives c + u (u' c) / (1 - u' u), by Sherman and Morrison.
Eigen::ArrayXd PilotFit::fit() {
  coefficients_.resize(basis_.cols(), window_.cols());
  const float distinct = std::max(1 - dc_leak_.squaredNorm(), 1e-3f);
  Eigen::ArrayXd shares(window_.cols());
  for (Eigen::Index antenna = 0; antenna < window_.cols(); ++antenna) {
    auto c = coefficients_.col(antenna);
    derotated_.setZero(length_);
    add_products(derotated_.data(), 1, phasor_.data(), window_.col(antenna).data(), length_);
    project(basis_, derotated_.data(), c.data());
    const std::complex<float> along = dc_leak_.dot(c);
    shares[antenna] = c.squaredNorm() + std::norm(along) / distinct;
    c += dc_leak_ * (along / distinct);
  }
  return shares;
}

double PilotFit::share() {
  return fit().sum();
}

void PilotFit::energies(std::vector<double>& total, std::vector<double>& explained) {
  total = explained = energies_;
  Eigen::ArrayXd::Map(explained.data(), explained.size()) *= fit();
}

double PilotFit::log_likelihood() {
  return -length_ * (1 - fit()).max(kLeastUnexplained).log().sum();
}

double PilotFit::snr_db() {
  const Eigen::ArrayXd shares = fit();
  const double used = basis_.cols(), spare = length_ - 1 - used;
  const double ratio = (shares / (1 - shares).max(kLeastUnexplained)).mean();
  return 10 * std::log10(std::max(ratio * spare - used, 1.0) / length_);
}

double PilotFit::refine_frequency(double guess, double spacing) {
  double best = std::clamp(guess, -max_frequency_, max_frequency_);
  tune(best);
  if (max_frequency_ == 0) return best;
  const Eigen::ArrayXd shares = fit();
  // Each row counts in units of its own noise.
  const Eigen::ArrayXd weights = (1 - shares).max(kLeastUnexplained).inverse();
  const auto share_at = [&](double frequency) { return tune(frequency), (weights * fit()).sum(); };
  const double step = spacing * frequency_step_;
  const double below = share_at(best - step), above = share_at(best + step);
  best +=
      step * parabola_score(below, (weights * shares).sum(), above).step(kLongestStep / spacing);
  tune(best = std::clamp(best, -max_frequency_, max_frequency_));
  return best;
}

// Pillai's trace tr((S + R)^-1 S), where S and R are the spatial covariances of the fitted signal
// and the residual. The weak components hold spurs and distortion, which are coloured in their own
// ways.
bool PilotFit::is_detected() {
  const Eigen::ArrayXd shares = fit();
  if (shares.sum() < threshold_) return false;
  double trace = 0;
  for (Eigen::Index k = 0; k < window_.cols(); ++k) {
    const auto c = coefficients_.col(k);
    const std::complex<float> mean = dc_leak_.dot(c) / std::sqrt(static_cast<float>(length_));
    const Eigen::VectorXcf signal = (basis_ * c).array() * phasor_.array().conjugate() - mean;
    trace += deflated(shares[k], variance_inflation(signal, window_.col(k) - signal));
  }
  return trace >= threshold_;
}

// How much more than white noise would this residual project on this signal? More, if the two
// share their frequencies (a tone, a narrow band), their times (a burst) or their rail.
double PilotFit::variance_inflation(const Eigen::VectorXcf& signal,
                                    const Eigen::VectorXcf& residual) {
  const double energies = static_cast<double>(signal.squaredNorm()) * residual.squaredNorm();
  if (energies < 1e-12) return 1;
  const double in_time = overlap(signal.array().abs2(), residual.array().abs2());
  const double in_frequency = overlap(periodogram(signal), periodogram(residual));
  const auto improper = std::conj(signal.array().square().sum()) * residual.array().square().sum();
  return std::max(in_time, in_frequency) * (1 + improper.real() / energies);
}

Eigen::ArrayXf PilotFit::periodogram(const Eigen::VectorXcf& samples) {
  std::copy_n(samples.data(), length_, padded_.begin());
  fft_(padded_.data(), spectrum_.data());
  return Eigen::ArrayXcf::Map(spectrum_.data(), spectrum_.size()).abs2();
}

}  // namespace quantest
