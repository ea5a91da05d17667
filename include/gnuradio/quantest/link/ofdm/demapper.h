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

// `count` observations, each a point plus noise of variance[i] + extra_variance.
struct ToneCavities {
  size_t count, stride;
  const Complex* observed;
  const float* variance;
  float extra_variance;
  const float* prior_llr;  // (bit, stride), most significant bit first and positive for a 1
};

// The bits' extrinsic log-likelihood ratios, laid out as the priors, and each point's posterior.
void demap(const Constellation& constellation, const ToneCavities& cavities, float* llr,
           Complex* point_mean, float* point_variance);

}  // namespace quantest::ofdm
