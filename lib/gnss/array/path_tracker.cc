#include <gnuradio/quantest/gnss/array/path_tracker.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

// Rates at which noise, at a track's own delay and direction, keeps the lock or one path alive.
const double kLockLlr = -std::log(6e-6), kPathLlr = -std::log(6.7e-3);
constexpr double kFadedShare = 0.2;  // of a path's usual log-likelihood
constexpr int kMissesToDrop = 4;
constexpr double kMaxJumpChips = 0.6, kMaxJumpRadians = 1.3;
constexpr double kFllBandwidthHz = 12.5;
constexpr double kSmoothingGain = 0.25;  // for directions and strengths
constexpr int kEpochsKept = 10;          // of the loops' memory, when a new path shows their bias
constexpr double kPoolMemory = 0.85;
constexpr int kBackoffAfter = 6, kBackoffInterval = 10;  // in refreshes
// Real antennas always leave some misfit, so only a growth by this factor is news.
constexpr double kMisfitGrowth = 2, kMisfitForgetting = 0.05;

template <typename Items, typename Condition>
void erase_where(Items& items, size_t from, Condition condition) {
  items.erase(std::remove_if(items.begin() + from, items.end(), condition), items.end());
}

// Paths whose filtered delays lie well apart are two, whatever one epoch says.
template <typename Tracks>
bool are_apart(const Tracks& tracks) {
  for (size_t k = 0; k < tracks.size(); ++k) {
    for (size_t l = 0; l < k; ++l) {
      if (std::abs(tracks[k]->state[kDelay] - tracks[l]->state[kDelay]) <= kApartChips)
        return false;
    }
  }
  return true;
}

double wrap(double value, double period) {
  const double wrapped = value - period * std::floor(value / period);
  return wrapped < period ? wrapped : 0;  // a tiny negative value rounds up
}

}  // namespace

PathTracker::PathTracker(const CodeTiming& timing, std::vector<double> spreads, double isolation)
    : timing_(timing), spreads_(std::move(spreads)), isolation_(isolation), measurements_(timing) {}

void PathTracker::start(const PathFit& fit) {
  tracks_.clear();
  for (size_t path = 0; path < fit.paths(); ++path) tracks_.push_back(new_track(fit, path));
  doppler_hz_ = fit.row(0)[kDoppler];
  last_pooled_.reset();
}

void PathTracker::add(const PathFit& fit, const PathFit& larger, const Others& others) {
  std::vector<std::pair<double, size_t>> distances;  // from the nearest known path, as a phase
  for (size_t path = 0; path < larger.paths(); ++path) {
    double least = INFINITY;
    for (size_t known = 0; known < fit.paths(); ++known) {
      const double *a = larger.row(path), *b = fit.row(known);
      least = std::min(least, std::hypot(M_PI * (a[kDelay] - b[kDelay]), phase_distance(a, b)));
    }
    distances.emplace_back(least, path);
  }
  std::sort(distances.rbegin(), distances.rend());
  distances.resize(larger.paths() > fit.paths() ? larger.paths() - fit.paths() : 1);
  for (const auto& [distance, path] : distances) {
    Track track = new_track(larger, path);
    if (is_cross_correlation(track, others)) continue;
    tracks_.push_back(std::move(track));
    reset_backoff();
  }
  sort_tracks();
}

void PathTracker::drop_cross_correlations(const Others& others) {
  if (tracks_.empty()) return;
  sort_tracks();
  erase_where(tracks_, 1, [&](const Track& track) { return is_cross_correlation(track, others); });
}

std::optional<PathEpoch> PathTracker::step(const Fitter& fitter, int64_t first,
                                           double dll_bandwidth_hz) {
  Seen seen;
  for (Track& track : tracks_) seen.push_back(&track);
  const std::shared_ptr<PathFit> fit = fit_detected_paths(fitter, seen);
  for (Track& track : tracks_) ++track.misses;
  if (seen.size() < tracks_.size()) reset_backoff();
  std::optional<PathEpoch> epoch;
  if (fit) {
    filter(*fit, seen, dll_bandwidth_hz);
    pool_residuals(fit);
    epoch = report(*fit, seen, first);
    epoch->fit = fit;
  }
  erase_where(tracks_, 0, [](const Track& t) { return !t.epochs || t.misses >= kMissesToDrop; });
  return epoch;
}

