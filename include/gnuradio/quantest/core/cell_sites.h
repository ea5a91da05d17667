// Expectation propagation on a block of cells that each have a site of their own.
#pragma once

#include <cstddef>

namespace quantest {

// Arrays of `count` values. A site is exp(precision_mean f - precision f^2 / 2) in the noiseless
// value f, and `mean` and `variance` are f's posterior with the sites as they stand.
struct CellSites {
  const double *lower, *upper, *mean, *variance;
  double *precision, *precision_mean;
  size_t count;
};

// Moves each site by the share `step` of its update. The cells must have a width.
void update_cell_sites(const CellSites& sites, double noise_variance, double step);

}  // namespace quantest
