#include <gnuradio/quantest/channel/channel.h>
#include <pybind11/stl.h>

#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

PilotDesign make_design(In<double> regressors, const Quantizer& quantizer) {
  require(regressors.ndim() == 2 && regressors.size() > 0, "regressors must be a filled matrix");
  py::gil_scoped_release release;
  return {regressors.data(), size_t(regressors.shape(0)), size_t(regressors.shape(1)), quantizer};
}

// `levels` is (frames, antennas, observations), with any strides on the first two axes.
template <typename T>
py::tuple solve(const PilotDesign& design, py::array_t<T, 0> levels,
                std::optional<In<double>> gains, In<double> rail_noise,
                std::optional<In<double>> prior_precision, ChannelMethod method, int max_iterations,
                double tolerance, size_t threads) {
  require(
      levels.ndim() == 3 && levels.shape(1) > 0 && size_t(levels.shape(2)) == design.observations(),
      "levels must be (frames, antennas, observations)");
  require(levels.size() == 0 || levels.shape(2) == 1 || levels.strides(2) == sizeof(T),
          "observations must be contiguous");
  const py::ssize_t frames = levels.shape(0), antennas = levels.shape(1), dims = design.dims();
  require(!gains || gains->size() == levels.size(), "gains must match the levels");
  require(rail_noise.size() == frames * antennas, "rail_noise must be (frames, antennas)");
  const py::ssize_t coupled =
      !prior_precision || prior_precision->size() == dims * dims ? 1 : antennas;
  require(prior_precision ? prior_precision->size() == coupled * dims * coupled * dims
                          : method != ChannelMethod::kExpectationPropagation,
          "the prior must be square, for one antenna or for all");
  require(max_iterations > 0, "max_iterations must be positive");

  std::vector<const T*> rows;
  for (py::ssize_t row = 0; row < frames * antennas; ++row) {
    rows.push_back(levels.data(row / antennas, row % antennas));
  }
  const ChannelOptions options{
      method,         size_t(coupled), prior_precision ? prior_precision->data() : nullptr,
      max_iterations, threads,         tolerance};
  py::array_t<double> mean({frames, antennas, dims}), variance({frames, antennas, dims});
  py::array_t<AntennaReport> reports({frames, antennas});
  {
    py::gil_scoped_release release;
    solve_channels(design, options, rows.size() / coupled, rows.data(),
                   gains ? gains->data() : nullptr, rail_noise.data(), mean.mutable_data(),
                   variance.mutable_data(), reports.mutable_data());
  }
  return py::make_tuple(mean, variance, reports);
}

}  // namespace

QUANTEST_BIND(channel, module) {
  PYBIND11_NUMPY_DTYPE(AntennaReport, iterations, foreign, converged, saturated, stuck, misfit,
                       noise_score, excess_power, terms);
  py::enum_<ChannelMethod>(module, "ChannelMethod")
      .value("em", ChannelMethod::kEm)
      .value("map", ChannelMethod::kNewton)
      .value("mmse", ChannelMethod::kExpectationPropagation);
  py::class_<PilotDesign>(module, "PilotDesign")
      .def(py::init(&make_design))
      .def("solve", solve<float>)
      .def("solve", solve<double>);
}

}  // namespace quantest::bindings