void PathTracker::advance(size_t count) {
  if (tracks_.empty()) return;
  const double delay = tracks_[0].state[kDelay];
  const double chips = count * timing_.chip_rate_hz / timing_.sample_rate;
  const double shift = wrap(delay - chips, timing_.period_chips(doppler_hz_)) - delay;
  for (Track& track : tracks_) track.state[kDelay] += shift;
}

bool PathTracker::is_search_due() {
  const Misfit pooled = last_pooled_ ? misfit(*last_pooled_, pool_) : Misfit{1, false, 1};
  pool_fits_poorly_ = pooled.is_poor;
  const bool is_news = !last_pooled_ || pooled.is_poor || pooled.inflation > usual_inflation_;
  const double tolerated = pooled.inflation > 1 ? kMisfitGrowth * pooled.inflation : 1;
  usual_inflation_ += (is_news ? 1 : kMisfitForgetting) * (tolerated - usual_inflation_);
  // News earns two searches. If they find a path, that resets the backoff.
  stable_refreshes_ =
      is_news ? std::min(stable_refreshes_, kBackoffAfter - 2) : stable_refreshes_ + 1;
  if (stable_refreshes_ == kBackoffAfter + kBackoffInterval) stable_refreshes_ = kBackoffAfter;
  return stable_refreshes_ < kBackoffAfter || stable_refreshes_ % kBackoffInterval == 0;
}

void PathTracker::reset_backoff() {
  stable_refreshes_ = 0, usual_inflation_ = 1;
}

PathTracker::Track PathTracker::new_track(const PathFit& fit, size_t path) {
  const double* row = fit.row(path);
  return {++last_id_, {row, row + fit.each}, fit.beams.at(path), path_llr(fit, path)};
}

void PathTracker::sort_tracks() {
  std::stable_sort(tracks_.begin(), tracks_.end(),
                   [](const Track& a, const Track& b) { return a.mean_llr > b.mean_llr; });
}

// Drops the weakest path that is not detected from `seen`, until all are.
std::shared_ptr<PathFit> PathTracker::fit_detected_paths(const Fitter& fitter, Seen& seen) const {
  while (!seen.empty()) {
    std::vector<double> start;
    for (const Track* track : seen)
      start.insert(start.end(), track->state.begin(), track->state.end());
    std::shared_ptr<PathFit> fit = fitter(start);
    for (size_t k = fit->beams.size(); k < seen.size(); ++k) fit->beams.push_back(seen[k]->beam);
    std::optional<size_t> absent;
    double most = 0;
    for (size_t path = 0; path < seen.size(); ++path) {
      if (!is_detected(*fit, seen, path)) absent = path;
      most = std::max(most, path_llr(*fit, path));
    }
    if (!absent && fit->converged && most > kLockLlr) return fit;
    seen.erase(seen.begin() + absent.value_or(seen.size() - 1));
  }
  return nullptr;
}

bool PathTracker::is_detected(const PathFit& fit, const Seen& seen, size_t path) const {
  const Track& track = *seen[path];
  return path_llr(fit, path) > std::max(kPathLlr, kFadedShare * track.mean_llr) &&
         std::abs(fit.row(path)[kDelay] - track.state[kDelay]) < kMaxJumpChips &&
         phase_distance(fit.row(path), track.state.data()) < kMaxJumpRadians &&
         exceeds_share(fit, path, kLeastPowerShare) &&
         (are_apart(seen) || !is_coincident(fit, path));
}

