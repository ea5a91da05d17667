#include <gnuradio/quantest/arrays/path_tests.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "arrays/samples.h"

namespace quantest::bindings {
namespace {

using Complex = std::complex<double>;
using Shape = std::vector<size_t>;

template <typename T>
py::array_t<T> to_array(const std::vector<T>& values, const Shape& shape) {
  return py::array_t<T>(shape, values.data());
}

template <typename T>
Samples make_samples(In<T> data, In<float> tables, In<double> information, bool holds_signal) {
  require(data.ndim() == 3 && data.size() > 0 && data.shape(2) <= 2,
          "samples must be (antenna, time, rail), not empty, with one or two rails");
  const size_t antennas = data.shape(0), count = data.shape(1), rails = data.shape(2);
  const size_t size = tables.size() / (3 * antennas);
  require(size_t(tables.size()) == 3 * antennas * size && size_t(information.size()) == antennas,
          "each antenna needs three tables and its information");
  ArraySamples view{
      antennas,           count,       rails, count, nullptr, nullptr, tables.data(), size,
      information.data(), holds_signal};
  if constexpr (std::is_integral_v<T>) {
    require(size >= 2 && size <= kMostTableSize && !(size & (size - 1)),
            "a table's size must be 2, 4, ... 65536");
    view.cells = data.data();
  } else {
    require(size == 1, "unquantized samples take two offsets and a scale");
    view.values = data.data();
  }
  return {view, py::make_tuple(data, tables, information)};
}

Samples part(const Samples& samples, size_t first, size_t count) {
  require(count > 0 && count <= samples.count && first <= samples.count - count,
          "a part must lie within the samples");
  return {samples.part(first, count), samples.owners};
}

// `spline` is (part, knot) over one period.
Waveform make_waveform(In<float> spline, double length_chips, double chip_rate_hz,
                       double sample_rate, double if_hz, double carrier_hz, double duty,
                       int periods_per_bit) {
  require(spline.ndim() == 2 && spline.size() > 0 && spline.shape(0) <= 2,
          "a spline must be (part, knot), with one or two parts");
  const size_t knots = spline.shape(1);
  const double per_chip = knots / length_chips;
  require(per_chip >= 1 && per_chip <= 1024 && chip_rate_hz > 0 && sample_rate >= chip_rate_hz,
          "each chip needs 1 to 1024 knots, and a sample");
  require(length_chips * sample_rate / chip_rate_hz < 1 << 28, "a period has too many samples");
  require(carrier_hz > 0 && std::isfinite(sample_rate + if_hz), "a frequency is out of range");
  require(periods_per_bit >= 0, "the periods in a bit must not be negative");
  std::vector<std::vector<float>> splines;
  for (py::ssize_t part = 0; part < spline.shape(0); ++part)
    splines.emplace_back(spline.data(part), spline.data(part) + knots);
  return {{length_chips, chip_rate_hz, sample_rate, if_hz, carrier_hz, duty, periods_per_bit},
          splines};
}

PathFitter make_fitter(const Waveform& waveform, In<double> phases, Doppler doppler,
                       double tolerance, int max_passes, bool linearizes) {
  require(phases.ndim() == 2 && phases.shape(1) <= 3, "each antenna needs up to three phases");
  require(max_passes <= 1000, "max_passes must be 1000 at most");
  const ArrayResponse response{size_t(phases.shape(1)), to_vector(phases)};
  return {{waveform, linearizes}, response, {doppler, tolerance, max_passes}};
}

void check_replica(double delay_chips, double doppler_hz) {
  require(std::abs(delay_chips) < 1e9 && std::abs(doppler_hz) < 1e9,
          "a delay or a Doppler shift is out of range");
}

// `amplitudes` is (replica, antenna) for the first few `replicas`, which are rows of delay and
// Doppler.
ArraySignal make_signal(const ArraySamples& samples, In<double> replicas, In<Complex> amplitudes,
                        const std::vector<size_t>& bounds, In<double> signs) {
  require(bounds.size() > 1 && bounds[0] == 0 && std::is_sorted(bounds.begin(), bounds.end()) &&
              bounds.back() <= samples.count,
          "bounds must rise from zero and end within the samples");
  require(size_t(signs.size()) + 1 == bounds.size(), "each segment needs a sign");
  require(replicas.ndim() == 2 && replicas.shape(1) == 2 && amplitudes.ndim() == 2 &&
              amplitudes.shape(0) <= replicas.shape(0) &&
              size_t(amplitudes.shape(1)) == samples.antennas,
          "replicas must be (replica, 2), and amplitudes (replica, antenna) for no more replicas");
  ArraySignal signal{{}, to_vector(amplitudes), bounds, to_vector(signs)};
  for (py::ssize_t l = 0; l < replicas.shape(0); ++l) {
    check_replica(replicas.at(l, 0), replicas.at(l, 1));
    signal.replicas.push_back({replicas.at(l, 0), replicas.at(l, 1)});
  }
  return signal;
}

// The scores (segment, antenna, replica), and the noise (antenna, time) if it is wanted.
auto correlate(PathFitter& fitter, const Samples& samples, In<double> replicas,
               In<Complex> amplitudes, const std::vector<size_t>& bounds, In<double> signs,
               bool with_noise) {
  const ArraySignal signal = make_signal(samples, replicas, amplitudes, bounds, signs);
  const size_t antennas = samples.antennas;
  py::array_t<std::complex<float>> noise(Shape{antennas, with_noise ? bounds.back() : 0});
  auto* to = with_noise ? noise.mutable_data() : nullptr;
  {
    py::gil_scoped_release release;
    fitter.correlator.run(samples, signal, false, to);
  }
  const Shape shape{signal.signs.size(), antennas, signal.replicas.size()};
  return std::make_tuple(to_array(fitter.correlator.scores, shape), noise);
}

void set_antennas(PathFitter& fitter, In<Complex> gains, In<Complex> whitener,
                  double noise_factor) {
  ArrayResponse& response = fitter.response;
  const size_t antennas = gains.size();
  require(response.phases.size() == antennas * response.axes,
          "each antenna needs its phases and a gain");
  require(!whitener.size() || size_t(whitener.size()) == antennas * antennas,
          "the whitener must be empty or (antenna, antenna)");
  response.gains = to_vector(gains), response.whitener = to_vector(whitener);
  fitter.options.noise_factor = noise_factor;
}

auto fit(PathFitter& fitter, const Samples& samples, In<double> start) {
  check_antennas(fitter, samples);
  require(start.ndim() == 2 && start.size() > 0 &&
              size_t(start.shape(1)) == kDirection + fitter.response.axes,
          "start must be (path, parameter)");
  for (py::ssize_t l = 0; l < start.shape(0); ++l)
    check_replica(start.at(l, +kDelay), start.at(l, +kDoppler));
  const std::vector<double> from = to_vector(start);
  py::gil_scoped_release release;
  return std::make_shared<PathFit>(fitter.fit(samples, from));
}

std::vector<size_t> bounds(const PathFitter& fitter, const Samples& samples, double delay_chips,
                           double doppler_hz) {
  check_replica(delay_chips, doppler_hz);
  return fitter.correlator.waveform.bounds(samples.count, delay_chips, doppler_hz);
}

// A value for each path.
template <typename Function>
auto each_path(Function function) {
  return [function](const PathFit& fit) {
    std::vector<decltype(function(fit, 0))> values;
    for (size_t path = 0; path < fit.paths(); ++path) values.push_back(function(fit, path));
    return values;
  };
}

void bind_fit_result(py::module_& module) {
  using namespace py::literals;
  using Fit = const PathFit&;
  module.attr("LEAST_POWER_SHARE") = kLeastPowerShare;
  module.attr("MIN_EXPLAINED_SHARE") = kMinExplainedShare;
  module.attr("APART_CHIPS") = kApartChips;
  module.attr("LOBE_ODDS") = kLobeOdds;
  module.def("is_beyond_horizon", is_beyond_horizon, "cosines_length"_a, "variance"_a);
  py::class_<BeamStatistics>(module, "BeamStatistics")
      .def(py::init<double, double, double>(), "gain_noise_factor"_a, "delay_noise_factor"_a,
           "sidelobe"_a)
      .def_readonly("gain_noise_factor", &BeamStatistics::gain_noise_factor)
      .def_readonly("delay_noise_factor", &BeamStatistics::delay_noise_factor)
      .def_readonly("sidelobe", &BeamStatistics::sidelobe);
  py::class_<PathFit, std::shared_ptr<PathFit>>(module, "PathFit")
      .def_readonly("in_use", &PathFit::in_use)
      .def_readonly("passes", &PathFit::passes)
      .def_readonly("converged", &PathFit::converged)
      .def_readwrite("noise_factor", &PathFit::noise_factor)
      .def_readwrite("white_llrs", &PathFit::white_llrs)
      .def_readwrite("beams", &PathFit::beams)
      .def("parameters", [](Fit fit) { return to_array(fit.parameters, {fit.paths(), fit.each}); })
      .def("white_covariance",
           [](Fit fit) {
             return to_array(fit.white_covariance, {fit.paths(), fit.each, fit.paths(), fit.each});
           })
      .def(
          "amplitudes",
          [](Fit fit) { return to_array(fit.signal.amplitudes, {fit.paths(), fit.in_use.size()}); })
      .def("bounds", [](Fit fit) { return fit.signal.bounds; })
      .def("signs", [](Fit fit) { return to_array(fit.signal.signs, {fit.signal.signs.size()}); })
      .def("explained",
           [](Fit fit) { return to_array(fit.signature.explained, {fit.in_use.size()}); })
      .def("residual",
           [](Fit fit) { return to_array(fit.signature.residual, {fit.in_use.size()}); })
      .def("information", [](Fit fit) { return to_array(fit.information, {fit.in_use.size()}); })
      .def("llrs", each_path(path_llr))
      .def("coincident", each_path(is_coincident))
      .def("ambiguous", each_path(has_ambiguous_direction))
      .def("earliest", earliest_path)
      .def("has_impossible_direction", has_impossible_direction)
      .def("misfit", [](Fit fit) {
        const Misfit found = misfit(fit, fit.signature);
        return std::make_tuple(found.explained_share, found.is_poor, found.inflation);
      });
}

}  // namespace

QUANTEST_BIND(path_fit, module) {
  using namespace py::literals;
  bind_fit_result(module);
  py::class_<Samples>(module, "ArraySamples")
      .def(py::init(&make_samples<uint16_t>), "data"_a, "tables"_a, "information"_a,
           "holds_signal"_a)
      .def(py::init(&make_samples<float>), "data"_a, "tables"_a, "information"_a, "holds_signal"_a)
      .def("part", part, "first"_a, "count"_a);
  py::class_<Waveform>(module, "Waveform")
      .def(py::init(&make_waveform), "spline"_a, "length_chips"_a, "chip_rate_hz"_a,
           "sample_rate"_a, "if_hz"_a, "carrier_hz"_a, "duty"_a, "periods_per_bit"_a);
  py::enum_<Doppler>(module, "Doppler")
      .value("EACH", Doppler::kEach)
      .value("COMMON", Doppler::kCommon)
      .value("KNOWN", Doppler::kKnown);
  py::class_<PathFitter>(module, "PathFitter")
      .def(py::init(&make_fitter), "waveform"_a, "phases"_a, "doppler"_a, "tolerance"_a,
           "max_passes"_a, "linearizes"_a = false)
      .def("correlate", correlate, "samples"_a, "replicas"_a, "amplitudes"_a, "bounds"_a, "signs"_a,
           "with_noise"_a)
      .def(
          "set_epochs",
          [](PathFitter& fitter, In<double> epochs_s) {
            fitter.options.epochs_s = to_vector(epochs_s);
          },
          "epochs_s"_a)
      .def("set_antennas", set_antennas, "gains"_a, "whitener"_a, "noise_factor"_a)
      .def("bounds", bounds, "samples"_a, "delay_chips"_a, "doppler_hz"_a)
      .def("fit", fit, "samples"_a, "start"_a);
}

}  // namespace quantest::bindings
