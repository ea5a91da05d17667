// Sums the last pass's terms into `Residuals`, without another E-step: the scores follow the
// solver's last step to first order.
#if defined(QUANTEST_RESIDUALS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_RESIDUALS_INL_H_
#undef QUANTEST_RESIDUALS_INL_H_
#else
#define QUANTEST_RESIDUALS_INL_H_
#endif

#include <numeric>

#include "channel/likelihood/likelihood.h"
#include "channel/likelihood/radio_model-inl.h"
#include "channel/likelihood/site_terms-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <typename T>
class ResidualSummary {
 public:
  ResidualSummary(const PilotDesign& design, const ChannelOptions& options)
      : design_(design), options_(options), channel_(options.dims), times_j_(options.dims) {}

  // `noise_step` is the change of log(noise) since the last pass.
  void begin(const Sites<T>& sites, const Point& point, double noise_step, Residuals& result) {
    point_ = point, noise_step_ = noise_step;
    for (size_t k = 0; k < channel_.size(); ++k) channel_[k] = point.mean[k] / point.rail_noise;
    if (design_.rails() == 2) TimesJ(channel_.data(), channel_.size(), times_j_.data());
    site_scores_.resize(sites.size()), site_sums_.resize(Residuals::kSums * sites.size());
    result.mixed_information.assign(Residuals::kPatterns * options_.parameters(), 0);
    result.signal_power = result.energy = result.total_weight = result.rail_weight = 0;
    result.separated = result.unbounded = true;
    result.undetermined = false;
    may_be_undetermined_ = !options_.has_prior() && (options_.radio.any() || !is_determined());
  }

  // `x` holds the derivatives of a tile, and `moved` the change of its predictions since the pass.
  void add_tile(const Sites<T>& sites, const SiteTerms<T>& terms, size_t first,
                const Regressors<T>& x, const T* predicted, const T* moved, Residuals& result) {
    const Regressors<T> pilots{x.columns, design_.dims(), x.count, x.stride};
    Predict(pilots, channel_.data(), signal_);
    if (design_.rails() == 2) Predict(pilots, times_j_.data(), quadrature_);
    sites.for_layers(first, x.count, [&](size_t s, size_t count) HWY_ATTR {
      add_sites(sites, terms, s, count, moved, result);
      if (result.separated) check_separation(sites, s, first, count, predicted, result);
    });

    const T* weight = sites.by_regressor(terms.weight, first, x.count, weights_);
    const auto add = [&](Residuals::Pattern pattern, RegressorTable::Row row,
                         const T* factor) HWY_ATTR {
      const T* values = sites.table->template row<T>(row) + first;
      for (size_t u = 0; u < x.count; u += hn::Lanes(d)) {
        const Vector scale = hn::Mul(hn::Load(d, weight + u), hn::Set(d, point_.rail_noise));
        const Vector product = hn::Mul(scale, hn::Load(d, values + u));
        hn::Store(factor ? hn::Mul(product, hn::Load(d, factor + u)) : product, d, products_ + u);
      }
      Project(x, products_, &result.mixed_information[pattern * x.dims]);
    };
    const RadioOptions& fitted = options_.radio;
    const bool is_complex = design_.rails() == 2;
    if (!fitted.dc_offset) add(Residuals::kDcI, RegressorTable::kDcI, nullptr);
    if (!fitted.dc_offset && is_complex) add(Residuals::kDcQ, RegressorTable::kDcQ, nullptr);
    if (!(fitted.dc_offset && fitted.iq_image) && is_complex) {
      const T* rails = sites.table->template row<T>(RegressorTable::kRail) + first;
      double difference = 0;
      Project(Regressors<T>{rails, 1, x.count, 0}, weight, &difference);
      result.rail_weight += difference * point_.rail_noise * point_.rail_noise;
    }
    if (!fitted.iq_image && is_complex) {
      add(Residuals::kGainImbalance, RegressorTable::kRail, signal_);
      add(Residuals::kPhaseImbalance, RegressorTable::kRail, quadrature_);
    }
    if (!fitted.frequency() && is_complex)
      add(Residuals::kPhaseSlope, RegressorTable::kTime, quadrature_);
    if (may_be_undetermined_) {
      result.undetermined |= !(MaxQuadraticForm(x, point_.covariance, point_.pitch) <
                               kUndetermined * std::pow(point_.rail_noise, 2));
    }
  }

  // Observations that share a site share its terms, so the pass over the frame only looks them up.
  void finish(const Sites<T>& sites, Residuals& result) const {
    const size_t count = design_.observations();
    float* scores = result.scores.data();
    if (!sites.are_counted()) {
      std::copy_n(site_scores_.data(), count, scores);
      return sum_segments([](size_t i) HWY_ATTR { return i; }, result);
    }
    const int32_t *site = sites.of_observation.data(), *step = design_.distinct()->bin_step.data();
    const float* site_scores = site_scores_.data();
    sum_segments(
        [=](size_t i) HWY_ATTR {
          scores[i] = site_scores[site[i]];  // this loop has the slack that a gather lacks
          return site[i];
        },
        result);
    for (size_t i = 0; i < count; ++i) scores[i] = step[i] < 0 ? -scores[i] : scores[i];
  }

