#include <gnuradio/quantest/gnss/array/path_fit.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex = std::complex<double>;
using Shape = std::vector<size_t>;

template <typename T>
py::array_t<T> to_array(const std::vector<T>& values, const Shape& shape) {
  return py::array_t<T>(shape, values.data());
}

// The kernels' view, and the arrays behind it.
struct Samples : ArraySamples {
  py::tuple owners;
};

template <typename T>
Samples make_samples(In<T> data, In<float> tables, In<double> information, bool holds_signal) {
  require(data.ndim() == 3 && data.size() > 0 && data.shape(2) <= 2,
          "samples must be (antenna, time, rail), not empty, with one or two rails");
  const size_t antennas = data.shape(0), size = tables.size() / (3 * antennas);
  require(size_t(tables.size()) == 3 * antennas * size && size_t(information.size()) == antennas,
          "each antenna needs three tables and its information");
  ArraySamples view{
      antennas, size_t(data.shape(1)), size_t(data.shape(2)), nullptr, nullptr, tables.data(),
      size,     information.data(),    holds_signal};
  if constexpr (std::is_integral_v<T>) {
    require(size >= kLeastTableSize && !(size & (size - 1)), "a table's size must be 64, 128, ...");
    view.cells = data.data();
  } else {
    require(size == 1, "unquantized samples take two offsets and a scale");
    view.values = data.data();
  }
  return {view, py::make_tuple(data, tables, information)};
}

Waveform make_waveform(In<float> spline, double code_length, double chip_rate_hz, double carrier_hz,
                       double sample_rate, double if_hz) {
  // A chunk of samples must then end within the spline's second period.
  require(code_length >= 1000 && spline.size() >= code_length && chip_rate_hz > 0 &&
              sample_rate >= chip_rate_hz && carrier_hz >= 1e9 &&
              std::isfinite(sample_rate + if_hz),
          "a waveform needs a knot and a sample for each of 1000 chips or more");
  auto twice = to_vector(spline);
  twice.insert(twice.end(), spline.data(), spline.data() + spline.size());
  return {twice, code_length, chip_rate_hz, carrier_hz, sample_rate, if_hz};
}

void check_replica(double delay_chips, double doppler_hz) {
  require(std::abs(delay_chips) < 1e6 && std::abs(doppler_hz) < 1e6,
          "a delay or a Doppler shift is out of range");
}

void check_bounds(const ArraySamples& samples, const std::vector<size_t>& bounds) {
  require(bounds.size() > 1 && bounds[0] == 0 && std::is_sorted(bounds.begin(), bounds.end()) &&
              bounds.back() <= samples.count,
          "bounds must rise from zero and end within the samples");
}

// `amplitudes` is (replica, antenna) for the first few `replicas`, which are rows of delay and
// Doppler.
ArraySignal make_signal(const ArraySamples& samples, In<double> replicas, In<Complex> amplitudes,
                        const std::vector<size_t>& bounds, In<double> signs) {
  check_bounds(samples, bounds);
  require(size_t(signs.size()) + 1 == bounds.size(), "each period needs a sign");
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

// The scores (period, antenna, replica), and the noise (antenna, time) if it is wanted.
py::tuple correlate(const Samples& samples, const Waveform& waveform, In<double> replicas,
                    In<Complex> amplitudes, const std::vector<size_t>& bounds, In<double> signs,
                    bool with_noise) {
  const ArraySignal signal = make_signal(samples, replicas, amplitudes, bounds, signs);
  const size_t antennas = samples.antennas;
  py::array_t<std::complex<float>> noise(Shape{antennas, with_noise ? bounds.back() : 0});
  auto* to = with_noise ? noise.mutable_data() : nullptr;
  ArrayCorrelations sums;
  {
    py::gil_scoped_release release;
    sums = correlate_array(samples, waveform, signal, false, to);
  }
  const Shape shape{signal.signs.size(), antennas, signal.replicas.size()};
  return py::make_tuple(to_array(sums.scores, shape), noise);
}

py::tuple fit(const Samples& samples, const Waveform& waveform, In<double> phases,
              In<Complex> gains, In<Complex> whitener, In<double> start,
              const std::vector<size_t>& bounds, bool common_doppler, double transition_penalty,
              double tolerance, int max_passes) {
  const size_t antennas = samples.antennas;
  require(phases.ndim() == 2 && size_t(phases.shape(0)) == antennas && phases.shape(1) <= 3 &&
              size_t(gains.size()) == antennas,
          "each antenna needs a gain and up to three phases");
  require(!whitener.size() || size_t(whitener.size()) == antennas * antennas,
          "the whitener must be empty or (antenna, antenna)");
  require(start.ndim() == 2 && start.size() > 0 && start.shape(1) == kDirection + phases.shape(1),
          "start must be (path, parameter)");
  require(max_passes <= 1000, "max_passes must be 1000 at most");
  check_bounds(samples, bounds);
  const size_t paths = start.shape(0), each = start.shape(1);
  for (size_t l = 0; l < paths; ++l) check_replica(start.at(l, +kDelay), start.at(l, +kDoppler));
  const ArrayResponse response{size_t(phases.shape(1)), to_vector(phases), to_vector(gains),
                               to_vector(whitener)};
  PathFit found;
  {
    py::gil_scoped_release release;
    found = fit_paths(samples, waveform, response, to_vector(start), bounds,
                      {common_doppler, transition_penalty, tolerance, max_passes});
  }
  return py::make_tuple(to_array(found.parameters, {paths, each}),
                        to_array(found.covariance, {paths, each, paths, each}),
                        to_array(found.llrs, {paths}),
                        to_array(found.signal.amplitudes, {paths, antennas}),
                        to_array(found.signal.signs, {bounds.size() - 1}),
                        to_array(found.explained, {antennas}), to_array(found.residual, {antennas}),
                        to_array(found.information, {antennas}), found.passes, found.converged);
}

}  // namespace

QUANTEST_BIND(path_fit, module) {
  py::class_<Samples>(module, "ArraySamples")
      .def(py::init(&make_samples<int32_t>))
      .def(py::init(&make_samples<float>));
  py::class_<Waveform>(module, "Waveform").def(py::init(&make_waveform));
  module.def("correlate_array", correlate).def("fit_paths", fit);
}

}  // namespace quantest::bindings
