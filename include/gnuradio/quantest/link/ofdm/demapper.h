// The posterior of constellation points seen in Gaussian noise.
#pragma once

#include <gnuradio/quantest/link/ofdm/format.h>

namespace quantest::ofdm {

struct Constellation {
  static constexpr size_t kMostBits = 10;
  explicit Constellation(std::vector<Complex> points_by_label);

  std::vector<Complex> points;
  size_t bits = 0;
  float power = 0;
};

// Every array has room for `stride` items, a multiple of this, and may be written up to there.
constexpr size_t kDemapperPadding = 16;

// For `count` observations, each a point plus noise of variance[i] + extra_variance: the point's
// posterior mean and variance, and the bits' extrinsic log-likelihood ratios. `prior_llr` and `llr`
// are (bit, stride), most significant bit first and positive for a 1.
void demap(const Constellation& constellation, size_t count, size_t stride, const Complex* observed,
           const float* variance, float extra_variance, const float* prior_llr, float* llr,
           Complex* point_mean, float* point_variance);

}  // namespace quantest::ofdm
