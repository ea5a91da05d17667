#include <gnuradio/quantest/link/ofdm/transmitter_fit.h>

#include <algorithm>

namespace quantest::ofdm {
namespace {

// The RMS of each coefficient's prior: an amplifier near saturation, and an image 26 dB down.
constexpr double kPriorDeviations[TransmitterFit::kTerms] = {0.07, 0.01, 0.05};

}  // namespace

TransmitterFit::TransmitterFit(const Format& format)
    : format_(format),
      forward_(2 * format.fft_length, Fft::Direction::kForward),
      inverse_(2 * format.fft_length, Fft::Direction::kInverse),
      tones_(2 * format.fft_length),
      signal_(tones_.size()),
      product_(tones_.size()),
      spectrum_(tones_.size()) {}

void TransmitterFit::expand(const SymbolTones::Posterior& posterior, std::vector<Complex>& terms) {
  const size_t used = posterior.bins.size(), length = tones_.size();
  const auto place = [&](size_t i) {
    const int bin = format_.signed_bin(posterior.bins[i]);
    return bin < 0 ? bin + length : bin;
  };
  float known = 0, uncertain = 0;
  std::fill(tones_.begin(), tones_.end(), 0);
  for (size_t i = 0; i < used; ++i) {
    tones_[place(i)] = posterior.mean[i];
    known += std::norm(posterior.mean[i]), uncertain += posterior.variance[i];
  }
  inverse_(tones_.data(), signal_.data());

  terms.resize(kTerms * used);
  const float per_power = 1 / (known + uncertain), share = known * per_power;
  const auto transform = [&](Complex* term, auto polynomial) {
    for (size_t n = 0; n < length; ++n) {
      product_[n] = signal_[n] * (polynomial(std::norm(signal_[n]) * per_power) / length);
    }
    forward_(product_.data(), spectrum_.data());
    for (size_t i = 0; i < used; ++i) term[i] = spectrum_[place(i)];
  };
  transform(&terms[0], [=](float u) { return u - 2 * share; });
  transform(&terms[used], [=](float u) { return u * (u - 6 * share) + 6 * share * share; });
  for (size_t i = 0; i < used; ++i) {
    terms[2 * used + i] = std::conj(tones_[place(i) ? length - place(i) : 0]);
  }
}

void TransmitterFit::measure(const SymbolTones::Posterior& posterior, Terms& symbol) {
  const size_t used = posterior.bins.size();
  expand(posterior, symbol.terms);
  symbol.sum.resize(used);
  for (size_t i = 0; i < used; ++i) {
    const float weight = 1 / (posterior.cavity_variance[i] + posterior.distortion);
    Complex residual = posterior.cavity[i] + symbol.sum[i] - posterior.mean[i];
    for (size_t j = 0; j < kTerms; ++j) residual -= coefficients_[j] * symbol.terms[j * used + i];
    for (size_t j = 0; j < kTerms; ++j) {
      const Complex term = symbol.terms[j * used + i];
      scores_[j].slope += weight * std::conj(term) * residual;
      scores_[j].information += weight * std::norm(term);
    }
  }
}

void TransmitterFit::refit() {
  for (size_t j = 0; j < kTerms; ++j) {
    const double precision = 1 / (kPriorDeviations[j] * kPriorDeviations[j]);
    scores_[j].slope -= precision * std::complex<double>(coefficients_[j]);
    scores_[j].information += precision;
    coefficients_[j] += Complex(scores_[j].step());
  }
  scores_ = {};
}

void TransmitterFit::update_sum(Terms& symbol) const {
  const size_t used = symbol.sum.size();
  for (size_t i = 0; i < used; ++i) {
    symbol.sum[i] = 0;
    for (size_t j = 0; j < kTerms; ++j)
      symbol.sum[i] += coefficients_[j] * symbol.terms[j * used + i];
  }
}

}  // namespace quantest::ofdm
