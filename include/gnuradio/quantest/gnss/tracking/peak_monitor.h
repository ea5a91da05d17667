#pragma once

#include <gnuradio/quantest/gnss/tracking/correlator.h>

#include <complex>
#include <cstdint>

namespace quantest {

// With the prompt P and the correlations E and L on either side of it, the width is
// Re (E + L) / 2P. The skew is the imaginary part of the DLL's error, in chips.
struct PeakShape {
  float width = 0, width_std = 1, skew = 0, skew_std = 1;
};

// E + L, taken so many chips from the prompt, and what else than an echo moves them.
struct Flanks {
  std::complex<double> sum;
  double chips, side_lobe, sampling_variance;
};

// Averages the shape of the correlation peak, in which reflections show.
class PeakMonitor {
 public:
  // Takes a period in lock, and returns whether `add_flanks` is due for it. Most are spared that.
  bool add(const Correlation& sums);
  void add_flanks(std::complex<double> prompt, double snr, const Flanks& flanks);
  const PeakShape& shape() const { return shape_; }

 private:
  int64_t periods_ = 0, flanks_ = 0;
  double quadrature_ = 0, power_ = 0, flank_product_ = 0, flank_power_ = 0;
  PeakShape shape_;
};

}  // namespace quantest
