#include "channel/checks/noise_spectrum.h"

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/core/statistics.h>

#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

namespace quantest {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Eigen::MatrixXd;
using Complex = std::complex<float>;

constexpr size_t kLags = NoiseSpectrum::kLags;
constexpr double kColourFalseAlarm = 1e-3;  // for an antenna
constexpr double kHintFalseAlarm = 5e-2;    // of taking white noise beside a tone for filtered
const double kColourChiSquares[] = {chi_square_threshold(kColourFalseAlarm, kLags),
                                    chi_square_threshold(kColourFalseAlarm, 2 * kLags)};
const double kHintChiSquares[] = {chi_square_threshold(kHintFalseAlarm, kLags),
                                  chi_square_threshold(kHintFalseAlarm, 2 * kLags)};
constexpr double kLineFalseAlarm = 1e-2;  // of leaving a bin of noise out of its band
constexpr double kSecondLookRate = 0.1;   // of a closer look at the peak, in noise alone
constexpr size_t kLeastSamples = 32, kLeastBands = 4, kMostBands = 32, kBinsInBand = 16;
constexpr double kLeastResidualShare = 0.25;
constexpr size_t kLineReach = 2;  // bins on each side, which hold over 90% of a tone

// Each band's level, or a neighbour's if that is higher: a filter's edge may lie within the band.
ArrayXd upper_envelope(const ArrayXd& levels) {
  const Eigen::Index count = levels.size();
  return ArrayXd::NullaryExpr(count, [&](Eigen::Index b) {
    return std::max({levels[(b + count - 1) % count], levels[b], levels[(b + 1) % count]});
  });
}

// Chernoff's bound on the chance that steps of these squared lengths, in random directions, add up
// to `distance`. Any `energy` beyond theirs is Gaussian. Few signs are surprising at a high SNR,
// and the bound is then far below the Gaussian tail. It uses log I0(x) <= sqrt(x^2 + 4) - 2.
double random_walk_exponent(const Eigen::ArrayXf& squares, double energy, double distance) {
  constexpr double kLeastGain = 0.2;  // in the exponent, by its first term beyond the Gaussian's
  const double exponent = distance * distance / energy;
  if (std::pow(exponent / energy / 2, 2) * squares.square().sum() < kLeastGain) return exponent;
  const double gaussian = std::max(energy - squares.sum(), 0.0);
  double tilt = 2 * distance / energy;  // Newton's steps rise from here; any tilt gives a bound
  for (int step = 0;; ++step) {
    const Eigen::ArrayXf roots = (float(tilt * tilt) * squares + 4).sqrt();
    if (step == 3) return tilt * (distance - tilt * gaussian / 4) - (roots - 2).sum();
    tilt += (distance - tilt * ((squares / roots).sum() + gaussian / 2)) /
            (4 * (squares / roots.cube()).sum() + gaussian / 2);
  }
}

}  // namespace

NoiseSpectrum::NoiseSpectrum(const PilotDesign& design)
    : design_(design),
      length_(std::max<size_t>(fft_length_for(design.samples()), 8)),
      bins_(design.rails() == 2 ? length_ : length_ / 2 + 1),
      bands_(std::clamp(length_ / kBinsInBand, kLeastBands, kMostBands)),
      fft_(length_, Fft::Direction::kForward),
      real_fft_(length_),
      spectrum_(length_) {}

void NoiseSpectrum::measure(const Residuals& residuals, double frequency) {
  const float* scores = residuals.scores.data();
  const bool is_real = design_.rails() == 1;
  is_real ? real_fft_(scores, spectrum_.data())
          : fft_(reinterpret_cast<const Complex*>(scores), spectrum_.data());
  spectrum_[0] = 0;  // the DC offset has its own test
  const LagProducts products = lag_products(residuals);
  is_white_ = !is_correlated(products, kColourChiSquares);
  inflation_ = {};
  if (!is_white_) {
    for (size_t k = 1; is_real && k < length_ / 2; ++k)
      spectrum_[length_ - k] = std::conj(spectrum_[k]);
    if (!band_grams_.size()) tabulate_pilots();
    measure_bands(frequency);
  }
  // A tone correlates the scores too, and would hide in the level of its band.
  if (is_white_ || !is_correlated(products - line_products(), kHintChiSquares))
    measure_line(residuals);
}

