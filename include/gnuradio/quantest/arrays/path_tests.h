// The tests that say whether to believe a fit of some paths. All need the fit's `beams`.
#pragma once

#include <gnuradio/quantest/arrays/path_fit.h>

namespace quantest {

constexpr double kApartChips = 0.15;  // paths this far apart count as two, however noisy
// A weaker path, against the strongest, is as likely an error in the gains or in the filter's
// shape.
constexpr double kLeastPowerShare = 0.02;
constexpr double kMinExplainedShare = 0.85;  // real antennas' patterns may leave the rest
constexpr double kLobeOdds = 20;             // by which a direction must beat the best other lobe

// The Wald statistic g' C^-1 g / 2 of a path's gain g with covariance C. That is the log-likelihood
// lost without the path, and about its post-correlation SNR.
double path_llr(const PathFit& fit, size_t path);

size_t earliest_path(const PathFit& fit);

// Whether a path has more than this share of the strongest one's power.
bool exceeds_share(const PathFit& fit, size_t path, double share);

// Whether a stronger path has the same delay and Doppler shift. The two are then one waveform with
// an odd pattern across the antennas, which is just what wrong gains or swapped cables give.
bool is_coincident(const PathFit& fit, size_t path);

bool has_ambiguous_direction(const PathFit& fit, size_t path);

// Whether the phase clearly runs across the array faster than any wave's can.
bool is_beyond_horizon(double cosines_length, double variance);
bool has_impossible_direction(const PathFit& fit);

struct Misfit {
  double explained_share;  // of the signal's power
  bool is_poor;
  double inflation;  // of the variance of gains and directions, if what is left counts as noise
};

// A chi-square goodness-of-fit test of the strongest path's spatial signature. If the model holds,
// sum_m |residual_m|^2 over the M antennas has a gamma distribution of shape M - 1 - axes / 2: the
// fit takes one complex gain and one real cosine for each axis.
Misfit misfit(const PathFit& fit, const Signature& signature);

}  // namespace quantest
