// One satellite's paths on an array, from epoch to epoch.
//
// Each epoch's fit starts from the filtered paths. Its first pass is a DLL's discriminator on the
// beamformed signal, with the other paths taken out. The fitted values then feed first-order loops,
//   x += K (measured - x),  K = max(1 / n, 4 B T / (1 + 2 B T)),
// for the noise bandwidth B, the epoch T and a path's nth epoch. That is the Kalman gain of a
// constant at first, and of a random walk once it has settled.
#pragma once

#include <gnuradio/quantest/arrays/path_tests.h>
#include <gnuradio/quantest/gnss/array/measurement_track.h>

#include <functional>
#include <memory>

namespace quantest {

struct PathEpoch {
  size_t paths;
  bool ambiguous, poor_fit;
  std::vector<double> cosines;               // of the earliest path in this epoch
  DirectPath direct;                         // after the loops
  std::vector<BitMeasurement> measurements;  // of the data bits that have ended
  std::shared_ptr<PathFit> fit;
};

class PathTracker {
 public:
  // Fits the epoch's samples from a start, (path, parameter). It may leave out the beams.
  using Fitter = std::function<std::shared_ptr<PathFit>(const std::vector<double>&)>;
  using Others = std::vector<const PathTracker*>;

  // `spreads` is the RMS phase over the antennas for a unit of each direction cosine. A satellite
  // that is `isolation` times as strong may correlate with this one's code.
  PathTracker(const CodeTiming& timing, std::vector<double> spreads, double isolation);

  // Replaces the tracks by a fit's paths.
  void start(const PathFit& fit);
  // Adds the paths that `larger` has beyond those of `fit`.
  void add(const PathFit& fit, const PathFit& larger, const Others& others);
  // Drops the reflections that come from where a far stronger satellite is.
  void drop_cross_correlations(const Others& others);

  // The epoch that starts at sample `first`, or none if the signal is missing.
  std::optional<PathEpoch> step(const Fitter& fitter, int64_t first, double dll_bandwidth_hz);
  // Moves on by so many samples. The carrier's Doppler shift steers the code.
  void advance(size_t count);

  // Tests the recent epochs' fit, and says whether to measure the noise and seek a new path. That
  // is due only every few times while the paths stay the same and their misfit does not grow.
  bool is_search_due();
  void reset_backoff();

  size_t paths() const { return tracks_.size(); }
  size_t parameters() const { return kDirection + spreads_.size(); }
  double doppler_hz() const { return doppler_hz_; }

 private:
  struct Track {
    size_t id;
    std::vector<double> state;  // the path's parameters, filtered
    BeamStatistics beam;
    double mean_llr, delay_variance = 0, doppler_variance = 0;
    int epochs = 0;  // in which it was seen; a new path is on probation until the first
    int misses = 0;
  };
  using Seen = std::vector<Track*>;

  Track new_track(const PathFit& fit, size_t path);
  void sort_tracks();
  std::shared_ptr<PathFit> fit_detected_paths(const Fitter& fitter, Seen& seen) const;
  bool is_detected(const PathFit& fit, const Seen& seen, size_t path) const;
  void filter(const PathFit& fit, const Seen& seen, double dll_bandwidth_hz);
  void pool_residuals(const std::shared_ptr<PathFit>& fit);
  PathEpoch report(const PathFit& fit, const Seen& seen, int64_t first);
  bool is_cross_correlation(const Track& track, const Others& others) const;
  double phase_distance(const double* first, const double* second) const;

  CodeTiming timing_;
  std::vector<double> spreads_;
  double isolation_, doppler_hz_ = 0;
  std::vector<Track> tracks_;
  size_t last_id_ = 0, direct_id_ = 0;
  MeasurementTrack measurements_;

  // What recent epochs left over, added up to show a misfit that is too faint in one.
  Signature pool_;
  std::shared_ptr<PathFit> last_pooled_;
  bool pool_fits_poorly_ = false;
  double usual_inflation_ = 1;  // the most that is no news
  int stable_refreshes_ = 0;
};

}  // namespace quantest
