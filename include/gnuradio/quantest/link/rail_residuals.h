// The E-step on an antenna's rails, for the receiver's phase readings and its tests of fit.
#pragma once

#include <gnuradio/quantest/core/observed_cells.h>

namespace quantest {

class RailResiduals {
 public:
  // The arrays are (rail, time). For Gaussian values with these means and deviations, writes each
  // one's mean in its cell, in deviations, and one less its variance. A missing cell gives zeros.
  void operator()(const ObservedCells& cells, size_t rails, const double* mean,
                  const double* deviation, double* shift, double* information);

 private:
  std::vector<double> lower_edges_, upper_edges_;
  std::vector<float> lower_, upper_, log_prob_, mean_, variance_;
};

}  // namespace quantest
