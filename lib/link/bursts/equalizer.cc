// Each rail's cell and each symbol's constellation is replaced by a Gaussian site, as in
// symbols/propagation.cc. The sites keep variances of their own: pooled ones, which an FFT could
// solve, give a third more errors at one bit and ratios that claim far too few.
#include <gnuradio/quantest/link/equalizer.h>

#include "link/bursts/segments.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/bursts/equalizer.cc"
#include <hwy/foreach_target.h>

#include "link/bursts/banded_gaussian-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr float kUnitPower = 2, kKnown = 1e6f;  // precisions of a symbol's rail
constexpr float kMostLead = 6;  // of a site's precision over its cavity's: decisions can be undone
constexpr float kFarthest = 1e3f;  // of a sample, whose RMS is one: a spike must not overflow
// Symbols are updated from a cavity raised to this power. Neighbours otherwise agree on a burst of
// errors: 16-QAM then has three times as many, and ratios that claim a sixth of them.
constexpr float kTempering = 0.65f;

using Stored = EqualizerSites::Site;

void put(GaussianSites& sites, size_t at, size_t lane, Stored site) {
  sites.precision.lanes(at)[lane] = site.precision;
  sites.precision_mean.lanes(at)[lane] = site.precision_mean;
}

Stored get(const GaussianSites& sites, size_t at, size_t lane) {
  return {sites.precision.lanes(at)[lane], sites.precision_mean.lanes(at)[lane]};
}

struct RailUpdate {
  Moments<Floats> marginal, cavity, tilted;
  Vector lower, upper, total_std;
};

class BandedEqualizer : public Equalizer {
 public:
  BandedEqualizer(std::vector<std::complex<float>> points, size_t bits)
      : points_(std::move(points)),
        bits_(bits),
        demapper_(points_.data(), bits),
        scratch_(bits + 6) {}

  size_t bits_per_symbol() const override { return bits_; }

  void detect(const EqualizerProblem& problem, const EqualizerSchedule& schedule,
              const EqualizerPosterior& posterior) override {
    p_ = problem, out_ = posterior;
    for (size_t first = 0; first < p_.segments(); first += SegmentGroup::kSize) {
      const SegmentGroup group(p_, first);
      resize(group);
      for (first_ = first; first_ < group.end_segment; first_ += hn::Lanes(Floats())) {
        lanes_ = std::min(hn::Lanes(Floats()), group.end_segment - first_);
        for (size_t lane = 0; lane < hn::Lanes(Floats()); ++lane) {
          const size_t segment = first_ + std::min(lane, lanes_ - 1);  // spare lanes repeat
          load_matrix(lane, segment), load_cells(lane, segment), load_symbols(lane, segment);
        }
        start_phasors();
        if (!p_.sites.rails) start_rails();
        propagate(schedule.sweeps, [&](int sweep) HWY_ATTR {
          forward();
          backward(schedule, sweep == schedule.sweeps.most_sweeps);
          return kSweepUnsettled;  // a lane's result must not depend on its neighbours
        });
        for (size_t lane = 0; lane < lanes_; ++lane) store_segment(lane, first_ + lane);
      }
    }
  }

 private:
  void resize(const SegmentGroup& group) {
    group_ = &group;
    const size_t stride = 2 * p_.transmitters, transient = p_.interference_columns;
    shape_ = {p_.rails(), transient + stride * group.taps, transient, stride};
    chain_.resize(shape_, group.steps);
    for (Vectors* each : {&lower_, &upper_, &rail_sites_.precision, &rail_sites_.precision_mean}) {
      each->resize(group.steps * shape_.rails);
    }
    for (Vectors* each : {&symbol_sites_.precision, &symbol_sites_.precision_mean, &phasors_}) {
      each->resize(group.symbols * stride);
    }
    is_data_.resize(group.symbols), gradient_.resize(shape_.rails * shape_.width);
    updates_.resize(shape_.rails);
  }

