// The spectrum of an antenna's scores, and what it does to the variance of sums over them.
//
// A receive filter correlates the noise in time. The fit stays consistent, but the sum of the
// scores times a pattern m then has the variance of white noise times the integral of S(f)
// |M(f)|^2, with both spectra scaled to a mean of one. For the channel that is Huber's sandwich
// covariance.
//
// S is taken as flat unless a test on the first lags rejects that. It is then the periodogram's
// mean in each of some bands, without any lines.
#pragma once

#include <gnuradio/quantest/core/fft.h>

#include <Eigen/Core>

#include "channel/likelihood/residuals.h"

namespace quantest {

// The variance of a sum over the scores, over what it would be in white noise.
struct Inflation {
  double pilots = 1, image = 1, dc = 1;  // the scores times these patterns
  double products = 1;                   // their squares, or their products with another antenna's
};

class NoiseSpectrum {
 public:
  static constexpr size_t kLags = 2;  // a band at a quarter of the sample rate has no first lag

  // The periodogram's strongest bin, other than DC.
  struct Line {
    double power;
    double exponent;  // noise alone exceeds it in a given bin with the probability exp(-exponent)
  };

  explicit NoiseSpectrum(const PilotDesign& design);

  // The periodogram's length, up to which the scores must be padded with zeros.
  size_t length() const { return length_; }
  // `frequency` is the pilots' offset.
  void measure(const Residuals& residuals, double frequency);

  bool is_white() const { return is_white_; }
  const Inflation& inflation() const { return inflation_; }
  const Line& strongest_line() const { return line_; }
  // The inflation for the pattern that this combination of the pilots' regressors makes.
  double inflation_of(const double* combination) const;

 private:
  using LagProducts = Eigen::Array<std::complex<double>, kLags + 1, 1>;  // from lag zero on

  LagProducts lag_products(const Residuals& residuals) const;
  LagProducts line_products() const;
  bool is_correlated(const LagProducts& products, const double* thresholds) const;
  size_t strongest_bin() const;
  void measure_line(const Residuals& residuals);
  void tabulate_pilots();
  void measure_bands(double frequency);
  // The bins in the order of the bands, of which the first is centred on the bin `centre`.
  size_t bin_at(size_t position, size_t centre) const {
    return (position + centre + length_ - length_ / bands_ / 2) % length_;
  }

  const PilotDesign& design_;
  const size_t length_, bins_, bands_;  // real scores have only half of the bins
  const Fft fft_;
  const RealFft real_fft_;
  Aligned<std::complex<float>> spectrum_;

  bool is_white_ = true;
  Inflation inflation_;
  Line line_{};
  Eigen::MatrixXd weighted_gram_;  // the pilots' Gram matrix, with each band weighted by S

  // Of the pilots in each band, made on first use: their Gram matrix as a column, their share of
  // the energy, and the share of the noise that the fit leaves in the residual.
  Eigen::MatrixXd band_grams_;
  Eigen::ArrayXd pilot_shares_, residual_shares_;
};

}  // namespace quantest