 private:
  using Vector = hn::Vec<Padded<T>>;
  static constexpr Padded<T> d{};

  // A prediction whose variance is this many times the noise's is not pinned down by the samples.
  static constexpr double kUndetermined = 1e3;

  // No prediction's variance exceeds the sum of them all.
  bool is_determined() const {
    const size_t dims = design_.dims();
    double sum = 0;
    for (size_t i = 0; i < dims; ++i) {
      const double* row = point_.covariance + i * point_.pitch;
      sum = std::inner_product(row, row + dims, design_.gram() + i * dims, sum);
    }
    return sum < kUndetermined * std::pow(point_.rail_noise, 2);
  }

  void add_sites(const Sites<T>& sites, const SiteTerms<T>& terms, size_t first, size_t length,
                 const T* moved, Residuals& result) {
    const Vector one = hn::Set(d, 1), noise = hn::Set(d, point_.rail_noise);
    Vector power = hn::Zero(d), energy = power, total_weight = power;
    for (size_t i = 0, s = first; i < length; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector count = hn::Load(d, &sites.counts[s]), weight = hn::Load(d, &terms.weight[s]);
      const Vector each = sites.are_counted() ? hn::Div(noise, hn::Max(count, one)) : noise;
      Vector slope = hn::NegMulAdd(weight, hn::Load(d, moved + i), hn::Load(d, &terms.slope[s]));
      if (noise_step_)
        slope = hn::NegMulAdd(hn::Load(d, &terms.cross[s]), hn::Set(d, noise_step_), slope);
      const Vector r = hn::Mul(slope, each), w = hn::Mul(hn::Mul(weight, each), noise);
      const Vector u = hn::Load(d, signal_ + i), v = hn::Load(d, quadrature_ + i);
      StoreAs(r, d, &site_scores_[s]);
      hn::StoreInterleaved4(Narrow<float>(d, hn::Mul(r, u)), Narrow<float>(d, hn::Mul(r, v)),
                            Narrow<float>(d, hn::Mul(hn::Mul(w, u), u)),
                            Narrow<float>(d, hn::Mul(hn::Mul(w, v), v)),
                            hn::Rebind<float, Padded<T>>(), &site_sums_[Residuals::kSums * s]);
      power = hn::MulAdd(hn::Mul(count, u), u, power);
      energy = hn::MulAdd(hn::Mul(count, r), r, energy);
      total_weight = hn::MulAdd(count, w, total_weight);
    }
    result.signal_power += Total(d, power) / design_.observations();
    result.energy += Total(d, energy), result.total_weight += Total(d, total_weight);
  }

  static void check_separation(const Sites<T>& sites, size_t first_site, size_t first, size_t count,
                               const T* predicted, Residuals& result) {
    const double* energies = sites.table->template row<double>(RegressorTable::kEnergy) + first;
    for (size_t i = 0, s = first_site; i < count && result.separated; ++i, ++s) {
      if (!sites.counts[s] || !energies[i]) continue;  // silent pilots say nothing of the channel
      result.separated = sites.lower[s] < predicted[i] && predicted[i] < sites.upper[s];
      result.unbounded &= std::isinf(predicted[i] > 0 ? sites.upper[s] : sites.lower[s]);
    }
  }

  template <class SiteOf>
  void sum_segments(SiteOf site_of, Residuals& result) const {
    const hn::CappedTag<float, Residuals::kSums> four;
    for (size_t lane = 0; lane < Residuals::kSums; lane += hn::Lanes(four)) {
      const float* site_sums = site_sums_.data() + lane;
      const auto plus = [&](auto sum, size_t i) HWY_ATTR {
        return hn::Add(sum, hn::Load(four, site_sums + Residuals::kSums * site_of(i)));
      };
      for (size_t segment = 0; segment < PilotDesign::kSegments; ++segment) {
        auto a = hn::Zero(four), b = a, c = a, e = a;  // four chains hide the adder's latency
        size_t i = design_.segment_start(segment);
        const size_t end = design_.segment_start(segment + 1);
        for (; i + 4 <= end; i += 4) {
          a = plus(a, i), b = plus(b, i + 1), c = plus(c, i + 2), e = plus(e, i + 3);
        }
        if (i < end) a = plus(a, i++);
        if (i < end) b = plus(b, i++);
        if (i < end) c = plus(c, i);
        hn::StoreU(hn::Add(a, c), four, result.segments[segment][0] + lane);
        hn::StoreU(hn::Add(b, e), four, result.segments[segment][1] + lane);
      }
    }
  }

  const PilotDesign& design_;
  const ChannelOptions& options_;
  Point point_{};
  double noise_step_ = 0;
  bool may_be_undetermined_ = false;
  std::vector<T> channel_, times_j_;  // in units of the noise
  Aligned<float> site_scores_, site_sums_;
  alignas(64) T signal_[kTile<T>],
      quadrature_[kTile<T>] = {}, weights_[kTile<T>], products_[kTile<T>];
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
