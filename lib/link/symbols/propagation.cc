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

class Propagation {
 public:
  Propagation(const SymbolProblem& problem, const PropagationSchedule& schedule)
      : p_(problem),
        schedule_(schedule),
        rails_(p_.rails()),
        joint_(p_.matrix, rails_, 2 * p_.transmitters),
        demappers_(p_.transmitters, SoftDemapper(p_.points, p_.bits_per_symbol)),
        list_(p_.points, size_t{1} << p_.bits_per_symbol, p_.transmitters, schedule.list_size),
        list_posterior_(p_, schedule.list_size),
        rail_sites_(rails_),
        symbol_sites_(2 * p_.transmitters),
        lower_(rails_),
        upper_(rails_),
        noise_(rails_),
        predicted_(rails_),
        spread_(rails_),
        power_(p_.transmitters),
        bits_(std::max<size_t>(p_.bits_per_symbol, 3)) {}

  // Detects a vector in each lane, from this time on. Spare lanes repeat the last vector.
  void detect(size_t first, const SymbolPosterior& out) {
    const size_t count = std::min(hn::Lanes(Floats()), p_.length - first);
    load_samples(first, count);
    start_symbols(first, count);
    for (int iteration = 1;; ++iteration) {
      update_rails(iteration == 1);
      joint_.set_rail_sites(rail_sites_);
      joint_.solve(symbol_sites_);
      if (iteration == schedule_.iterations) break;
      for (size_t t = 0; t < p_.transmitters; ++t) update_symbol(t);
    }
    for (size_t t = 0; t < p_.transmitters; ++t) store(t, first, count, out);
    for (size_t lane = 0; lane < count && schedule_.list_size; ++lane) {
      list_candidates(lane);
      list_posterior_.refine(list_, first + lane, out);
    }
  }

 private:
  void load_samples(size_t first, size_t count) {
    const Floats d;
    for (size_t antenna = 0, rail = 0; antenna < p_.antennas; ++antenna) {
      for (size_t k = 0; k < p_.rails_per_sample; ++k, ++rail) {
        for (size_t lane = 0; lane < hn::Lanes(d); ++lane) {
          std::tie(lower_.lanes(rail)[lane], upper_.lanes(rail)[lane]) =
              p_.cell(antenna, k, first + std::min(lane, count - 1));
        }
      }
    }
    if (p_.phase) {
      const Vector phase = LoadUpTo(d, p_.phase + first, count);
      joint_.set_phase(hn::Cos(d, phase), hn::Sin(d, phase));
    }
  }

