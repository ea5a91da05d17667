// What a solved antenna's samples leave over, as the checks need it.
//
// Signals are in units of the noise. For each observation, r and w are the slope and the negative
// curvature of its log-likelihood, u is the signal, and v is j times the signal.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/frequency_offset.h>

#include "channel/likelihood/pilot_design.h"

namespace quantest {

struct Residuals {
  enum Sum { kGainScore, kPhaseScore, kGainInformation, kPhaseInformation, kSums };
  // The faults, each by the pattern m that it adds to the noiseless observations.
  enum Pattern { kDcI, kDcQ, kGainImbalance, kPhaseImbalance, kPhaseSlope, kNoise, kPatterns };

  Aligned<float> scores;  // r in the order of time; the caller pads it with zeros
  // The sums of r u, r v, w u^2 and w v^2, on the even and the odd observations of each segment.
  float segments[PilotDesign::kSegments][2][kSums];
  double signal_power, energy, total_weight;  // the mean of u^2, and the sums of r^2 and w
  double rail_weight;                         // the sum of w on I less that on Q
  // Noise that is stronger than stated would inflate every score, and be blamed on every fault.
  double expected_energy() const { return std::max({energy, total_weight, 1e-9}); }

  // (kPatterns, parameters): the mixed information of each fault with each parameter.
  std::vector<double> mixed_information;
  Score<> noise;  // in its logarithm

  bool separated;     // the noiseless estimate lands in every observation's cell
  bool unbounded;     // and would if it were larger
  bool undetermined;  // neither the samples nor a prior pin some prediction down
};

}  // namespace quantest