NoiseSpectrum::LagProducts NoiseSpectrum::lag_products(const Residuals& residuals) const {
  const float* scores = residuals.scores.data();
  LagProducts products;
  products[0] = residuals.expected_energy();
  for (size_t lag = 1; lag <= kLags; ++lag) {
    const size_t shift = lag * design_.rails();
    products[lag] = design_.samples() < kLeastSamples
                        ? 0
                        : inner_product(reinterpret_cast<const Complex*>(scores),
                                        reinterpret_cast<const Complex*>(scores + shift),
                                        (design_.observations() - shift) / 2);
  }
  return products;
}

// The part of them that the bins around the peak account for.
NoiseSpectrum::LagProducts NoiseSpectrum::line_products() const {
  const size_t peak = strongest_bin() + length_;
  LagProducts products = LagProducts::Zero();
  for (size_t k = peak - kLineReach; k <= peak + kLineReach; ++k) {
    if (k % length_ >= bins_) continue;
    const double power = std::norm(spectrum_[k % length_]) * 2.0 / (design_.rails() * length_);
    for (size_t lag = 0; lag <= kLags; ++lag)
      products[lag] += std::polar(power, 2 * M_PI * k * lag / length_);
  }
  return products;
}

// Box and Pierce's test, with a threshold for real scores and one for complex ones.
bool NoiseSpectrum::is_correlated(const LagProducts& products, const double* thresholds) const {
  const auto lagged = products.tail<kLags>();
  const double power = design_.rails() == 2 ? lagged.abs2().sum() : lagged.real().square().sum();
  return design_.observations() * power > thresholds[design_.rails() - 1] * std::norm(products[0]);
}

size_t NoiseSpectrum::strongest_bin() const {
  size_t bin = 0;
  Eigen::ArrayXcf::Map(spectrum_.data(), bins_).abs2().maxCoeff(&bin);
  return bin;
}

// A tone between two bins loses up to 4 dB in each. So a high peak gets a second look, a third
// of a bin to either side. That about doubles the trials.
void NoiseSpectrum::measure_line(const Residuals& residuals) {
  const double peak = peak_power(spectrum_.data(), bins_), energy = residuals.expected_energy();
  line_ = {peak, peak / energy};
  if (line_.exponent < std::log(bins_ / kSecondLookRate)) return;
  const size_t count = design_.samples(), bin = strongest_bin();
  Eigen::ArrayXcf scores(count), phasors(count);
  if (design_.rails() == 2) {
    scores = Eigen::ArrayXcf::Map(reinterpret_cast<const Complex*>(residuals.scores.data()), count);
  } else {
    scores = Eigen::ArrayXf::Map(residuals.scores.data(), count).cast<Complex>();
  }
  scores -= scores.mean();
  for (const double shift : {-1.0 / 3, 1.0 / 3}) {
    phase_ramp(0, 2 * M_PI * (bin + shift) / length_, count, phasors.data());
    line_.power =
        std::max(line_.power, std::norm(inner_product(phasors.data(), scores.data(), count)));
  }
  const double exponent = random_walk_exponent(scores.abs2(), energy, std::sqrt(line_.power));
  line_.exponent = std::max(line_.exponent, exponent - (line_.power > peak) * M_LN2);
}

