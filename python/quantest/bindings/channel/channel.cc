#include <gnuradio/quantest/channel/channel.h>
#include <pybind11/stl.h>

#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

// A design with the options that stay the same from frame to frame.
class ChannelSolver {
 public:
  ChannelSolver(In<double> regressors, size_t rails, std::optional<Quantizer> quantizer,
                std::optional<In<double>> prior_precision, bool scale_prior, ChannelMethod method,
                double max_frequency_offset, bool dc_offset, bool iq_image, int max_iterations,
                double tolerance, size_t threads)
      : options_{method,
                 1,
                 nullptr,
                 scale_prior,
                 {max_frequency_offset, dc_offset, iq_image},
                 max_iterations,
                 threads,
                 tolerance},
        design_(make_design(regressors, rails, std::move(quantizer), options_.radio)) {
    require(max_iterations > 0, "max_iterations must be positive");
    if (!prior_precision) {
      require(method != ChannelMethod::kExpectationPropagation && !scale_prior,
              "this method must have a prior");
      return;
    }
    prior_ = to_vector(*prior_precision);
    const size_t order = prior_precision->ndim() == 2 ? prior_precision->shape(0) : 0;
    require(order > 0 && prior_.size() == order * order && order % design_.dims() == 0,
            "the prior must be square, for one antenna or for all");
    options_.coupled = order / design_.dims();
    require(!scale_prior || options_.coupled == 1, "a scaled prior must be for one antenna");
  }

  // `levels` is (frames, antennas, observations), with any strides on the first two axes.
  template <typename T>
  py::tuple solve(py::array_t<T, 0> levels, std::optional<In<double>> gains,
                  std::optional<In<double>> rail_noise) const {
    require(levels.ndim() == 3 && levels.shape(1) > 0 && levels.shape(1) % options_.coupled == 0 &&
                size_t(levels.shape(2)) == design_.observations(),
            "levels must be (frames, antennas, observations)");
    require(levels.size() == 0 || levels.shape(2) == 1 || levels.strides(2) == sizeof(T),
            "observations must be contiguous");
    const size_t frames = levels.shape(0), antennas = levels.shape(1);
    require(!gains || gains->size() == levels.size(), "gains must match the levels");
    require(!rail_noise || size_t(rail_noise->size()) == frames * antennas,
            "rail_noise must be (frames, antennas)");

    std::vector<const T*> rows;
    for (size_t row = 0; row < frames * antennas; ++row) {
      rows.push_back(levels.data(row / antennas, row % antennas));
    }
    const std::vector<size_t> shape{frames, antennas, options_.radio.parameters(design_)};
    py::array_t<double> mean(shape), variance(shape);
    py::array_t<bool> stuck({frames, antennas});
    py::array_t<FrameReport> reports(frames);
    ChannelOptions options = options_;
    options.prior_precision = prior_.empty() ? nullptr : prior_.data();
    const ChannelBatch<T> batch{frames, antennas, rows.data(), gains ? gains->data() : nullptr,
                                rail_noise ? rail_noise->data() : nullptr};
    const ChannelResults results{mean.mutable_data(), variance.mutable_data(), stuck.mutable_data(),
                                 reports.mutable_data()};
    {
      py::gil_scoped_release release;
      solve_channels(design_, options, batch, results);
    }
    return py::make_tuple(mean, variance, stuck, reports);
  }

 private:
  static PilotDesign make_design(const In<double>& regressors, size_t rails,
                                 std::optional<Quantizer> quantizer, const RadioOptions& radio) {
    require(regressors.ndim() == 2 && regressors.size() > 0, "regressors must be a filled matrix");
    const size_t observations = regressors.shape(0), dims = regressors.shape(1);
    require(rails == 2 ? observations % 2 == 0 && dims % 2 == 0
                       : rails == 1 && !radio.frequency() && !radio.iq_image,
            "the regressors and the options must suit the number of rails");
    require(radio.max_frequency_offset <= 0.5, "the frequency offset must be at most 0.5");
    py::gil_scoped_release release;
    return {regressors.data(), observations, dims, rails, std::move(quantizer), !radio.any()};
  }

  ChannelOptions options_;
  PilotDesign design_;
  std::vector<double> prior_;
};

}  // namespace

QUANTEST_BIND(channel, module) {
  PYBIND11_NUMPY_DTYPE(FrameReport, iterations, causes, foreign, frequency_offset,
                       frequency_variance, rail_noise, log_noise_variance);
  py::enum_<ChannelMethod>(module, "ChannelMethod")
      .value("em", ChannelMethod::kEm)
      .value("map", ChannelMethod::kNewton)
      .value("mmse", ChannelMethod::kExpectationPropagation);
  py::class_<ChannelSolver>(module, "ChannelSolver")
      .def(py::init<In<double>, size_t, std::optional<Quantizer>, std::optional<In<double>>, bool,
                    ChannelMethod, double, bool, bool, int, double, size_t>())
      .def("solve", &ChannelSolver::solve<float>)
      .def("solve", &ChannelSolver::solve<double>);
}

}  // namespace quantest::bindings
