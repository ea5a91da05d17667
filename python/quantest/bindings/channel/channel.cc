#include <gnuradio/quantest/channel/channel.h>
#include <pybind11/stl.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

// Frames that lie evenly in memory, as one (frames, observations) array for each antenna.
template <typename T>
using Run = std::vector<py::array_t<T, 0>>;
using Optional = std::optional<In<double>>;

const double* data(const Optional& values) {
  return values ? values->data() : nullptr;
}

size_t check_regressors(const In<double>& regressors, const ChannelOptions& options) {
  require(regressors.ndim() == 2 && regressors.size() > 0 &&
              size_t(regressors.shape(1)) == options.dims,
          "regressors must be a filled matrix, with a column for each real coefficient");
  require(options.rails == 2
              ? regressors.shape(0) % 2 == 0 && options.dims % 2 == 0
              : options.rails == 1 && !options.radio.frequency() && !options.radio.iq_image,
          "the regressors and the options must suit the number of rails");
  return regressors.shape(0);
}

std::unique_ptr<ChannelSolver> make_solver(In<double> regressors, size_t rails,
                                           std::vector<std::optional<Quantizer>> quantizers,
                                           std::optional<In<double>> prior_precision,
                                           bool scale_prior, ChannelMethod method,
                                           double max_frequency_offset, bool dc_offset,
                                           bool iq_image, int max_iterations, double tolerance,
                                           size_t threads, size_t max_interferers) {
  const size_t dims = regressors.ndim() == 2 ? regressors.shape(1) : 0;
  const RadioOptions radio{max_frequency_offset, dc_offset, iq_image};
  ChannelOptions options{
      method, std::move(quantizers), radio,          rails,     dims,    1,
      {},     scale_prior,           max_iterations, tolerance, threads, max_interferers};
  const size_t observations = check_regressors(regressors, options);
  require(!options.quantizers.empty(), "quantizers must not be empty");
  require(max_frequency_offset <= 0.5, "the frequency offset must be at most 0.5");
  require(max_iterations > 0 && threads > 0, "max_iterations and threads must be positive");
  require(prior_precision || (!options.seeks_mean() && !scale_prior),
          "this method must have a prior");
  if (prior_precision) {
    options.prior_precision = to_vector(*prior_precision);
    const size_t order = prior_precision->ndim() == 2 ? prior_precision->shape(0) : 0;
    require(order > 0 && options.prior_precision.size() == order * order && order % dims == 0,
            "the prior must be square, for one antenna or for all");
    options.coupled = order / dims;
    require(!scale_prior || options.coupled == 1, "a scaled prior must be for one antenna");
  }
  py::gil_scoped_release release;
  return std::make_unique<ChannelSolver>(std::move(options), regressors.data(), observations);
}

void set_pilots(ChannelSolver& solver, In<double> regressors) {
  const size_t observations = check_regressors(regressors, solver.options());
  py::gil_scoped_release release;
  solver.set_pilots(regressors.data(), observations);
}

