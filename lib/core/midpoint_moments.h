// The midpoint w of an ADC's cell, for a Gaussian input.
#pragma once

#include <gnuradio/quantest/core/quantizer.h>

#include <cmath>

namespace quantest {

inline double normal_density(double u) {
  return std::exp(-u * u / 2) / std::sqrt(2 * M_PI);
}

// E[w - centre] and E[(w - centre)^2], and their slopes in offset / deviation and in log deviation.
// The first slope is Bussgang's gain times the deviation.
struct MidpointMoments {
  double value[2], by_offset[2] = {}, by_scale[2] = {};
};

inline MidpointMoments midpoint_moments(const Quantizer& adc, double centre, double offset,
                                        double deviation) {
  double below = adc.cell(0).midpoint - centre;
  MidpointMoments sums{{below, below * below}};
  for (size_t k = 1; k < adc.cells(); ++k) {
    const double above = adc.cell(k).midpoint - centre, u = (adc.edges()[k] - offset) / deviation;
    const double tail = std::erfc(u * M_SQRT1_2) / 2, height = normal_density(u);
    const double steps[2] = {above - below, above * above - below * below};
    for (int p = 0; p < 2; ++p) {
      sums.value[p] += steps[p] * tail;
      sums.by_offset[p] += steps[p] * height;
      sums.by_scale[p] += steps[p] * height * u;
    }
    below = above;
  }
  return sums;
}

}  // namespace quantest
