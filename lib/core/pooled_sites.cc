#include <gnuradio/quantest/core/pooled_sites.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/pooled_sites.cc"
#include <hwy/foreach_target.h>

#include "core/cell_site-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Writes the tilted means, and returns the sum of what the tilted variances lack of one.
float TiltBlock(const CellBounds& cells, const float* means, float per_std, float* shifts) {
  const hn::CappedTag<float, CellBounds::kPadding> d;
  const auto one = hn::Set(d, 1);
  auto information = hn::Zero(d);
  for (size_t i = 0; i < cells.size; i += hn::Lanes(d)) {
    auto lower = hn::Load(d, &cells.lower[i]), upper = hn::Load(d, &cells.upper[i]);
    Standardise(d, lower, upper, hn::Load(d, means + i), hn::Set(d, per_std));
    auto shift = lower, variance = hn::Zero(d);
    if (cells.quantized) {
      const auto tilted = TiltedMoments(d, lower, upper);
      shift = tilted.mean, variance = tilted.variance;
    }
    const auto is_known = hn::IsFinite(hn::Add(shift, variance));
    hn::Store(hn::IfThenElseZero(is_known, shift), d, shifts + i);
    information = hn::Add(information, hn::IfThenElseZero(is_known, hn::Sub(one, variance)));
  }
  return Total(d, information);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(TiltBlock);

std::complex<float>* PooledSites::cavity_means(const CellBounds& cells) {
  means_.resize(cells.lower.size()), shifts_.resize(cells.lower.size());
  return reinterpret_cast<std::complex<float>*>(means_.data());
}

void PooledSites::match(const CellBounds& cells, float variance) {
  constexpr float kLeastInformation = 1e-3f;  // missing samples still get a finite variance
  const float rail_std = std::sqrt(variance / 2);
  const float mean =
      HWY_DYNAMIC_DISPATCH(TiltBlock)(cells, means_.data(), 1 / rail_std, shifts_.data()) /
      cells.size;
  const float information = std::clamp(mean, kLeastInformation, 1.0f);
  tilted_variance_ = 1 - mean;
  gain_ = rail_std / information;
  site_variance_ = variance * (1 - information) / information;
}

}  // namespace quantest
#endif
