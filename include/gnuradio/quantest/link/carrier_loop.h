// The carrier's loop behind an equalizer: a Kalman filter on the phase and the frequency, which
// soft decisions drive.
//
// It is `carrier.follow` for symbols that have already been separated. They need no detector for
// each segment, so the whole loop can stay in here.
#pragma once

#include <complex>
#include <cstddef>

namespace quantest {

struct CarrierLoopProblem {
  const std::complex<float>* points;  // by label
  size_t bits, count;
  const std::complex<float>* observed;  // each symbol, turned by the phase, with an error
  const float* variance;                // E|error|^2
  // The phase is zero `lead` symbols before the first. Frequencies are in radians a symbol.
  double lead, frequency_variance, walk_variance;
};

// Writes the phase that the earlier symbols predict for each one, and the posterior of the symbol
// at that phase. Returns the largest variance of a prediction.
double follow_carrier(const CarrierLoopProblem& problem, float* phase, std::complex<float>* mean,
                      float* variance);

}  // namespace quantest