template <typename T>
auto solve(ChannelSolver& solver, const std::vector<Run<T>>& runs, Optional gains,
           Optional rail_noise, Optional dither,
           std::optional<std::pair<In<double>, In<double>>> prior) {
  const ChannelOptions& options = solver.options();
  const size_t antennas = runs.empty() ? 0 : runs[0].size(), observations = solver.observations();
  require(antennas > 0 && antennas % options.coupled == 0,
          "levels must be given for every antenna");
  std::vector<const T*> rows;
  for (const Run<T>& run : runs) {
    require(run.size() == antennas, "each run must have the same antennas");
    for (const auto& levels : run) {
      require(levels.ndim() == 2 && levels.shape(0) == run[0].shape(0) &&
                  size_t(levels.shape(1)) == observations,
              "levels must be (frames, observations)");
      require(levels.size() == 0 || observations == 1 || levels.strides(1) == sizeof(T),
              "observations must be contiguous");
    }
    for (py::ssize_t frame = 0; frame < run[0].shape(0); ++frame) {
      for (const auto& levels : run) rows.push_back(levels.data(frame));
    }
  }
  const size_t frames = rows.size() / antennas;
  const size_t gains_each = gains && gains->ndim() == 3 ? gains->shape(2) : 0;
  require(!gains || (size_t(gains->size()) == rows.size() * gains_each &&
                     (gains_each == 1 || gains_each * options.rails == observations)),
          "gains must be (frames, antennas, samples or 1)");
  require(!rail_noise || size_t(rail_noise->size()) == rows.size(),
          "rail_noise must be (frames, antennas)");
  require(options.quantizers.size() == 1 || options.quantizers.size() == antennas,
          "there must be one quantizer, or one for each antenna");
  require(!dither || size_t(dither->size()) == antennas * observations,
          "dither must be (antennas, observations)");
  const size_t dims = options.dims;
  require(
      !prior || (options.has_prior() && !options.scale_prior && options.coupled == 1 &&
                 size_t(prior->first.size()) == rows.size() * dims &&
                 size_t(prior->second.size()) == rows.size() * dims * dims),
      "a frame's prior must be a mean and a precision for each antenna, in place of a fixed one");

  const std::vector<size_t> shape{frames, antennas, options.parameters()};
  py::array_t<double> mean(shape), variance(shape);
  py::array_t<double> covariance({prior ? frames : 0, antennas, dims, dims});
  py::array_t<double> interference({frames, antennas, options.max_interferers * options.rails});
  std::fill_n(interference.mutable_data(), interference.size(), 0);
  py::array_t<AntennaReport> antenna_reports({frames, antennas});
  py::array_t<FrameReport> reports(frames);
  ChannelBatch<T> batch{frames,     antennas,         rows.data(), data(gains),
                        gains_each, data(rail_noise), data(dither)};
  if (prior) batch.prior_mean = prior->first.data(), batch.prior_precision = prior->second.data();
  const ChannelResults results{mean.mutable_data(),
                               variance.mutable_data(),
                               antenna_reports.mutable_data(),
                               reports.mutable_data(),
                               prior ? covariance.mutable_data() : nullptr,
                               interference.mutable_data()};
  {
    py::gil_scoped_release release;
    solver.solve(batch, results);
  }
  return std::tuple{mean,       variance,    py::array(antenna_reports), py::array(reports),
                    covariance, interference};
}

}  // namespace

QUANTEST_BIND(channel, module) {
  using namespace py::literals;
  PYBIND11_NUMPY_DTYPE(AntennaReport, stuck, inflation);
  PYBIND11_NUMPY_DTYPE(FrameReport, iterations, interferers, causes, invalid_level,
                       frequency_offset, frequency_variance, rail_noise, log_noise_variance);
  py::enum_<ChannelMethod>(module, "ChannelMethod")
      .value("em", ChannelMethod::kEm)
      .value("map", ChannelMethod::kPosteriorMode)
      .value("mmse", ChannelMethod::kPosteriorMean);
  py::class_<ChannelSolver>(module, "ChannelSolver")
      .def(py::init(&make_solver), "regressors"_a, "rails"_a, "quantizers"_a, "prior_precision"_a,
           "scale_prior"_a, "method"_a, "max_frequency_offset"_a, "dc_offset"_a, "iq_image"_a,
           "max_iterations"_a, "tolerance"_a, "threads"_a, "max_interferers"_a)
      .def("set_pilots", &set_pilots, "regressors"_a)
      .def("solve", &solve<float>, "runs"_a, "gains"_a, "rail_noise"_a, "dither"_a, "prior"_a)
      .def("solve", &solve<double>, "runs"_a, "gains"_a, "rail_noise"_a, "dither"_a, "prior"_a);
}

}  // namespace quantest::bindings