  void load_matrix(size_t lane, size_t segment) {
    const float* matrix = group_->matrix(segment);
    for (size_t rail = 0, at = 0; rail < shape_.rails; ++rail) {
      for (size_t i = 0; i < shape_.transient; ++i) {
        chain_.matrix.lanes(at++)[lane] = p_.interference[rail * shape_.transient + i];
      }
      for (size_t rank = 0; rank < group_->taps; ++rank) {
        for (size_t i = 0; i < shape_.stride; ++i) {
          chain_.matrix.lanes(at++)[lane] = matrix[group_->entry(rail, i / 2, rank) + i % 2];
        }
      }
    }
  }

  void load_cells(size_t lane, size_t segment) {
    const size_t each = p_.rails_per_antenna;
    for (size_t step = 0, at = 0; step < group_->steps; ++step) {
      const int64_t n = group_->step_at(segment, step);
      const bool is_held = n >= 0 && n < int64_t(p_.steps);
      for (size_t antenna = 0, rail = 0; antenna < p_.antennas; ++antenna) {
        for (size_t i = 0, from = (antenna * p_.steps + n) * each; i < each; ++i, ++rail, ++at) {
          const double offset = p_.offset[rail];
          lower_.lanes(at)[lane] = is_held ? p_.lower[from + i] * p_.per_unit - offset : -INFINITY;
          upper_.lanes(at)[lane] = is_held ? p_.upper[from + i] * p_.per_unit - offset : INFINITY;
          const bool has_site = is_held && p_.sites.rails;
          put(rail_sites_, at, lane, has_site ? p_.sites.rails[n * shape_.rails + rail] : Stored{});
        }
      }
    }
  }

  void load_symbols(size_t lane, size_t segment) {
    const int64_t num_before = p_.taps - 1;
    for (size_t symbol = 0, at = 0; symbol < group_->symbols; ++symbol) {
      const int64_t n = group_->symbol_at(segment, symbol);
      const bool is_data = n >= 0 && n < int64_t(p_.count);
      const bool is_known = p_.before && n < 0 && n >= -num_before;
      is_data_.lanes(symbol)[lane] = is_data;
      for (size_t i = 0; i < shape_.stride; ++i, ++at) {
        Stored site{kUnitPower, 0};
        if (is_known) {
          const auto value = kKnown * p_.before[(i / 2 + 1) * num_before + n];
          site = {kKnown, i % 2 ? value.imag() : value.real()};
        }
        if (is_data && p_.sites.symbols) site = p_.sites.symbols[n * shape_.stride + i];
        put(symbol_sites_, at, lane, site);
        phasors_.lanes(at)[lane] = is_data ? p_.phase[i / 2 * p_.count + n] : 0;
      }
    }
  }

  void start_phasors() {
    for (size_t at = 0; at < group_->symbols * shape_.stride; at += 2) {
      const Vector phase = phasors_[at];
      phasors_.set(at, hn::Cos(Floats(), phase)), phasors_.set(at + 1, hn::Sin(Floats(), phase));
    }
  }

  // The first sites of the cells, whose cavities are what the symbols' priors predict. Windows
  // without a known symbol all predict the same.
  void start_rails() {
    const Floats d;
    const size_t width = shape_.width, transient = shape_.transient;
    for (size_t step = 0; step < group_->steps; ++step) {
      for (size_t rail = 0; rail < shape_.rails && step <= group_->margin; ++rail) {
        Moments<Floats>& sum = updates_[rail].marginal = {hn::Zero(d), hn::Zero(d)};
        for (size_t i = 0; i < width; ++i) {
          const Site<Floats> prior = i < transient
                                         ? Site<Floats>{hn::Set(d, kUnitPower), hn::Zero(d)}
                                         : symbol_sites_[step * shape_.stride + i - transient];
          const Vector weight = chain_.matrix[rail * width + i];
          const Vector spread = hn::Div(weight, prior.precision);
          sum.mean = hn::MulAdd(spread, prior.precision_mean, sum.mean);
          sum.variance = hn::MulAdd(spread, weight, sum.variance);
        }
      }
      update_rails(step, hn::Set(d, 1));
    }
  }

