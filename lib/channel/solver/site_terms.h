// The E-step over one antenna's sites, fused with what each solver makes of it. `predicted` and
// `variance` run over regressors; the other arrays run over sites and include their counts.
#pragma once

#include <gnuradio/quantest/channel/pilot_design.h>

namespace quantest {

struct SiteTerms {
  void resize(size_t sites);

  // The log-likelihood's negative curvature and its slope in each prediction f. Under expectation
  // propagation they are those of the site's Gaussian stand-in, exp(pull f - weight f^2 / 2).
  Aligned<double> weight, slope, pull;
  Aligned<double> cross;  // the negative mixed derivative in f and log(rail_noise)

  // What the last E-step saw: each cell in units of 1 / per_std, and its moments.
  bool propagated = false;
  Aligned<double> per_std;
  Aligned<float> lower, upper, mean, variance;
};

void likelihood_terms(const Sites& sites, double rail_noise, const double* predicted,
                      SiteTerms& terms);

// One parallel sweep of expectation propagation. Each stand-in moves by the fraction `step`
// towards its moment match.
void match_moments(const Sites& sites, double rail_noise, const double* predicted,
                   const double* variance, double step, double least_rest, SiteTerms& terms);

// The log-likelihood's slope and negative curvature in log(rail_noise), at the last E-step.
struct NoiseTerms {
  double score, information;
};

// Also fills terms.cross.
NoiseTerms noise_terms(const Sites& sites, double rail_noise, SiteTerms& terms);

}  // namespace quantest