void NoiseSpectrum::tabulate_pilots() {
  const size_t dims = design_.dims(), rails = design_.rails(), rows = 2 * length_ / bands_;
  const Regressors<double> pilots = design_.each().pilots<double>(0, 0);
  const double rms = std::sqrt(design_.power());  // keeps them within single precision
  Aligned<Complex> in(length_), out(length_);
  MatrixXd spectra(2 * length_, dims);
  for (size_t k = 0; k < dims; ++k) {
    for (size_t n = 0; n < design_.samples(); ++n) {
      const double* sample = pilots.row(k) + n * rails;
      in[n] = Complex(sample[0] / rms, rails == 2 ? sample[1] / rms : 0);
    }
    fft_(in.data(), out.data());
    for (size_t position = 0; position < length_; ++position) {
      const Complex value = out[bin_at(position, 0)];
      spectra(2 * position, k) = value.real(), spectra(2 * position + 1, k) = value.imag();
    }
  }
  spectra *= rms / std::sqrt(length_);
  band_grams_.resize(dims * dims, bands_);
  pilot_shares_.resize(bands_), residual_shares_.resize(bands_);
  const auto gram_inverse = Eigen::VectorXd::Map(design_.gram_inverse(), dims * dims);
  for (size_t b = 0; b < bands_; ++b) {
    const auto band = spectra.middleRows(b * rows, rows);
    MatrixXd::Map(&band_grams_(0, b), dims, dims).noalias() = band.transpose() * band;
    pilot_shares_[b] = band.squaredNorm() / (design_.power() * design_.observations());
    const double leverage = gram_inverse.dot(band_grams_.col(b)) * bands_ / design_.observations();
    residual_shares_[b] = std::max(1 - leverage, kLeastResidualShare);
  }
}

void NoiseSpectrum::measure_bands(double frequency) {
  const size_t width = length_ / bands_, dims = design_.dims();
  const size_t centre = std::lround((frequency + 1) * length_) % length_;
  ArrayXXd bins(width, bands_);
  for (size_t position = 0; position < length_; ++position)
    bins(position) = std::norm(spectrum_[bin_at(position, centre)]);

  // A bin of noise is exponential, so its median is log(2) times its mean, whatever the lines.
  ArrayXd levels(bands_), sorted(width);
  for (size_t b = 0; b < bands_; ++b) {
    sorted = bins.col(b);
    std::nth_element(sorted.begin(), sorted.begin() + width / 2, sorted.end());
    levels[b] = sorted[width / 2] / M_LN2;
  }
  const ArrayXd limits = upper_envelope(levels) * std::log(length_ / kLineFalseAlarm);
  for (size_t b = 0; b < bands_; ++b) {
    const auto is_noise = (bins.col(b) > 0 && bins.col(b) <= limits[b]).cast<double>();
    levels[b] = (is_noise * bins.col(b)).sum() / std::max(is_noise.sum(), 1.0);
  }
  levels = levels.max(1e-12 * bins.mean());

  // Against a level from m independent bins, a bin exceeds x with the probability (1 + x / m)^-m.
  const double independent = 1.0 * design_.samples() / bands_;
  Eigen::Index band = 0;
  const ArrayXd peaks = bins.colwise().maxCoeff().transpose();
  const double ratio = (peaks / upper_envelope(levels)).maxCoeff(&band);
  line_ = {peaks[band], independent * std::log1p(ratio / independent)};

  levels /= residual_shares_;
  levels /= levels.mean();
  const auto band_of = [&](size_t position) { return (position + width / 2) % length_ / width; };
  inflation_.pilots = (levels * pilot_shares_).sum();
  inflation_.dc = levels[band_of(length_ - centre)];
  inflation_.products = std::max(levels.square().mean() / (1 + 1 / independent), 1.0);
  inflation_.image = 0;
  for (size_t b = 0; b < bands_; ++b)
    inflation_.image += pilot_shares_[b] * levels[band_of(3 * length_ - 2 * centre - b * width)];
  weighted_gram_.resize(dims, dims);
  Eigen::VectorXd::Map(weighted_gram_.data(), dims * dims).noalias() =
      band_grams_ * levels.matrix();
}

double NoiseSpectrum::inflation_of(const double* combination) const {
  if (is_white_) return 1;
  const size_t dims = design_.dims();
  const auto weights = Eigen::VectorXd::Map(combination, dims);
  const double white = weights.dot(MatrixXd::Map(design_.gram(), dims, dims) * weights);
  return white > 0 ? weights.dot(weighted_gram_ * weights) / white : 1;
}

}  // namespace quantest
