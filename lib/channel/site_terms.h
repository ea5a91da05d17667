// The E-step over one antenna's sites, fused with what each solver makes of it. `predicted` and
// `variance` run over regressors; the other arrays run over sites and include their counts.
#pragma once

#include <gnuradio/quantest/channel/channel.h>

namespace quantest {

// See AntennaReport.
struct SiteSums {
  double noise_score, excess_power;
};

// The log-likelihood's negative curvature (`weight`) and slope (`pull`) in each prediction.
SiteSums likelihood_terms(const Sites& sites, double rail_noise, const double* predicted,
                          double* weight, double* pull);

// One parallel sweep of expectation propagation. Each site's Gaussian stand-in,
// exp(pull f - weight f^2 / 2), moves by the fraction `step` towards its moment match.
SiteSums match_moments(const Sites& sites, const double* predicted, const double* variance,
                       double step, double* weight, double* pull);

}  // namespace quantest