  // From the marginals in `updates_`. Each stage is a loop of its own, since the CPU overlaps short
  // chains of dependent operations but not one long chain.
  void update_rails(size_t step, Vector share) {
    const Floats d;
    const Vector one = hn::Set(d, 1);
    const size_t first = step * shape_.rails, rails = shape_.rails;
    const float* noise = group_->noise_variance.data();
    RailUpdate* const updates = updates_.data();
    for (size_t rail = 0, at = first; rail < rails; ++rail, ++at) {
      RailUpdate& x = updates[rail];
      x.cavity = Cavity(d, x.marginal, rail_sites_[at]);
      x.total_std = hn::Sqrt(hn::Add(x.cavity.variance, hn::Set(d, noise[rail])));
      x.lower = lower_[at], x.upper = upper_[at];
      Standardise(d, x.lower, x.upper, x.cavity.mean, hn::Div(one, x.total_std));
    }
    for (size_t rail = 0, at = first; rail < rails; ++rail, ++at) {
      if (hn::AllTrue(d, hn::Eq(lower_[at], upper_[at]))) continue;
      updates[rail].tilted = TiltedMoments(d, updates[rail].lower, updates[rail].upper);
    }
    for (size_t rail = 0, at = first; rail < rails; ++rail, ++at) {
      const RailUpdate& x = updates[rail];
      const Vector lower = lower_[at], upper = upper_[at], exact = hn::Set(d, 1 / noise[rail]);
      Site<Floats> site =
          MatchSite(d, x.cavity, x.tilted, hn::Set(d, noise[rail]), x.total_std, one);
      const auto is_seen = hn::Or(hn::IsFinite(lower), hn::IsFinite(upper));
      site = {hn::IfThenElseZero(is_seen, site.precision),
              hn::IfThenElseZero(is_seen, site.precision_mean)};
      site = DampSite(rail_sites_[at], site, share);
      const auto is_value = hn::Eq(lower, upper);  // then it is a Gaussian site already
      const Vector value = hn::Clamp(lower, hn::Set(d, -kFarthest), hn::Set(d, kFarthest));
      rail_sites_.set(at, {hn::IfThenElse(is_value, exact, site.precision),
                           hn::IfThenElse(is_value, hn::Mul(exact, value), site.precision_mean)});
    }
  }

  // How many unknowns leave the window after this step.
  size_t leaving(size_t step) const {
    return step + 1 < group_->steps ? shape_.transient + shape_.stride : shape_.width;
  }

  void forward() {
    const Floats d;
    const Site<Floats> interferer{hn::Set(d, kUnitPower), hn::Zero(d)};
    chain_.begin();
    for (size_t step = 0; step < group_->steps; ++step) {
      if (step) chain_.advance();
      chain_.observe(rail_sites_, step * shape_.rails);
      size_t i = 0;
      for (; i < shape_.transient; i += 2) {
        chain_.add_prior(i, interferer, interferer, hn::Set(d, 1), hn::Zero(d));
      }
      for (size_t at = step * shape_.stride; i < leaving(step); i += 2, at += 2) {
        chain_.add_prior(i, symbol_sites_[at], symbol_sites_[at + 1], phasors_[at],
                         phasors_[at + 1]);
      }
      chain_.eliminate(leaving(step));
    }
  }

  void backward(const EqualizerSchedule& schedule, bool is_last) {
    const Floats d;
    const Vector symbol_step = hn::Set(d, schedule.symbols.step());
    const bool updates = !is_last || out_.sites.rails, scores = is_last && out_.score;
    if (scores) std::fill(gradient_.lanes(0), gradient_.lanes(shape_.rails * shape_.width), 0.0f);
    for (size_t step = group_->steps; step-- > 0;) {
      if (!updates && !scores && step < group_->margin) break;  // nothing there is reported
      if (step + 1 < group_->steps) chain_.retreat();
      chain_.restore(leaving(step));
      for (size_t i = shape_.transient, at = step * shape_.stride; i < leaving(step);
           i += 2, at += 2) {
        Moments<Floats> marginals[2];
        chain_.marginals(i, phasors_[at], phasors_[at + 1], marginals);
        const Site<Floats> cavity[2] = {symbol_cavity(at, marginals[0]),
                                        symbol_cavity(at + 1, marginals[1])};
        if (is_last) store_symbol(at, cavity);
        if (updates && schedule.symbols.step() > 0) update_symbol(at, cavity, symbol_step);
      }
      for (size_t rail = 0; rail < shape_.rails && (updates || scores); rail += 2) {
        chain_.rail_pair(rail, updates_[rail].marginal, updates_[rail + 1].marginal);
      }
      if (scores) store_rails(step);
      if (updates) update_rails(step, hn::Set(d, schedule.rails.step()));
    }
  }