void PathTracker::filter(const PathFit& fit, const Seen& seen, double dll_bandwidth_hz) {
  const double span_s = fit.signal.bounds.back() / timing_.sample_rate;
  const auto settled = [&](double bandwidth_hz) {
    return 2 / (1 + 1 / (2 * bandwidth_hz * span_s));
  };
  const bool has_new = std::any_of(seen.begin(), seen.end(), [](Track* t) { return !t->epochs; });
  for (size_t path = 0; path < seen.size(); ++path) {
    Track& track = *seen[path];
    // The count stops where 1 / n is below every settled gain.
    track.epochs = std::min(track.epochs, has_new ? kEpochsKept : 1 << 20) + 1;
    track.misses = 0, track.beam = fit.beams[path];
    const auto gain = [&](double least) { return std::clamp(least, 1.0 / track.epochs, 1.0); };
    const auto update = [&](size_t p, double k, double noise_factor, double& variance) {
      const size_t at = path * fit.each + p;
      track.state[p] += k * (fit.parameters[at] - track.state[p]);
      variance = (1 - k) * (1 - k) * variance + k * k * noise_factor * std::abs(fit.white(at, at));
    };
    update(kDelay, gain(settled(dll_bandwidth_hz)), track.beam.delay_noise_factor,
           track.delay_variance);
    update(kDoppler, gain(settled(kFllBandwidthHz)), track.beam.gain_noise_factor,
           track.doppler_variance);
    const double smoothing = gain(kSmoothingGain);
    for (size_t p = kDirection; p < fit.each; ++p) {
      track.state[p] += smoothing * (fit.row(path)[p] - track.state[p]);
    }
    track.mean_llr += smoothing * (path_llr(fit, path) - track.mean_llr);
  }
  doppler_hz_ = seen[0]->state[kDoppler];
}

// The weights keep the noise at its level.
void PathTracker::pool_residuals(const std::shared_ptr<PathFit>& fit) {
  const double memory = last_pooled_ ? kPoolMemory : 0;
  const auto weight = std::polar(std::sqrt(1 - memory * memory), -std::arg(fit->gain(0)));
  const auto blend = [&](auto& pooled, const auto& latest) {
    pooled.resize(latest.size());
    for (size_t m = 0; m < latest.size(); ++m) pooled[m] = memory * pooled[m] + weight * latest[m];
  };
  blend(pool_.explained, fit->signature.explained);
  blend(pool_.residual, fit->signature.residual);
  last_pooled_ = fit;
}

PathEpoch PathTracker::report(const PathFit& fit, const Seen& seen, int64_t first) {
  const size_t earliest = earliest_path(fit);
  const Track* direct = seen[earliest];
  for (const Track& track : tracks_) {
    const bool stays = track.epochs && track.misses < kMissesToDrop;
    if (stays && track.state[kDelay] < direct->state[kDelay]) direct = &track;
  }
  // If it is not the earliest, it has faded, or noise has put a reflection before it.
  const bool is_seen = direct == seen[earliest];
  bool ambiguous = !is_seen || has_ambiguous_direction(fit, earliest);
  for (size_t path = 1; path < seen.size() && !are_apart(seen); ++path) {
    ambiguous |= is_coincident(fit, path);
  }
  const bool poor_fit =
      pool_fits_poorly_ || misfit(fit, fit.signature).is_poor || has_impossible_direction(fit);

  const double snr = std::max(direct->mean_llr, 1.0);
  const DirectPath path{direct->state[kDelay],
                        std::sqrt(direct->delay_variance),
                        direct->state[kDoppler],
                        std::sqrt(direct->doppler_variance),
                        std::arg(fit.gain(earliest)) / (2 * M_PI),
                        1 / std::sqrt(2 * snr) / (2 * M_PI),
                        10 * std::log10(snr * timing_.sample_rate / fit.signal.bounds.back())};
  const double* row = fit.row(earliest);
  PathEpoch epoch{seen.size(), ambiguous, poor_fit, {row + kDirection, row + fit.each},
                  path,        {},        {}};
  epoch.direct.delay_chips = wrap(path.delay_chips, timing_.code_length);
  if (is_seen) {
    if (direct->id != direct_id_) measurements_.lose_lock();
    direct_id_ = direct->id;
    epoch.measurements = measurements_.add(first, path, fit.signal);
  }
  return epoch;
}

bool PathTracker::is_cross_correlation(const Track& track, const Others& others) const {
  for (const PathTracker* other : others) {
    if (other == this) continue;
    for (const Track& stronger : other->tracks_) {
      if (stronger.mean_llr > isolation_ * track.mean_llr &&
          phase_distance(stronger.state.data(), track.state.data()) < kMaxJumpRadians) {
        return true;
      }
    }
  }
  return false;
}

// The RMS phase by which two paths' directions differ over the antennas.
double PathTracker::phase_distance(const double* first, const double* second) const {
  double square = 0;
  for (size_t a = 0; a < spreads_.size(); ++a) {
    square += std::pow(spreads_[a] * (first[kDirection + a] - second[kDirection + a]), 2);
  }
  return std::sqrt(square);
}

}  // namespace quantest
