// Several satellites on an array, through the epochs in which nothing is searched for.
#pragma once

#include <gnuradio/quantest/gnss/array/path_tracker.h>

namespace quantest {

using FollowedSatellite = std::pair<PathTracker*, PathFitter*>;
using SatelliteEpochs = std::vector<std::optional<PathEpoch>>;  // one for each satellite

// Steps and advances each tracker through the samples, which start at `first`, in epochs of
// `length`. It stops after an epoch that loses a satellite, so that the caller can seek it.
std::vector<SatelliteEpochs> follow_satellites(const std::vector<FollowedSatellite>& satellites,
                                               const ArraySamples& samples, int64_t first,
                                               size_t length, double dll_bandwidth_hz);

}  // namespace quantest
