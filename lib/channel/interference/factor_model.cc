#include "channel/interference/factor_model.h"

#include <gnuradio/quantest/core/cell_sites.h>
#include <gnuradio/quantest/core/propagation.h>

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "core/small_solve.h"

namespace quantest {
namespace {

using Eigen::ArrayXXd;
using Eigen::MatrixXd;
using Eigen::VectorXd;

constexpr StoppingRule kRule{60, 0.1, 2};  // the tolerance is in standard deviations
constexpr Damping kDamping(0.8);
// Signs show an antenna's size so weakly that EM creeps along it. A heavy ball gets there sooner.
constexpr double kMomentum = 0.7;
constexpr int kPlainSweeps = 3;
// Signs can hardly tell an antenna's noise from the interference that the others leave unexplained,
// so its size is uncertain by this much times the latter's share. Set by trial, on the coverage in
// benchmarks/accuracy/impairments.py.
constexpr double kSizeStd = 0.3;
constexpr double kMostSignSnr = 1e4, kWeakestNoise = 1e-6;
// Where an antenna's signs all agree, its tiny scores follow the pilots. So its dispersion starts
// from so many samples as expected.
constexpr double kPriorSamples = 4;
constexpr double kRidge = 1e-9;  // relative, for dependent pilots

MatrixXd inverse_of(MatrixXd matrix) {
  VectorXd unused = VectorXd::Zero(matrix.rows());
  matrix.diagonal().array() += kRidge * matrix.diagonal().array() + 1e-100;
  if (!solve_positive(matrix.data(), unused.data(), matrix.rows(), unused.data(), matrix.data()))
    matrix.setConstant(NAN);
  return matrix;
}

// The real form of a product with this number, on so many real values.
MatrixXd times(std::complex<double> value, size_t dims) {
  MatrixXd matrix = MatrixXd::Zero(dims, dims);
  for (size_t k = 0; k < dims; k += 2)
    matrix.block<2, 2>(k, k) << value.real(), -value.imag(), value.imag(), value.real();
  return matrix;
}

// Each column times itself: its outer product, as a column.
MatrixXd outer_products(const MatrixXd& columns) {
  const Eigen::Index size = columns.rows();
  return MatrixXd::NullaryExpr(size * size, columns.cols(), [&](Eigen::Index k, Eigen::Index c) {
    return columns(k % size, c) * columns(k / size, c);
  });
}

// The lower triangular L with L L' = matrix. It keeps the real form of a complex matrix.
MatrixXd cholesky_factor(const MatrixXd& matrix) {
  const Eigen::LLT<MatrixXd> factors(matrix);
  return MatrixXd(factors.matrixL()) * (factors.info() == Eigen::Success ? 1 : NAN);
}

}  // namespace

FactorModel::FactorModel(const PilotDesign& design, const ChannelOptions& options,
                         const std::vector<Antenna>& antennas, double frequency,
                         bool noise_is_given)
    : antennas_(antennas),
      samples_(design.samples()),
      rails_(design.rails()),
      channel_dims_(design.dims()),
      known_dims_(channel_dims_ + rails_ * options.radio.dc_offset),
      noise_is_given_(noise_is_given) {
  const Regressors<double> pilots = design.each().pilots<double>(0, 0);
  regressors_.setZero(samples_, known_dims_);
  for (size_t n = 0; n < samples_; ++n) {
    const std::complex<double> turn = std::polar(1.0, M_PI * frequency * (2.0 * n + 1 - samples_));
    for (size_t k = 0; k < channel_dims_; ++k) {
      const double* sample = pilots.row(k) + n * rails_;
      regressors_(n, k) = turn.real() * sample[0] - turn.imag() * sample[rails_ - 1];
    }
  }
  const double rms = std::sqrt(design.power() / channel_dims_ * rails_);
  regressors_ /= rms, pilot_rms_ = rms;
  if (options.radio.dc_offset) regressors_.col(channel_dims_).setOnes();

  for (ArrayXXd* values : {&lower_, &upper_, &precision_, &precision_mean_, &score_, &variance_})
    values->setZero(samples_, rails_ * num_antennas());
  coefficients_.resize(known_dims_, num_antennas());
  variances_.setZero(known_dims_, num_antennas());
  coefficient_noise_.setZero(num_antennas());
  MatrixXd lower(rails_, samples_), upper(rails_, samples_);
  for (size_t a = 0; a < num_antennas(); ++a) {
    const auto [cells, parameters, rail_noise] = antennas[a];
    are_signs_ &= cells->are_signs();
    cells->write<double>(lower.data(), upper.data(), nullptr, rail_noise);
    lower_.middleCols(a * rails_, rails_) = lower.transpose();
    upper_.middleCols(a * rails_, rails_) = upper.transpose();
    coefficients_.col(a) = VectorXd::Map(parameters, known_dims_) / rail_noise;
    images_.push_back(0);
    if (options.radio.iq_image) images_[a] = {parameters[known_dims_], parameters[known_dims_ + 1]};
  }
  coefficients_.topRows(channel_dims_) *= rms;
  if (are_signs_ && options.has_prior() && !options.scale_prior && options.coupled == 1) {
    const MatrixXd covariance =
        inverse_of(MatrixXd::Map(options.prior_precision.data(), channel_dims_, channel_dims_));
    prior_energy_ = rms * rms * covariance.trace() * num_antennas();
    prior_degrees_ = std::pow(covariance.trace(), 2) / covariance.squaredNorm() * num_antennas();
  }
  infer_interference();
}

// The I rail of s + g conj(s) is Re((1 + conj(g)) s), and the Q rail is Re(-j (1 - conj(g)) s).
MatrixXd FactorModel::rail_map(size_t column) const {
  const size_t dims = regressors_.cols();
  if (rails_ == 1) return MatrixXd::Identity(dims, dims);
  const std::complex<double> image = std::conj(images_[column / 2]);
  return times(column % 2 ? std::complex(0., -1.) * (1. - image) : 1. + image, dims);
}

// The nearest real form of a complex matrix.
MatrixXd FactorModel::circular(const MatrixXd& gram) const {
  if (rails_ == 1) return gram;
  const MatrixXd j = times({0, 1}, gram.rows());
  return (gram + MatrixXd(j * gram) * j.transpose()) / 2;
}

void FactorModel::add_interferer(const MatrixXd& guess) {
  const size_t dims = regressors_.cols() + rails_;
  regressors_.conservativeResize(samples_, dims);
  regressors_.rightCols(rails_) = guess * (std::sqrt(guess.size()) / guess.norm());
  if (rails_ == 2) regressors_.col(dims - 1) *= -1;  // Re(a u) = Re(a) Re(u) - Im(a) Im(u)
  coefficients_.conservativeResizeLike(MatrixXd::Zero(dims, num_antennas()));
  variances_.conservativeResizeLike(MatrixXd::Zero(dims, num_antennas()));
  covariances_.setZero(latent_dims() * latent_dims(), samples_);
  update_coefficients();
  expand_parameters();
  infer_interference();
}

void FactorModel::fit() {
  StoppingRule rule = kRule;
  MatrixXd last = coefficients_;
  if (are_signs_) rule.tolerance /= 2;
  if (!rank()) rule.tolerance *= 10;  // it only has to show the first interferer
  propagate(rule, [&](int sweep) {
    update_sites(sweep == 1 ? 1 : kDamping.step());
    infer_interference();
    const double noise_change = update_noise(), change = update_coefficients();
    expand_parameters();
    const MatrixXd momentum = coefficients_ - last;
    last = coefficients_;
    if (are_signs_ && sweep > kPlainSweeps) coefficients_ += kMomentum * momentum;
    infer_interference();
    return std::isfinite(change) ? std::max(change, noise_change) : kSweepFailed;
  });
}

void FactorModel::update_sites(double step) {
  for (size_t a = 0; a < num_antennas(); ++a) {
    const size_t first = a * rails_;
    const double noise_variance = noise_ * noise_ + coefficient_noise_[a];
    if (antennas_[a].cells->quantizer()) {
      update_cell_sites(
          {&lower_(0, first), &upper_(0, first), &mean_(0, first), &variance_(0, first),
           &precision_(0, first), &precision_mean_(0, first), rails_ * samples_},
          noise_variance, step);
    } else {
      precision_.middleCols(first, rails_) = 1 / noise_variance;
      precision_mean_.middleCols(first, rails_) = lower_.middleCols(first, rails_) / noise_variance;
    }
  }
}

// The E-step. A prediction is first moved against its own score, which undoes the pull of its
// sample on the coefficients (the Onsager term of approximate message passing).
void FactorModel::infer_interference() {
  const size_t latent = latent_dims();
  weights_.resize(regressors_.cols(), score_.cols());
  for (Eigen::Index c = 0; c < score_.cols(); ++c)
    weights_.col(c) = rail_map(c) * coefficients_.col(c / rails_);
  mean_ = regressors_.leftCols(known_dims_) * weights_.topRows(known_dims_);
  for (Eigen::Index c = 0; c < score_.cols(); ++c)
    mean_.col(c) -= coefficient_noise_[c / rails_] * score_.col(c);
  if (latent) {
    const MatrixXd factors = weights_.bottomRows(latent), products = outer_products(factors);
    score_ = precision_mean_ - precision_ * mean_;
    MatrixXd means = factors * score_.matrix().transpose();
    covariances_.noalias() = products * precision_.matrix().transpose();
    for (size_t n = 0; n < samples_; ++n) {
      double *matrix = &covariances_(0, n), *mean = &means(0, n);
      for (size_t k = 0; k < latent; ++k) matrix[k * (latent + 1)] += 1;
      solve_positive(matrix, mean, latent, mean, matrix);
    }
    regressors_.rightCols(latent) = means.transpose();
    mean_.matrix().noalias() += means.transpose() * factors;
    variance_.matrix().noalias() = covariances_.transpose() * products;
  }
  score_ = precision_mean_ - precision_ * mean_;
  score_variance_ = precision_ * (1 - precision_ * variance_).max(1e-12);
}

// The sum over an antenna's observations of `weights` times the outer product of their regressors.
MatrixXd FactorModel::information(size_t antenna, const ArrayXXd& weights) const {
  MatrixXd sum = MatrixXd::Zero(regressors_.cols(), regressors_.cols());
  for (size_t c = antenna * rails_; c < (antenna + 1) * rails_; ++c) {
    const MatrixXd weighted = weights.col(c).matrix().asDiagonal() * regressors_, map = rail_map(c);
    sum.noalias() += map.transpose() * MatrixXd(MatrixXd(weighted.transpose() * regressors_) * map);
  }
  return sum;
}

// Each column of H and of A has one variance for all antennas, learnt from them (empirical Bayes).
// That keeps an antenna's size finite where all its signs can be explained.
VectorXd FactorModel::prior_precision() const {
  const VectorXd power = (coefficients_.cwiseAbs2() + variances_).rowwise().mean();
  return VectorXd::NullaryExpr(power.size(), [&](Eigen::Index k) {
    return 1 / (power.segment(k - k % rails_, rails_).mean() + noise_ * noise_);
  });
}

// The M-step, as a Newton step. Returns the RMS of the steps, in standard deviations.
double FactorModel::update_coefficients() {
  const size_t dims = regressors_.cols(), latent = latent_dims();
  const VectorXd prior = prior_precision();
  const MatrixXd scores = regressors_.transpose() * score_.matrix();
  MatrixXd spreads;
  if (latent) spreads.noalias() = covariances_ * precision_.matrix();
  double decrement = 0;
  for (size_t a = 0; a < num_antennas(); ++a) {
    MatrixXd penalty = prior.asDiagonal();
    VectorXd score = VectorXd::Zero(dims);
    for (size_t c = a * rails_; c < (a + 1) * rails_; ++c) {
      const MatrixXd map = rail_map(c), of_latent = map.bottomRows(latent);
      score.noalias() += map.transpose() * scores.col(c);
      if (!latent) continue;
      const MatrixXd spread = MatrixXd::Map(&spreads(0, c), latent, latent);
      penalty.noalias() += of_latent.transpose() * MatrixXd(spread * of_latent);
    }
    score.noalias() -= penalty * coefficients_.col(a);
    const MatrixXd covariance = inverse_of(information(a, precision_) + penalty);
    const VectorXd step = covariance * score;
    coefficients_.col(a) += step;
    variances_.col(a) = covariance.diagonal();
    // The samples' leverages add up to the number of coefficients that the prior leaves to them.
    const double fitted = dims - prior.dot(covariance.diagonal());
    coefficient_noise_[a] =
        fitted / (score_variance_.middleCols(a * rails_, rails_).sum() + fitted * prior.minCoeff());
    decrement += step.dot(score);
  }
  return std::sqrt(decrement / coefficients_.size());
}

void FactorModel::expand_parameters() {
  const size_t known = known_dims_, latent = latent_dims();
  if (!latent) return;
  MatrixXd gram = regressors_.transpose() * regressors_;
  const VectorXd spread = covariances_.rowwise().sum();
  gram.bottomRightCorner(latent, latent) += MatrixXd::Map(spread.data(), latent, latent);
  gram = circular(gram);
  const MatrixXd mixed = gram.topRightCorner(known, latent);
  const MatrixXd slope = inverse_of(gram.topLeftCorner(known, known)) * mixed;
  const MatrixXd root = cholesky_factor(
      (gram.bottomRightCorner(latent, latent) - MatrixXd(mixed.transpose() * slope)) / samples_);
  const MatrixXd factors = coefficients_.bottomRows(latent);
  coefficients_.topRows(known).noalias() += slope * factors;
  coefficients_.bottomRows(latent).noalias() = root.transpose() * factors;
}

// The slope of the evidence in the noise's variance is the scores' energy less its expectation.
// MacKay's fixed point makes them equal. A prior that is flat in the noise level adds one. For
// signs this level sets the channel's size, on which the user's prior has a say too.
// Returns the step in standard deviations.
double FactorModel::update_noise() {
  const double variance = noise_ * noise_, old = noise_;
  double energy = 0;
  for (size_t a = 0; a < num_antennas(); ++a) {
    energy += std::pow(antennas_[a].rail_noise / noise_, 2) *
              (coefficients_.col(a).cwiseAbs2() + variances_.col(a)).head(channel_dims_).sum();
  }
  const double ratio =
      (variance * score_.square().sum() + 1 + prior_degrees_ * energy / prior_energy_) /
      (variance * score_variance_.sum() + prior_degrees_ + 1e-9);
  double least = noise_is_given_ ? 1 : kWeakestNoise;
  if (are_signs_) least = std::sqrt(mean_.square().mean() / kMostSignSnr);
  noise_ = std::max(noise_ * std::sqrt(std::clamp(ratio, 0.1, 1e4)), least);
  return std::abs(std::log(noise_ / old)) / std::sqrt(log_noise_variance());
}

double FactorModel::log_noise_variance() const {
  return 1 / (1 + 2 * prior_degrees_ +
              std::pow(noise_, 4) * (score_.square() - score_variance_).square().sum());
}

// With the sites' precisions P, the factors L and the covariance C of u, the scores of one sample
// have the covariance P - P L' C L P.
MatrixXd FactorModel::score_covariance() const {
  const size_t latent = latent_dims();
  const MatrixXd factors = weights_.bottomRows(latent);
  MatrixXd covariance = precision_.matrix().colwise().sum().asDiagonal();
  for (size_t k = 0; k < latent; ++k) {
    const MatrixXd left = precision_.matrix() * factors.row(k).asDiagonal();
    const MatrixXd right =
        (covariances_.middleRows(k * latent, latent).transpose() * factors).array() * precision_;
    covariance.noalias() -= left.transpose() * right;
  }
  return circular(covariance);
}

// Wald's statistic. The scores' covariance is also the information on the noiseless values.
double FactorModel::pilot_chi_square() const {
  const MatrixXd signal = regressors_.leftCols(channel_dims_) * weights_.topRows(channel_dims_);
  return MatrixXd(signal * score_covariance()).cwiseProduct(signal).sum() / samples_;
}

MatrixXd FactorModel::whitened_scores() const {
  const MatrixXd covariance = score_covariance();
  MatrixXd scores =
      score_.matrix() * MatrixXd(inverse_of(covariance) * cholesky_factor(covariance));
  for (size_t first = 0; first < rails_ * num_antennas(); first += rails_) {
    const double slack =
        kPriorSamples / (noise_ * noise_ * precision_.middleCols(first, rails_).sum());
    auto own = scores.middleCols(first, rails_);
    own /= std::sqrt((own.squaredNorm() + rails_ * slack) / (1 + slack));
  }
  return scores;
}

FactorModel::Message FactorModel::message_to(size_t antenna) const {
  const size_t first = antenna * rails_, latent = latent_dims(), dims = channel_dims_;
  const auto own = [&](const ArrayXXd& values) -> ArrayXXd {
    return values.middleCols(first, rails_);
  };
  // Signs show everything in units of the noise, and that was given.
  const double unit = antennas_[antenna].rail_noise / (are_signs_ ? noise_ : 1);
  const ArrayXXd information_each = own(score_variance_);
  const ArrayXXd cavity_variance =
      own(variance_) / (1 - own(precision_) * own(variance_)).max(1e-12);
  const MatrixXd posterior =
      regressors_.rightCols(latent) * weights_.block(known_dims_, first, latent, rails_);
  const MatrixXd mean = posterior.array() - cavity_variance * own(score_);
  const double variance =
      (information_each * cavity_variance).sum() / (information_each.sum() + 1e-100);
  // The pilots' span has taken its share of u.
  const double unbiased = samples_ / (samples_ - 1.0 * known_dims_ / rails_);

  MatrixXd joint = information(antenna, score_variance_);
  joint.diagonal() += prior_precision();
  VectorXd added = inverse_of(joint).diagonal().head(dims) -
                   inverse_of(joint.topLeftCorner(known_dims_, known_dims_)).diagonal().head(dims);
  if (are_signs_) {
    const double size_std = kSizeStd * variance / (variance + noise_ * noise_);
    added += (log_noise_variance() + size_std * size_std) *
             coefficients_.col(antenna).head(dims).cwiseAbs2();
  }
  return {unit * mean.transpose(), unit * unit * variance,
          unit * std::sqrt(rails_ * unbiased) * coefficients_.col(antenna).tail(latent),
          unbiased * information_each.mean() * mean.squaredNorm() / mean.size(),
          std::pow(unit / pilot_rms_, 2) * added.cwiseMax(0)};
}

// The first estimate is a linear receiver's that nulls A, and has about twice the least variance.
// The second fit corrects it, but for the share of the signal along A, which u has absorbed.
double FactorModel::common_leakage() const {
  const VectorXd information_each = precision_.colwise().mean().transpose();
  const MatrixXd channel = weights_.topRows(channel_dims_);
  const MatrixXd weighted = channel * information_each.asDiagonal();
  const double total = weighted.cwiseProduct(channel).sum();
  const double absorbed =
      1 - MatrixXd(channel * score_covariance()).cwiseProduct(channel).sum() / samples_ / total;
  return absorbed * (1 + absorbed * 2 / std::max(1 - absorbed, 1e-3));
}

}  // namespace quantest
