#include <gnuradio/quantest/gnss/array/epoch_loop.h>
#include <pybind11/stl.h>

#include "arrays/samples.h"

namespace quantest::bindings {
namespace {

PathTracker make_path_tracker(const CodeTiming& timing, std::vector<double> spreads,
                              double isolation) {
  require(timing.sample_rate > 0 && timing.chip_rate_hz > 0 && timing.code_length > 0 &&
              timing.periods_per_bit > 0,
          "the rates, the code's length and the periods in a bit must be positive");
  return {timing, std::move(spreads), isolation};
}

const PathFit& checked(const PathTracker& tracker, const PathFit& fit) {
  require(fit.each == tracker.parameters(), "the fit is for another array");
  return fit;
}

const PathTracker::Others& checked(const PathTracker& tracker, const PathTracker::Others& others) {
  for (const PathTracker* other : others) {
    require(other && other->parameters() == tracker.parameters(), "the arrays must be the same");
  }
  return others;
}

// `fitter` takes a start, (path, parameter), and returns a PathFit.
std::optional<PathEpoch> step_paths(PathTracker& tracker, py::function fitter, int64_t first,
                                    double dll_bandwidth_hz) {
  const auto fit_from = [&](const std::vector<double>& start) {
    const std::vector<size_t> shape{start.size() / tracker.parameters(), tracker.parameters()};
    auto fit = fitter(py::array_t<double>(shape, start.data())).cast<std::shared_ptr<PathFit>>();
    require(fit && checked(tracker, *fit).paths() == shape[0], "the fit must keep every path");
    return fit;
  };
  return tracker.step(fit_from, first, dll_bandwidth_hz);
}

std::vector<SatelliteEpochs> follow(const std::vector<FollowedSatellite>& satellites,
                                    const Samples& samples, int64_t first, size_t length,
                                    double dll_bandwidth_hz) {
  require(length > 0, "an epoch must not be empty");
  for (const auto& [tracker, fitter] : satellites) {
    require(tracker && fitter && tracker->parameters() == kDirection + fitter->response.axes,
            "each satellite needs a tracker and a fitter for the same array");
    check_antennas(*fitter, samples);
  }
  py::gil_scoped_release release;
  return follow_satellites(satellites, samples, first, length, dll_bandwidth_hz);
}

}  // namespace

QUANTEST_BIND(path_tracker, module) {
  using namespace py::literals;
  using Others = PathTracker::Others;
  py::class_<CodeTiming>(module, "CodeTiming")
      .def(py::init<double, double, double, double, double, int>(), "sample_rate"_a, "if_hz"_a,
           "carrier_hz"_a, "chip_rate_hz"_a, "code_length"_a, "periods_per_bit"_a);
  py::class_<DirectPath>(module, "DirectPath")
      .def_readonly("delay_chips", &DirectPath::delay_chips)
      .def_readonly("delay_std_chips", &DirectPath::delay_std_chips)
      .def_readonly("doppler_hz", &DirectPath::doppler_hz)
      .def_readonly("doppler_std_hz", &DirectPath::doppler_std_hz)
      .def_readonly("cn0_dbhz", &DirectPath::cn0_dbhz);
  py::class_<BitMeasurement>(module, "BitMeasurement")
      .def_readonly("sample", &BitMeasurement::sample)
      .def_readonly("carrier_cycles", &BitMeasurement::carrier_cycles)
      .def_readonly("carrier_std_cycles", &BitMeasurement::carrier_std_cycles)
      .def_readonly("bit", &BitMeasurement::bit)
      .def_readonly("lock_s", &BitMeasurement::lock_s);
  py::class_<PathEpoch>(module, "PathEpoch")
      .def_readonly("paths", &PathEpoch::paths)
      .def_readonly("cosines", &PathEpoch::cosines)
      .def_readonly("ambiguous", &PathEpoch::ambiguous)
      .def_readonly("poor_fit", &PathEpoch::poor_fit)
      .def_readonly("direct", &PathEpoch::direct)
      .def_readonly("measurements", &PathEpoch::measurements)
      .def_readonly("fit", &PathEpoch::fit);
  py::class_<PathTracker>(module, "PathTracker")
      .def(py::init(&make_path_tracker), "timing"_a, "spreads"_a, "isolation"_a)
      .def(
          "start", [](PathTracker& self, const PathFit& fit) { self.start(checked(self, fit)); },
          "fit"_a)
      .def(
          "add",
          [](PathTracker& self, const PathFit& fit, const PathFit& larger, const Others& others) {
            self.add(checked(self, fit), checked(self, larger), checked(self, others));
          },
          "fit"_a, "larger"_a, "others"_a)
      .def(
          "drop_cross_correlations",
          [](PathTracker& self, const Others& others) {
            self.drop_cross_correlations(checked(self, others));
          },
          "others"_a)
      .def("step", step_paths, "fitter"_a, "first"_a, "dll_bandwidth_hz"_a)
      .def("advance", &PathTracker::advance, "count"_a)
      .def("is_search_due", &PathTracker::is_search_due)
      .def("reset_backoff", &PathTracker::reset_backoff)
      .def_property_readonly("paths", &PathTracker::paths)
      .def_property_readonly("doppler_hz", &PathTracker::doppler_hz);
  module.def("follow_satellites", follow, "satellites"_a, "samples"_a, "first"_a, "length"_a,
             "dll_bandwidth_hz"_a);
}

}  // namespace quantest::bindings
