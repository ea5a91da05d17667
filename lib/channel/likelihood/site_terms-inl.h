// The E-step over a run of one antenna's sites, and what each solver makes of it.
#if defined(QUANTEST_SITE_TERMS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_SITE_TERMS_INL_H_
#undef QUANTEST_SITE_TERMS_INL_H_
#else
#define QUANTEST_SITE_TERMS_INL_H_
#endif

#include <gnuradio/quantest/core/frequency_offset.h>

#include "channel/likelihood/sites-inl.h"
#include "core/cell_site-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <typename T>
class SiteTerms {
 public:
  // Forgets the terms, and makes room for these sites.
  void reset(const Sites<T>& sites, bool quantized) {
    sites_ = &sites, quantized_ = quantized, propagated_ = false;
    for (auto* values : {&weight, &slope, &cross}) values->resize(sites.size());
    for (auto* values : {&lower_, &upper_, &mean_, &variance_}) values->resize(sites.size());
  }

  // The terms of the log-likelihood itself, if `variance` is zero. Otherwise a sweep of expectation
  // propagation in which every prediction has that variance, and the cavity is moved against the
  // last pass's score, as in approximate message passing. It needs no site to be stored.
  void expand(size_t first, size_t count, const T* predicted, double noise, double variance) {
    const double total_std = std::sqrt(noise * noise + variance);
    propagated_ = false, total_std_ = total_std;
    const Vector per_std = hn::Set(d, 1 / total_std), onsager = hn::Set(d, -variance / total_std);
    const Vector cavity_variance = hn::Set(d, variance), noise_variance = hn::Set(d, noise * noise);
    for (size_t i = 0, s = first; i < count; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Vector shift = variance > 0 ? hn::Mul(onsager, At(mean_, s)) : hn::Zero(d);
      const Vector centre = hn::Add(hn::Load(d, predicted + i), shift);
      const Vector lower = hn::Mul(hn::Sub(At(sites_->lower, s), centre), per_std);
      const Vector upper = hn::Mul(hn::Sub(At(sites_->upper, s), centre), per_std);
      const Moments<D> tilted = Tilt(d, lower, upper);
      const Site<D> site = MatchSite(d, {shift, cavity_variance}, tilted, noise_variance,
                                     hn::Set(d, total_std), At(sites_->counts, s));
      Put(site.precision, weight, s), Put(site.precision_mean, slope, s);
      Put(lower, lower_, s), Put(upper, upper_, s);
      Put(tilted.mean, mean_, s), Put(tilted.variance, variance_, s);
    }
  }

  // Call it before each sweep of `propagate`; the first starts from flat sites.
  //
  // Expectation propagation grows overconfident on many copies of one wide cell. But c samples all
  // exceed an edge if and only if their minimum does. So where all the observations of a regressor
  // agree, they are replaced by one whose noise is that of the extreme of c draws.
  void begin_sweep(const PilotDesign& design, double noise, bool is_first) {
    const size_t size = sites_->size();
    if (is_first) weight.assign(size, 0), precision_mean_.assign(size, 0), per_std_.resize(size);
    if (!is_first && noise == merged_at_noise_) return;
    propagated_ = true, merged_at_noise_ = noise;
    copies_.assign(sites_->counts.begin(), sites_->counts.begin() + size);
    margin_.assign(size, 0), noise_share_.assign(size, 1);
    if (!sites_->are_counted()) return;
    const DistinctRegressors& table = *design.distinct();
    for (size_t layer = 0; layer < size; layer += table.stride) {
      for (size_t u = 0, s = layer; u < table.count; ++u, ++s) {
        const auto [mean, std] = table.extremes[u];
        if (copies_[s] != table.row<double>(RegressorTable::kRepeats)[u]) continue;
        // The edges of a narrow cell do not act apart, and its copies are nearly Gaussian anyway.
        if (sites_->upper[s] - sites_->lower[s] < 2 * (mean + std) * noise) continue;
        copies_[s] = 1, margin_[s] = mean, noise_share_[s] = std * std;
      }
    }
  }

