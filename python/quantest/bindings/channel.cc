#include <gnuradio/quantest/channel.h>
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

template <typename T>
py::tuple solve(const PilotDesign& design, In<T> levels, std::optional<In<double>> gains,
                In<double> rail_noise, std::optional<In<double>> prior_precision,
                ChannelMethod method, int max_iterations, double tolerance) {
  require(
      levels.ndim() == 3 && levels.shape(1) > 0 && size_t(levels.shape(2)) == design.observations(),
      "levels must be (problems, antennas, observations)");
  const py::ssize_t problems = levels.shape(0), antennas = levels.shape(1), dims = design.dims();
  require(!gains || gains->size() == levels.size(), "gains must match the levels");
  require(rail_noise.size() == problems * antennas, "rail_noise must be (problems, antennas)");
  require(prior_precision ? prior_precision->size() == antennas * dims * antennas * dims
                          : method != ChannelMethod::kExpectationPropagation,
          "the prior must be square, of order antennas * dims");
  require(max_iterations > 0, "max_iterations must be positive");

  const ChannelOptions options{method, size_t(antennas),
                               prior_precision ? prior_precision->data() : nullptr, max_iterations,
                               tolerance};
  py::array_t<double> mean({problems, antennas, dims}), variance({problems, antennas, dims});
  py::array_t<AntennaReport> reports({problems, antennas});
  {
    py::gil_scoped_release release;
    solve_channels(design, options, problems, levels.data(), gains ? gains->data() : nullptr,
                   rail_noise.data(), mean.mutable_data(), variance.mutable_data(),
                   reports.mutable_data());
  }
  return py::make_tuple(mean, variance, reports);
}

}  // namespace

void bind_channel(py::module_& module) {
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
