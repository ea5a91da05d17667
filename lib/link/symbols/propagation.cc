// Expectation propagation (Minka, 2001) for MIMO symbols behind an ADC. Each rail's cell and each
// symbol's constellation is replaced by a Gaussian site. In turn, a site is chosen so that, with
// all the others (its cavity), it gives the same mean and variance as the true factor would.
#include <gnuradio/quantest/link/symbol_detection.h>

#include <tuple>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/symbols/propagation.cc"
#include <hwy/foreach_target.h>

#include "link/symbols/joint_gaussian-inl.h"
#include "link/symbols/list_posterior-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

constexpr float kCertain = 1e-6f;  // the least variance of a symbol of unit power

class Propagation : public SymbolDetector {
 public:
  Propagation(const SymbolShape& shape, const PropagationSchedule& schedule)
      : SymbolDetector(shape),
        schedule_(schedule),
        rails_(p_.rails),
        joint_(rails_, 2 * p_.streams()),
        demappers_(p_.transmitters, SoftDemapper(p_.points.data(), p_.bits_per_symbol)),
        list_(p_.points.data(), p_.points.size(), p_.transmitters, schedule.list_size),
        list_posterior_(p_, schedule.list_size),
        rail_sites_(rails_),
        symbol_sites_(2 * p_.streams()),
        lower_(rails_),
        upper_(rails_),
        noise_(rails_),
        predicted_(rails_),
        predicted_variance_(rails_),
        power_(p_.transmitters),
        bits_(std::max<size_t>(p_.bits_per_symbol, 3)) {
    // An interferer's prior is a Gaussian site already, with half of its unit power on each rail.
    for (size_t i = 2 * p_.transmitters; i < 2 * p_.streams(); ++i) {
      symbol_sites_.set(i, {hn::Set(Floats(), 2), hn::Zero(Floats())});
    }
  }

  void detect(const SymbolPosterior& out) override {
    joint_.set_matrix(p_.matrix);
    has_adc_ = p_.most_cells() > 0;
    draws_ = {};
    list_posterior_.restart_draws();
    for (size_t first = 0; first < p_.length; first += hn::Lanes(Floats()))
      detect_vectors(first, out);
  }

 private:
  // Detects a vector in each lane, from this time on. Spare lanes repeat the last vector.
  void detect_vectors(size_t first, const SymbolPosterior& out) {
    const size_t count = std::min(hn::Lanes(Floats()), p_.length - first);
    load_samples(first, count);
    start_symbols(first, count);
    propagate(schedule_.sweeps, [&](int sweep) HWY_ATTR {
      for (size_t t = 0; sweep > 1 && t < p_.transmitters; ++t) update_symbol(t);
      update_rails(sweep == 1);
      joint_.set_rail_sites(rail_sites_);
      joint_.solve(symbol_sites_);
      return kSweepUnsettled;  // a lane's result must not depend on its neighbours
    });
    for (size_t t = 0; t < p_.transmitters; ++t) store(t, first, count, out);
    for (size_t lane = 0; lane < count && schedule_.list_size; ++lane) {
      list_candidates(lane);
      list_posterior_.refine(list_, first + lane, out);
    }
  }

  void load_samples(size_t first, size_t count) {
    const Floats d;
    for (size_t rail = 0; rail < rails_; ++rail) {
      for (size_t lane = 0; lane < hn::Lanes(d); ++lane) {
        std::tie(lower_.lanes(rail)[lane], upper_.lanes(rail)[lane]) =
            p_.cell(rail, first + std::min(lane, count - 1));
      }
    }
    Vector cosine = hn::Zero(d), sine = cosine;
    for (size_t t = 0; p_.phase && t < p_.transmitters; ++t) {
      if (t < p_.carriers) {
        const Vector phase = LoadUpTo(d, p_.phase_of(t) + first, count);
        cosine = hn::Cos(d, phase), sine = hn::Sin(d, phase);
      }
      joint_.set_phase(t, cosine, sine);
    }
  }

