#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>

namespace quantest {

// c[0] + c[1] x + c[2] x^2, where x is the time since `origin_s`.
using Parabola = std::array<double, 3>;

// One path of a simulated satellite for a second or so. At the time t its code phase is
// (t - start_s + gained_s) chip_rate_hz.
struct PathSignal {
  double sample_rate, chip_rate_hz, origin_s, start_s;
  Parabola gained_s, carrier_cycles;
  const float* table;  // a code period's waveform
  int64_t table_size;
  int code_length;
  bool interpolate;    // between the table's points
  const int8_t* bits;  // one for each code period from `first_period` on
  int64_t first_period, periods;
};

// Adds gain bit code exp(2j pi carrier_cycles) to each antenna's row of `count` samples.
void add_path_signal(const PathSignal& path, const double* time_s, size_t count,
                     const std::complex<float>* gains, size_t antennas, std::complex<float>* rows);

}  // namespace quantest