  // One site's update is a chain of hundreds of dependent cycles, more than a CPU overlaps. So the
  // three stages each run over all the sites, in short loops that it can. The E-step between them
  // is in single precision, whose error is far below that of expectation propagation itself.
  void propagate(size_t first, size_t count, const T* predicted, const T* variance, double noise,
                 double step, double least_rest) {
    HWY_ALIGN T cavity_means[kTile<T>], cavity_variances[kTile<T>];
    const Vector one = hn::Set(d, 1), noise_variance = hn::Set(d, noise * noise);
    for (size_t i = 0, s = first; i < count; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Moments<D> cavity = Cavity(d, {hn::Load(d, predicted + i), hn::Load(d, variance + i)},
                                       {At(weight, s), At(precision_mean_, s)},
                                       hn::Max(At(copies_, s), one), hn::Set(d, least_rest));
      const Vector total = hn::MulAdd(At(noise_share_, s), noise_variance, cavity.variance);
      const Vector per_std = hn::Div(one, hn::Sqrt(total));
      const Vector margin = hn::Mul(At(margin_, s), hn::Set(d, noise));
      hn::Store(cavity.mean, d, cavity_means + i);
      hn::Store(cavity.variance, d, cavity_variances + i);
      Put(per_std, per_std_, s);
      Put(hn::Mul(hn::Sub(hn::Add(At(sites_->lower, s), margin), cavity.mean), per_std), lower_, s);
      Put(hn::Mul(hn::Sub(hn::Sub(At(sites_->upper, s), margin), cavity.mean), per_std), upper_, s);
    }
    const Padded<float> f;
    for (size_t s = first; s < first + count; s += hn::Lanes(f)) {
      const auto tilted = Tilt(f, hn::Load(f, &lower_[s]), hn::Load(f, &upper_[s]));
      hn::Store(tilted.mean, f, &mean_[s]), hn::Store(tilted.variance, f, &variance_[s]);
    }
    for (size_t i = 0, s = first; i < count; i += hn::Lanes(d), s += hn::Lanes(d)) {
      const Moments<D> cavity{hn::Load(d, cavity_means + i), hn::Load(d, cavity_variances + i)};
      const Vector own_noise = hn::Mul(At(noise_share_, s), noise_variance);
      const Vector total_std = hn::Mul(hn::Add(cavity.variance, own_noise), At(per_std_, s));
      const Site<D> target = MatchSite(d, cavity, {At(mean_, s), At(variance_, s)}, own_noise,
                                       total_std, At(copies_, s));
      const auto site =
          DampSite<D>({At(weight, s), At(precision_mean_, s)}, target, hn::Set(d, step));
      Put(site.precision, weight, s), Put(site.precision_mean, precision_mean_, s);
      Put(hn::NegMulAdd(site.precision, hn::Load(d, predicted + i), site.precision_mean), slope, s);
    }
  }

  // Adds the last E-step's derivatives in log(noise) to `total`, and fills `cross`.
  void differentiate_in_noise(size_t first, size_t count, double noise, Score<>& total) {
    propagated_ ? NoiseDerivatives<true>(first, count, noise, total)
                : NoiseDerivatives<false>(first, count, noise, total);
  }

  bool are_propagated() const { return propagated_; }

  // The log-likelihood's negative curvature and its slope in each site's prediction f, for all its
  // observations. Under expectation propagation they are those of the Gaussian site.
  Aligned<T> weight, slope;
  Aligned<T> cross;  // the negative mixed derivative in f and log(noise)

 private:
  using D = Padded<T>;
  using Vector = hn::Vec<D>;
  static constexpr D d{};

  template <typename U>
  static HWY_INLINE Vector At(const Aligned<U>& values, size_t s) {
    return LoadAs(d, values.data() + s);
  }
  template <typename U>
  static HWY_INLINE void Put(Vector value, Aligned<U>& values, size_t s) {
    StoreAs(value, d, values.data() + s);
  }

  template <class Tag>
  HWY_INLINE Moments<Tag> Tilt(Tag tag, hn::Vec<Tag> lower, hn::Vec<Tag> upper) const {
    return quantized_ ? TiltedMoments(tag, lower, upper) : Moments<Tag>{lower, hn::Zero(tag)};
  }

