#include <gnuradio/quantest/core/cell_sites.h>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/cell_sites.cc"
#include <hwy/foreach_target.h>

#include "core/cell_site-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

void UpdateCellSites(const CellSites& sites, double noise_variance, double step) {
  using D = hn::ScalableTag<double>;
  const D d;
  for (size_t i = 0; i < sites.count; i += hn::Lanes(d)) {
    const size_t left = sites.count - i;
    const auto at = [&](const double* values) HWY_ATTR { return LoadUpTo(d, values + i, left); };
    const Site<D> old{at(sites.precision), at(sites.precision_mean)};
    const Site<D> target =
        UpdateCellSite(d, {at(sites.mean), at(sites.variance)}, old, at(sites.lower),
                       at(sites.upper), hn::Set(d, noise_variance));
    const Site<D> site = DampSite(old, target, hn::Set(d, step));
    StoreUpTo(site.precision, d, sites.precision + i, left);
    StoreUpTo(site.precision_mean, d, sites.precision_mean + i, left);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(UpdateCellSites);

void update_cell_sites(const CellSites& sites, double noise_variance, double step) {
  HWY_DYNAMIC_DISPATCH(UpdateCellSites)(sites, noise_variance, step);
}

}  // namespace quantest
#endif
