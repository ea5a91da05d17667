#include <gnuradio/quantest/gnss/array/epoch_loop.h>

namespace quantest {

std::vector<SatelliteEpochs> follow_satellites(const std::vector<FollowedSatellite>& satellites,
                                               const ArraySamples& samples, int64_t first,
                                               size_t length, double dll_bandwidth_hz) {
  std::vector<SatelliteEpochs> epochs;
  bool has_lost = false;
  for (size_t at = 0; at + length <= samples.count && !has_lost; at += length) {
    const ArraySamples epoch = samples.part(at, length);
    SatelliteEpochs& results = epochs.emplace_back();
    for (const auto& [tracker, fitter] : satellites) {
      const auto fit_from = [&, fitter = fitter](const std::vector<double>& start) {
        return std::make_shared<PathFit>(fitter->fit(epoch, start));
      };
      results.push_back(tracker->step(fit_from, first + at, dll_bandwidth_hz));
      tracker->advance(length);
      has_lost |= !tracker->paths();
    }
  }
  return epochs;
}

}  // namespace quantest
