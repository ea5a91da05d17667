// The linear fit from which the solvers start.
#pragma once

#include <Eigen/Core>

#include "channel/likelihood/likelihood.h"

namespace quantest {

// Least squares on the midpoints of the cells, rescaled for what the ADC clips. Powers are per
// rail.
struct LinearFit {
  // Takes `correlation` as given. `rail_noise` is zero if it is unknown.
  void fit(const PilotDesign& design, const ObservedCells& cells, const MidpointSums& sums,
           double rail_noise);

  Eigen::VectorXd correlation, channel;
  double dc[2] = {0, 0};
  double power = 0;           // at the ADC's input, without the DC offset
  double residual_power = 0;  // noise and distortion
  double noise_power = 0;     // a guess at the noise alone
  double explained = 0;       // the share of the midpoints' energy that lies in the pilots' span
};

}  // namespace quantest
