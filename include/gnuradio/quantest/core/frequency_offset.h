// A frequency offset, in cycles a sample: the search for it, and its refinement.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>

#include <algorithm>
#include <complex>

namespace quantest {

constexpr double kTwoPi = 6.283185307179586477;

// out[n] = exp(j (phase + slope n)), in radians.
void phase_ramp(double phase, double slope, size_t count, std::complex<float>* out);

// The slope and the negative curvature of a log-likelihood in one parameter. An offset is refined
// by Newton's steps on this.
template <typename T = double>
struct Score {
  T slope = 0;
  double information = 0;

  T step() const { return slope / information; }
  T step(double longest) const { return std::clamp(step(), -longest, longest); }
};

// The score of the parabola through three values, a unit apart.
inline Score<> parabola_score(double below, double middle, double above) {
  return {(above - below) / 2, std::max(2 * middle - below - above, 1e-12)};
}

// The search in a frame whose start is known.
//
// At each trial offset it takes the energy of the samples within the span of the rotated pilots,
// summed over the antennas: the likelihood of a linear receiver. Rotating the pilots does not
// change their Gram matrix, so they are made orthonormal once, and the search is one FFT for each
// of them.
class FrequencyOffsetSearch {
 public:
  struct Peak {
    double frequency;
    bool ambiguous;  // another offset fits almost as well
  };

  // `pilots` has `rows` of so many `samples`, which begin `stride` apart.
  FrequencyOffsetSearch(const std::complex<double>* pilots, size_t rows, size_t stride,
                        size_t samples, double max_offset);

  void reset();
  template <typename T>
  void add_antenna(const T* samples);  // float or double: I and Q in turn, at any scale
  Peak find_peak();
  double trials() const { return 2 * reach_ + 1; }

 private:
  using Spectrum = Aligned<std::complex<float>>;

  template <typename T>
  void to_polyphase(const T* samples, double scale, float* out) const;
  void interpolate_energy();
  double energy_at(int bin) const { return fine_[bin & (fine_.size() - 1)].real(); }

  const size_t samples_, run_;  // `run_` samples are summed into each input of the FFT
  const size_t runs_, length_;  // padded: their number, and the FFT's length
  const int reach_;             // bins of the fine grid on either side of zero
  const Fft fft_, fine_fft_;
  size_t antennas_ = 0;
  Aligned<float> basis_, scaled_;  // (pilots, ...) and (...): (place in the run, I or Q, run)
  Spectrum sums_, spectrum_, energy_, lags_, fine_;
};

}  // namespace quantest
