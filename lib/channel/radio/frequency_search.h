// The coarse search for a frequency offset.
//
// At each trial offset it takes the energy of the samples within the span of the turned pilots,
// summed over the antennas: the likelihood of a linear receiver. Turning the pilots does not change
// their Gram matrix, so they are made orthonormal once, and the search is one FFT for each of them.
#pragma once

#include <gnuradio/quantest/channel/pilot_design.h>
#include <gnuradio/quantest/core/fft.h>

#include <complex>

namespace quantest {

class FrequencySearch {
 public:
  struct Peak {
    double frequency;  // cycles a sample
    bool ambiguous;    // another offset fits almost as well
  };

  FrequencySearch(const PilotDesign& design, double max_offset);

  void reset();
  void add_antenna(const double* samples);  // I and Q in turn, at any scale
  Peak find_peak() const;
  double trials() const { return 2 * reach_ + 1; }

 private:
  double energy_at(int bin) const { return energy_[(bin + energy_.size()) % energy_.size()]; }

  const size_t samples_, run_, length_;  // `run_` samples are summed into each input of the FFT
  const int reach_;                      // bins on either side of zero
  const Fft fft_;
  size_t antennas_ = 0;
  std::vector<std::complex<float>> basis_, scaled_;  // (pilots, samples) and (samples)
  Aligned<std::complex<float>> sums_, spectrum_;
  std::vector<float> energy_;
};

}  // namespace quantest