  Site<Floats> symbol_cavity(size_t at, Moments<Floats> marginal) const {
    const Floats d;
    const Site<Floats> own = symbol_sites_[at];
    const Vector whole = hn::Div(hn::Set(d, 1), hn::Max(marginal.variance, hn::Set(d, 1e-9f)));
    return {hn::Max(hn::Sub(whole, own.precision), hn::Set(d, 1e-6f)),
            hn::MulSub(whole, marginal.mean, own.precision_mean)};
  }

  // The site matches the posterior's mean, and its variance within bounds.
  void update_symbol(size_t at, const Site<Floats> (&cavity)[2], Vector step) {
    const Floats d;
    const Vector one = hn::Set(d, 1);
    const auto is_data = hn::Gt(is_data_[at / shape_.stride], hn::Zero(d));
    Vector mean[2], variance[2];
    const Site<Floats> flat{hn::Zero(d), hn::Zero(d)};
    const Vector power = hn::Set(d, kTempering);
    demapper_.observe(DampSite(flat, cavity[0], power), DampSite(flat, cavity[1], power));
    demapper_.moments(mean, variance);
    for (size_t k = 0; k < 2; ++k) {
      const Site<Floats> old = symbol_sites_[at + k];
      const Vector known = cavity[k].precision;
      Vector precision = hn::Sub(hn::Div(one, hn::Max(variance[k], hn::Set(d, 1 / kKnown))), known);
      precision =
          hn::Min(precision, hn::MulAdd(known, hn::Set(d, kMostLead), hn::Set(d, kUnitPower)));
      precision = hn::Max(precision, hn::Mul(hn::Add(known, one), hn::Set(d, 0.01f)));
      const Site<Floats> matched{
          precision, hn::MulSub(hn::Add(precision, known), mean[k], cavity[k].precision_mean)};
      const Site<Floats> damped = DampSite(old, matched, step);
      symbol_sites_.set(at + k,
                        {hn::IfThenElse(is_data, damped.precision, old.precision),
                         hn::IfThenElse(is_data, damped.precision_mean, old.precision_mean)});
    }
  }

  void store_symbol(size_t at, const Site<Floats> (&cavity)[2]) {
    const size_t symbol = at / shape_.stride, t = at % shape_.stride / 2;
    if (symbol < group_->margin || symbol >= group_->margin + p_.segment_length) return;
    Vector mean[2], variance[2];
    demapper_.observe(cavity[0], cavity[1]);
    demapper_.moments(mean, variance);
    demapper_.log_ratios(scratch_);
    for (size_t k = 0; k < 2; ++k) {
      scratch_.set(bits_ + k, mean[k]);
      scratch_.set(bits_ + 2 + k, hn::Div(cavity[k].precision_mean, cavity[k].precision));
    }
    scratch_.set(bits_ + 4, hn::Add(variance[0], variance[1]));
    const Vector product = hn::Mul(cavity[0].precision, cavity[1].precision);
    scratch_.set(bits_ + 5, hn::Div(hn::Add(product, product),
                                    hn::Add(cavity[0].precision, cavity[1].precision)));
    for (size_t lane = 0; lane < lanes_; ++lane) {
      const size_t n = group_->symbol_at(first_ + lane, symbol), to = t * p_.count + n;
      if (n >= p_.count) break;
      const auto value = [&](size_t i) { return scratch_.lanes(i)[lane]; };
      for (size_t bit = 0; bit < bits_; ++bit) out_.llr[to * bits_ + bit] = value(bit);
      out_.mean[to] = {value(bits_), value(bits_ + 1)};
      out_.extrinsic_mean[to] = {value(bits_ + 2), value(bits_ + 3)};
      out_.variance[to] = value(bits_ + 4), out_.extrinsic_precision[to] = value(bits_ + 5);
    }
  }

