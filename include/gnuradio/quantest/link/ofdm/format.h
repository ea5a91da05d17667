// What an OFDM receiver knows before a frame arrives.
#pragma once

#include <complex>
#include <cstddef>
#include <vector>

namespace quantest::ofdm {

using Complex = std::complex<float>;

constexpr size_t kMostTransmitters = 8;

// A frame is a preamble and then symbols, each a cyclic prefix and the unitary inverse DFT of its
// tones. Carriers are FFT bins from 0 up. Symbol m takes entry m of each list, which repeats.
struct Format {
  size_t fft_length, cp_length, transmitters;
  std::vector<Complex> preamble;  // (transmitter, sample)
  std::vector<std::vector<int>> data_carriers, pilot_carriers;
  std::vector<std::vector<Complex>> pilot_symbols;  // each (transmitter, pilot)

  size_t preamble_length() const { return preamble.size() / transmitters; }
  size_t symbol_length() const { return fft_length + cp_length; }
  // Of transmitters t and u <= t, in the order (0, 0), (1, 0), (1, 1) and so on.
  size_t pairs() const { return transmitters * (transmitters + 1) / 2; }
  // The share of the bins that a symbol fills.
  float occupancy() const {
    return float(data_carriers[0].size() + pilot_carriers[0].size()) / fft_length;
  }
  int signed_bin(int bin) const { return 2 * size_t(bin) < fft_length ? bin : bin - fft_length; }
};

// One antenna's samples, as the levels of a quantizer or unquantized.
struct Recording {
  const Complex* samples;
  const float* gains;  // of the AGC at each sample, or null
  ptrdiff_t length;
};
using Recordings = std::vector<Recording>;

}  // namespace quantest::ofdm
