// Expectation propagation on a block of complex samples whose sites share one variance, as a
// unitary transform behind them needs (vector approximate message passing).
#pragma once

#include <gnuradio/quantest/core/observed_cells.h>

#include <complex>

namespace quantest {

// The caller writes the cavity of the ADC's input, noise included, and `match` finds the sites.
// It keeps its storage from block to block.
class PooledSites {
 public:
  // Makes room for these cells, and returns where the cavity's means go.
  std::complex<float>* cavity_means(const CellBounds& cells);
  // `variance` is the cavity's, for a whole sample.
  void match(const CellBounds& cells, float variance);

  // A sample's tilted mean less its cavity's, and the mean of the tilted variances. Both are in
  // the units of the cavity's deviation on a rail.
  std::complex<float> shift(size_t n) const { return {shifts_[2 * n], shifts_[2 * n + 1]}; }
  float tilted_variance() const { return tilted_variance_; }

  // A site is an observation of the ADC's input, with an error of `site_variance`, that exceeds the
  // cavity's mean by `innovation`. With k the tilted variance, these are MatchSite's moments:
  //
  //   innovation = (E[x | cell] - cavity mean) / (1 - k),   site_variance = variance k / (1 - k).
  std::complex<float> innovation(size_t n) const { return shift(n) * gain_; }
  float site_variance() const { return site_variance_; }

 private:
  Aligned<float> means_, shifts_;
  float tilted_variance_ = 0, gain_ = 0, site_variance_ = 0;
};

}  // namespace quantest