  // By Fisher's identity, the gradient is E[(precision_mean - precision rail) unknown].
  void store_rails(size_t step) {
    const Floats d;
    const size_t rails = shape_.rails;
    HWY_ALIGN float owns[hn::MaxLanes(d)] = {};
    for (size_t lane = 0; lane < lanes_; ++lane)
      owns[lane] = group_->owns_step(first_ + lane, step);
    const Vector weight = hn::Load(d, owns);
    if (hn::AllTrue(d, hn::Eq(weight, hn::Zero(d)))) return;
    for (size_t rail = 0; rail < rails; rail += 2) {
      Vector scores[2], precisions[2];
      for (size_t k = 0; k < 2; ++k) {
        const auto [precision, precision_mean] = rail_sites_[step * rails + rail + k];
        const auto [mean, variance] = updates_[rail + k].marginal;
        precisions[k] = hn::Mul(precision, weight);
        scores[k] = hn::Mul(hn::NegMulAdd(precision, mean, precision_mean), weight);
        scratch_.set(k, scores[k]);
        scratch_.set(2 + k, hn::NegMulAdd(hn::Mul(precision, precision), variance, precision));
      }
      chain_.add_correlations(rail, scores, precisions, {gradient_.lanes(rail * shape_.width)});
      for (size_t lane = 0; lane < lanes_; ++lane) {
        const size_t at = rail * p_.steps + group_->step_at(first_ + lane, step);
        for (size_t k = 0; k < 2 && owns[lane]; ++k) {
          out_.score[at + k * p_.steps] = scratch_.lanes(k)[lane];
          out_.information[at + k * p_.steps] = scratch_.lanes(2 + k)[lane];
        }
      }
    }
  }

  void store_segment(size_t lane, size_t segment) {
    const size_t rails = shape_.rails, stride = shape_.stride;
    for (size_t rail = 0; out_.gradient && rail < rails; ++rail) {
      float* gradient = out_.gradient + segment * group_->matrix_size();
      for (size_t rank = 0, at = rail * shape_.width + shape_.transient; rank < group_->taps;
           ++rank) {
        for (size_t i = 0; i < stride; ++i) {
          gradient[group_->entry(rail, i / 2, rank) + i % 2] = gradient_.lanes(at++)[lane];
        }
      }
    }
    if (!out_.sites.rails) return;
    for (size_t step = 0; step < group_->steps; ++step) {
      if (!group_->owns_step(segment, step)) continue;
      Stored* sites = out_.sites.rails + group_->step_at(segment, step) * rails;
      for (size_t i = 0; i < rails; ++i) sites[i] = get(rail_sites_, step * rails + i, lane);
    }
    const size_t first = segment * p_.segment_length,
                 count = std::min(p_.segment_length, p_.count - first);
    for (size_t i = 0; i < count * stride; ++i) {
      out_.sites.symbols[first * stride + i] =
          get(symbol_sites_, group_->margin * stride + i, lane);
    }
  }

  const std::vector<std::complex<float>> points_;
  const size_t bits_;
  SoftDemapper demapper_;
  Vectors scratch_;

  EqualizerProblem p_{};
  EqualizerPosterior out_{};
  const SegmentGroup* group_ = nullptr;
  WindowShape shape_{};
  size_t first_ = 0, lanes_ = 0;  // the segment in the first lane, and the lanes in use

  BandedGaussian chain_;
  Aligned<RailUpdate> updates_;                    // of one step
  GaussianSites rail_sites_{0}, symbol_sites_{0};  // (step, rail) and (symbol, transmitter, I or Q)
  Vectors lower_{0}, upper_{0}, phasors_{0}, is_data_{0}, gradient_{0};
};

}  // namespace

Equalizer* NewEqualizer(std::vector<std::complex<float>> points, size_t bits) {
  return new BandedEqualizer(std::move(points), bits);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(NewEqualizer);

std::unique_ptr<Equalizer> make_equalizer(std::vector<std::complex<float>> points, size_t bits) {
  return std::unique_ptr<Equalizer>(HWY_DYNAMIC_DISPATCH(NewEqualizer)(std::move(points), bits));
}

}  // namespace quantest
#endif