  // Derivatives of log P, for P = Phi(b) - Phi(a), in s = log(noise). The cell is mirrored so that
  // a is its nearer edge. If the noise is the share r of the variance that standardises the cell,
  // and its margin is k, then da/ds = k - r a = alpha and db/ds = alpha - eta (b - a). The density
  // at the far edge enters through G = (b - a) phi(b) / P, which the moments give.
  template <bool kPropagated>
  void NoiseDerivatives(size_t first, size_t count, double noise, Score<>& total) {
    const Vector zero = hn::Zero(d), one = hn::Set(d, 1), two = hn::Set(d, 2);
    const Vector common_per_std = hn::Set(d, 1 / total_std_);
    Vector scores = zero, informations = zero;
    for (size_t s = first; s < first + count; s += hn::Lanes(d)) {
      const Vector copies = At(kPropagated ? copies_ : sites_->counts, s);
      const Vector per_std = kPropagated ? At(per_std_, s) : common_per_std;
      const Vector ratio = hn::Mul(hn::Set(d, noise), per_std);
      const Vector r = hn::Mul(kPropagated ? At(noise_share_, s) : one, hn::Mul(ratio, ratio));
      const Vector k = kPropagated ? hn::Mul(At(margin_, s), ratio) : zero;
      const Vector lower = At(lower_, s), upper = At(upper_, s);
      const Vector sign = hn::IfThenElseZero(hn::Lt(upper, hn::Neg(lower)), hn::SignBit(d));
      const Vector a = hn::Max(lower, hn::Neg(upper)), far = hn::Max(upper, hn::Neg(lower));
      const Vector mean = hn::Xor(At(mean_, s), sign);
      const Vector variance = At(variance_, s), w = hn::Sub(one, variance);

      const auto two_sided = hn::Lt(hn::Mul(hn::Sub(far, a), hn::Add(far, a)), hn::Set(d, 24));
      const Vector b = hn::IfThenElse(two_sided, far, a), width = hn::Sub(b, a);
      const Vector g = hn::IfThenElseZero(two_sided, hn::MulAdd(mean, hn::Sub(a, mean), w));
      const Vector closing =
          kPropagated ? hn::Div(hn::Add(k, k), hn::Max(width, hn::Set(d, 1e-9))) : zero;
      const Vector alpha = hn::NegMulAdd(r, a, k), eta = hn::Add(r, closing),
                   eta_g = hn::Mul(eta, g);

      const Vector score = hn::NegMulSub(alpha, mean, eta_g);
      const Vector far_term = hn::Mul(eta_g, hn::Sub(mean, b));
      const Vector mixed = hn::NegMulAdd(r, mean, hn::MulAdd(w, alpha, far_term));
      const Vector bend = hn::MulAdd(alpha, hn::MulAdd(w, alpha, hn::Mul(two, far_term)),
                                     hn::Mul(hn::Mul(eta, eta_g), hn::MulAdd(b, width, g)));
      const Vector excess = hn::MulSub(mean, mean, w), rest = hn::Sub(one, r);
      const Vector edge_loss = hn::MulAdd(k, mean, hn::Mul(closing, g));
      const Vector curvature = hn::MulAdd(rest, hn::NegMulAdd(hn::Mul(two, r), excess, edge_loss),
                                          hn::MulAdd(r, score, bend));

      // From the derivatives with the cavity integrated out to those of the Gaussian site.
      const Vector own_mixed = hn::Div(mixed, hn::MulAdd(rest, variance, r));
      scores = hn::MulAdd(copies, score, scores);
      informations =
          hn::MulAdd(copies, hn::MulAdd(hn::Mul(rest, mixed), own_mixed, curvature), informations);
      Put(hn::Neg(hn::Xor(hn::Mul(hn::Mul(copies, per_std), own_mixed), sign)), cross, s);
    }
    total.slope += Total(d, scores), total.information += Total(d, informations);
  }

  const Sites<T>* sites_ = nullptr;
  bool quantized_ = false, propagated_ = false;

  // What the last E-step saw: each cell in deviations of the cavity plus the noise, and its
  // moments.
  Aligned<float> lower_, upper_, mean_, variance_;
  double total_std_ = 1;
  Aligned<T> per_std_;

  // Under expectation propagation a site acts as so many copies, with its edges moved in by
  // `margin_` noise deviations and with `noise_share_` of the noise's variance.
  Aligned<T> precision_mean_, copies_, margin_, noise_share_;
  double merged_at_noise_ = 0;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
