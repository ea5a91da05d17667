#include <gnuradio/quantest/link/ofdm/demapper.h>

#include <utility>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/ofdm/demapper.cc"
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// This runs in every round, so it takes one exponential for each point, where SoftDemapper takes
// one for each bit of each point. The price is that the ratios stop at about 60.
void DemapTones(const ofdm::Constellation& constellation, const ofdm::ToneCavities& cavities,
                float* llr, ofdm::Complex* point_mean, float* point_variance) {
  const auto [count, stride, observed, variance, extra_variance, prior_llr] = cavities;
  const hn::CappedTag<float, ofdm::kDemapperPadding> d;
  using Vector = hn::Vec<decltype(d)>;
  const size_t points = constellation.points.size(), bits = constellation.bits;
  Vector weights[size_t{1} << ofdm::Constellation::kMostBits];

  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    // The log prior of each label: every further bit doubles the table.
    weights[0] = hn::Zero(d);
    for (size_t bit = bits, known = 1; bit-- > 0; known *= 2) {
      const Vector prior = hn::LoadU(d, prior_llr + bit * stride + i);
      for (size_t k = 0; k < known; ++k) weights[known + k] = hn::Add(weights[k], prior);
    }

    Vector real, imag, best = hn::Set(d, -std::numeric_limits<float>::max());
    hn::LoadInterleaved2(d, reinterpret_cast<const float*>(observed + i), real, imag);
    const Vector precision =
        hn::Div(hn::Set(d, 1), hn::Add(hn::LoadU(d, variance + i), hn::Set(d, extra_variance)));
    for (size_t k = 0; k < points; ++k) {
      const Vector x = hn::Sub(real, hn::Set(d, constellation.points[k].real()));
      const Vector y = hn::Sub(imag, hn::Set(d, constellation.points[k].imag()));
      weights[k] = hn::NegMulAdd(hn::MulAdd(x, x, hn::Mul(y, y)), precision, weights[k]);
      best = hn::Max(best, weights[k]);
    }

    Vector total = hn::Zero(d), sum_real = total, sum_imag = total, sum_power = total;
    for (size_t k = 0; k < points; ++k) {
      const ofdm::Complex point = constellation.points[k];
      // The cap keeps the products below from becoming subnormal.
      weights[k] = cell_detail::ExpNegative(d, hn::Min(hn::Sub(best, weights[k]), hn::Set(d, 60)));
      total = hn::Add(total, weights[k]);
      sum_real = hn::MulAdd(weights[k], hn::Set(d, point.real()), sum_real);
      sum_imag = hn::MulAdd(weights[k], hn::Set(d, point.imag()), sum_imag);
      sum_power = hn::MulAdd(weights[k], hn::Set(d, std::norm(point)), sum_power);
    }
    const Vector share = hn::Div(hn::Set(d, 1), total);
    real = hn::Mul(sum_real, share);
    imag = hn::Mul(sum_imag, share);
    hn::StoreInterleaved2(real, imag, d, reinterpret_cast<float*>(point_mean + i));
    const Vector spread = hn::MulSub(sum_power, share, hn::MulAdd(real, real, hn::Mul(imag, imag)));
    hn::StoreU(hn::Max(spread, hn::Zero(d)), d, point_variance + i);

    // Summing out the top bit halves the table again.
    for (size_t bit = 0, half = points / 2; bit < bits; ++bit, half /= 2) {
      Vector zero = hn::Zero(d), one = zero;
      for (size_t k = 0; k < half; ++k) {
        zero = hn::Add(zero, weights[k]);
        one = hn::Add(one, weights[half + k]);
        weights[k] = hn::Add(weights[k], weights[half + k]);
      }
      const Vector prior = hn::LoadU(d, prior_llr + bit * stride + i);
      hn::StoreU(hn::Sub(hn::Log(d, hn::Div(one, zero)), prior), d, llr + bit * stride + i);
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(DemapTones);

ofdm::Constellation::Constellation(std::vector<Complex> points_by_label)
    : points(std::move(points_by_label)) {
  while ((size_t{1} << bits) < points.size()) ++bits;
  for (const Complex point : points) power += std::norm(point) / points.size();
}

void ofdm::demap(const Constellation& constellation, const ToneCavities& cavities, float* llr,
                 Complex* point_mean, float* point_variance) {
  HWY_DYNAMIC_DISPATCH(DemapTones)(constellation, cavities, llr, point_mean, point_variance);
}

}  // namespace quantest
#endif
