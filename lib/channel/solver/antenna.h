// One antenna's samples, and the linear fit from which the solvers start.
#pragma once

#include <gnuradio/quantest/channel/pilot_design.h>

#include <Eigen/Core>

#include "channel/solver/site_terms.h"

namespace quantest {

// Least squares on the middles of the cells, rescaled for what the ADC clips. Powers are per rail.
struct LinearFit {
  Eigen::VectorXd channel;
  double dc[2] = {0, 0};
  double power = 0;           // at the ADC's input, without the DC offset
  double residual_power = 0;  // noise and distortion
  double noise_power = 0;     // a guess at the noise alone
  double explained = 0;       // the share of the middles' energy that lies in the pilots' span
  bool has_inner_cell = false;
};

struct Antenna {
  // Takes each rail's mean out of the sites' middles, which must not be merged.
  void remove_dc(size_t rails);

  // `pilots` are the design's regressors, turned by any frequency offset. `scratch` runs over them.
  void fit_linear(const PilotDesign& design, const Regressors& pilots, Aligned<double>& scratch);

  // `values` run over the sites. Returns their sums for each regressor, in `sums` if need be.
  const double* by_regressor(const double* values, Aligned<double>& sums) const;

  Sites sites;
  SiteTerms terms;
  LinearFit linear;
  double rail_noise = 0;  // zero until it is known

 private:
  Eigen::VectorXd correlation_;
};

}  // namespace quantest