  // Each symbol's first site has the mean and variance of its prior.
  void start_symbols(size_t first, size_t count) {
    const Floats d;
    for (size_t t = 0; t < p_.transmitters; ++t) {
      for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
        bits_.set(bit, hn::Zero(d));
        for (size_t lane = 0; p_.prior_llr && lane < hn::Lanes(d); ++lane) {
          const size_t at = t * p_.length + first + std::min(lane, count - 1);
          bits_.lanes(bit)[lane] = p_.prior_llr[at * p_.bits_per_symbol + bit];
        }
      }
      if (p_.prior_llr || first == 0) demappers_[t].set_prior(bits_);
      Vector mean[2], variance[2];
      demappers_[t].observe({hn::Zero(d), hn::Zero(d)}, {hn::Zero(d), hn::Zero(d)});
      moments(t, mean, variance);
      for (size_t k = 0; k < 2; ++k) {
        const Vector precision = hn::Div(hn::Set(d, 1), hn::Max(variance[k], hn::Set(d, kCertain)));
        symbol_sites_.set(2 * t + k, {precision, hn::Mul(precision, mean[k])});
      }
    }
  }

  void moments(size_t t, Vector (&mean)[2], Vector (&variance)[2]) {
    demappers_[t].moments(mean, variance);
    power_.set(t, hn::Add(hn::MulAdd(mean[0], mean[0], variance[0]),
                          hn::MulAdd(mean[1], mean[1], variance[1])));
  }

  void update_rails(bool is_first) {
    const Floats d;
    for (size_t rail = 0; rail < rails_; ++rail) {
      Vector noise = hn::Set(d, p_.noise_variance[rail]);
      for (size_t t = 0; t < p_.transmitters; ++t) {
        const float variance = p_.channel_variance[rail * p_.transmitters + t];
        noise = hn::MulAdd(hn::Set(d, variance), power_[t], noise);
      }
      noise_.set(rail, noise);
      if (!p_.is_quantized(rail)) {  // an unquantized sample is a Gaussian site already
        const Vector precision = hn::Div(hn::Set(d, 1), noise);
        rail_sites_.set(rail, {precision, hn::Mul(precision, lower_[rail])});
      } else if (is_first) {
        rail_sites_.set(rail, {hn::Zero(d), hn::Zero(d)});
      }
    }
    if (!has_adc_) return;
    if (is_first) joint_.set_rail_sites(rail_sites_);
    joint_.solve(symbol_sites_);
    joint_.predict(predicted_, predicted_variance_);
    for (size_t rail = 0; rail < rails_; ++rail) {
      if (!p_.is_quantized(rail)) continue;
      const Moments<Floats> marginal{predicted_[rail],
                                     hn::Max(predicted_variance_[rail], hn::Zero(d))};
      rail_sites_.set(rail, UpdateCellSite(d, marginal, rail_sites_[rail], lower_[rail],
                                           upper_[rail], noise_[rail]));
    }
  }

  void update_symbol(size_t t) {
    const Floats d;
    const Vector step = hn::Set(d, schedule_.damping.step()), certain = hn::Set(d, kCertain);
    const Site<Floats> cavity[2] = {joint_.symbol_cavity(2 * t), joint_.symbol_cavity(2 * t + 1)};
    Vector mean[2], variance[2];
    demappers_[t].observe(cavity[0], cavity[1]);
    moments(t, mean, variance);
    for (size_t k = 0, i = 2 * t; k < 2; ++k, ++i) {
      // A site still matches the mean, but its precision is bounded. Above its cavity's, an early
      // wrong decision could not be undone; near zero, the joint would have no inverse.
      const Vector known = cavity[k].precision, most = hn::Max(known, symbol_sites_.precision[i]);
      const Vector least = hn::MulAdd(known, hn::Set(d, 0.01f), hn::Set(d, 0.01f));
      Vector precision = hn::Sub(hn::Div(hn::Set(d, 1), hn::Max(variance[k], certain)), known);
      precision = hn::Max(hn::Min(precision, most), least);
      const Site<Floats> matched{
          precision, hn::MulSub(hn::Add(precision, known), mean[k], cavity[k].precision_mean)};
      symbol_sites_.set(i, DampSite(symbol_sites_[i], matched, step));
    }
  }

  void store(size_t t, size_t first, size_t count, const SymbolPosterior& out) {
    Vector mean[2], variance[2];
    demappers_[t].observe(joint_.symbol_cavity(2 * t), joint_.symbol_cavity(2 * t + 1));
    demappers_[t].log_ratios(bits_);
    const size_t start = t * p_.length + first;
    for (size_t lane = 0; lane < count; ++lane) {
      for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
        out.llr[(start + lane) * p_.bits_per_symbol + bit] = bits_.lanes(bit)[lane];
      }
    }
    demappers_[t].moments(mean, variance);
    StoreUpTo(hn::Add(variance[0], variance[1]), Floats(), out.variance + start, count);
    for (size_t k = 0; k < 2; ++k) bits_.set(k, mean[k]);
    for (size_t lane = 0; lane < count; ++lane) {
      out.mean[start + lane] = {bits_.lanes(0)[lane], bits_.lanes(1)[lane]};
    }
    for (size_t at = start; out.draw && at < start + count; ++at) {
      out.draw[at] = draw_by_bits(out.llr + at * p_.bits_per_symbol);
    }
  }

  // Takes the bits as independent. The list's draw replaces this one, where there is a list.
  std::complex<float> draw_by_bits(const float* llr) {
    size_t label = 0;
    for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
      label = 2 * label + (draws_.next() * (1 + std::exp(-llr[bit])) < 1);
    }
    return p_.points[label];
  }

  void list_candidates(size_t lane) {
    const size_t dims = 2 * p_.transmitters, points = p_.points.size();
    for (size_t i = 0; i < dims; ++i) {
      for (size_t at = i * dims; at <= i * dims + i; ++at) {
        list_.precision[at] = joint_.gram().lanes(at)[lane];
      }
      list_.mean[i] = joint_.mean().lanes(i)[lane];
      list_.site_precision[i] = symbol_sites_.precision.lanes(i)[lane];
      list_.site_mean[i] = symbol_sites_.precision_mean.lanes(i)[lane] / list_.site_precision[i];
      list_.precision[i * dims + i] += list_.site_precision[i];
    }
    for (size_t t = 0; t < p_.transmitters && (p_.prior_llr || lane == 0); ++t) {
      for (size_t label = 0; label < points; ++label) {
        list_.log_prior[t * points + label] = demappers_[t].log_prior().lanes(label)[lane];
      }
    }
    list_.search();
  }

  const SymbolProblem& p_ = problem;
  const PropagationSchedule schedule_;
  const size_t rails_;
  bool has_adc_ = false;
  JointGaussian joint_;
  std::vector<SoftDemapper> demappers_;  // one for each transmitter
  CandidateList list_;
  ListPosterior list_posterior_;
  UniformDraws draws_;
  GaussianSites rail_sites_, symbol_sites_;
  Vectors lower_, upper_, noise_, predicted_, predicted_variance_;  // for each rail
  Vectors power_;                                                   // E|x|^2 of each transmitter
  Vectors bits_;                                                    // scratch
};

}  // namespace

SymbolDetector* NewPropagation(const SymbolShape& shape, const PropagationSchedule& schedule) {
  return new Propagation(shape, schedule);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(NewPropagation);

std::unique_ptr<SymbolDetector> make_propagation(const SymbolShape& shape,
                                                 const PropagationSchedule& schedule) {
  return std::unique_ptr<SymbolDetector>(HWY_DYNAMIC_DISPATCH(NewPropagation)(shape, schedule));
}

}  // namespace quantest
#endif