  // Each symbol's first site has the mean and variance of its prior.
  void start_symbols(size_t first, size_t count) {
    const Floats d;
    for (size_t t = 0; t < p_.transmitters; ++t) {
      if (p_.prior_llr) {
        for (size_t lane = 0; lane < hn::Lanes(d); ++lane) {
          const size_t at = t * p_.length + first + std::min(lane, count - 1);
          for (size_t bit = 0; bit < p_.bits_per_symbol; ++bit) {
            bits_.lanes(bit)[lane] = p_.prior_llr[at * p_.bits_per_symbol + bit];
          }
        }
        demappers_[t].set_prior(bits_);
      }
      Vector mean[2], variance[2];
      demappers_[t].observe(hn::Zero(d), hn::Zero(d), hn::Zero(d), hn::Zero(d));
      moments(t, mean, variance);
      for (size_t k = 0; k < 2; ++k) {
        const Vector precision = hn::Div(hn::Set(d, 1), hn::Max(variance[k], hn::Set(d, kCertain)));
        symbol_sites_.precision.set(2 * t + k, precision);
        symbol_sites_.pull.set(2 * t + k, hn::Mul(precision, mean[k]));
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
    const Vector one = hn::Set(d, 1);
    for (size_t rail = 0; rail < rails_; ++rail) {
      Vector noise = hn::Set(d, p_.noise_variance[rail]);
      for (size_t t = 0; t < p_.transmitters; ++t) {
        const float variance = p_.channel_variance[rail * p_.transmitters + t];
        noise = hn::MulAdd(hn::Set(d, variance), power_[t], noise);
      }
      noise_.set(rail, noise);
      if (is_first || !p_.cells) {  // an unquantized sample is a Gaussian site already
        const Vector precision = p_.cells ? hn::Zero(d) : hn::Div(one, noise);
        rail_sites_.precision.set(rail, precision);
        rail_sites_.pull.set(rail, p_.cells ? precision : hn::Mul(precision, lower_[rail]));
      }
    }
    if (!p_.cells) return;
    if (is_first) joint_.set_rail_sites(rail_sites_);
    joint_.solve(symbol_sites_);
    joint_.predict(predicted_, spread_);
    for (size_t rail = 0; rail < rails_; ++rail) match_cell(rail);
  }

  HWY_INLINE void match_cell(size_t rail) {
    const Floats d;
    const Moments<Floats> marginal{predicted_[rail], hn::Max(spread_[rail], hn::Zero(d))};
    rail_sites_.set(rail, UpdateCellSite(d, marginal, rail_sites_[rail], lower_[rail], upper_[rail],
                                         noise_[rail]));
  }

  void observe(size_t t, Vector (&precision)[2], Vector (&pull)[2]) {
    for (size_t k = 0; k < 2; ++k) joint_.symbol_cavity(2 * t + k, precision[k], pull[k]);
    demappers_[t].observe(precision[0], precision[1], pull[0], pull[1]);
  }

  void update_symbol(size_t t) {
    const Floats d;
    const Vector step = hn::Set(d, schedule_.step), certain = hn::Set(d, kCertain);
    Vector precision[2], pull[2], mean[2], variance[2];
    observe(t, precision, pull);
    moments(t, mean, variance);
    for (size_t k = 0, i = 2 * t; k < 2; ++k, ++i) {
      // A site's precision is held within bounds, and its pull still matches the mean. Above them
      // an early wrong decision could not be undone; below, the joint would have no inverse.
      const Vector old = symbol_sites_.precision[i];
      const Vector most = hn::Mul(precision[k], hn::Set(d, schedule_.firmness));
      const Vector least = hn::MulAdd(precision[k], hn::Set(d, 0.01f), hn::Set(d, 0.01f));
      Vector site = hn::Sub(hn::Div(hn::Set(d, 1), hn::Max(variance[k], certain)), precision[k]);
      site = hn::Max(hn::Min(site, hn::Max(most, old)), least);
      const Vector site_pull = hn::MulSub(hn::Add(site, precision[k]), mean[k], pull[k]);
      const Vector old_pull = symbol_sites_.pull[i];
      symbol_sites_.precision.set(i, hn::MulAdd(step, hn::Sub(site, old), old));
      symbol_sites_.pull.set(i, hn::MulAdd(step, hn::Sub(site_pull, old_pull), old_pull));
    }
  }

  void store(size_t t, size_t first, size_t count, const SymbolPosterior& out) {
    Vector precision[2], pull[2], mean[2], variance[2];
    observe(t, precision, pull);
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
    const size_t dims = 2 * p_.transmitters, points = size_t{1} << p_.bits_per_symbol;
    for (size_t i = 0; i < dims; ++i) {
      for (size_t at = i * dims; at <= i * dims + i; ++at) {
        list_.precision[at] = joint_.gram().lanes(at)[lane];
      }
      list_.mean[i] = joint_.mean().lanes(i)[lane];
      list_.site_precision[i] = symbol_sites_.precision.lanes(i)[lane];
      list_.site_mean[i] = symbol_sites_.pull.lanes(i)[lane] / list_.site_precision[i];
      list_.precision[i * dims + i] += list_.site_precision[i];
    }
    for (size_t t = 0; t < p_.transmitters && p_.prior_llr; ++t) {
      for (size_t label = 0; label < points; ++label) {
        list_.log_prior[t * points + label] = demappers_[t].log_prior().lanes(label)[lane];
      }
    }
    list_.search();
  }

  const SymbolProblem& p_;
  const PropagationSchedule schedule_;
  const size_t rails_;
  JointGaussian joint_;
  std::vector<SoftDemapper> demappers_;  // one for each transmitter
  CandidateList list_;
  ListPosterior list_posterior_;
  UniformDraws draws_;
  GaussianSites rail_sites_, symbol_sites_;
  Vectors lower_, upper_, noise_, predicted_, spread_;  // for each rail
  Vectors power_;                                       // E|x|^2 of each transmitter
  Vectors bits_;                                        // scratch
};

}  // namespace

void PropagateSymbols(const SymbolProblem& problem, const PropagationSchedule& schedule,
                      const SymbolPosterior& posterior) {
  Propagation propagation(problem, schedule);
  for (size_t first = 0; first < problem.length; first += hn::Lanes(Floats())) {
    propagation.detect(first, posterior);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(PropagateSymbols);

void propagate_symbols(const SymbolProblem& problem, const PropagationSchedule& schedule,
                       const SymbolPosterior& posterior) {
  HWY_DYNAMIC_DISPATCH(PropagateSymbols)(problem, schedule, posterior);
}

}  // namespace quantest
#endif
