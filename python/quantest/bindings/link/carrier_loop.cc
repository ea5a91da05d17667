#include <gnuradio/quantest/link/carrier_loop.h>
#include <pybind11/complex.h>

#include <tuple>

#include "bindings.h"

namespace quantest::bindings {
namespace {

// Symbols are on the last axis, and the others are a batch of carriers.
std::tuple<Out<float>, Out<std::complex<float>>, Out<float>, Out<double>> follow_carriers(
    In<std::complex<float>> points, size_t bits, In<std::complex<float>> observed,
    In<float> variance, double lead, In<double> frequency_variance, double walk_variance) {
  require(bits >= 1 && bits <= 16 && points.size() == py::ssize_t{1} << bits,
          "there must be a point for each label");
  require(observed.ndim() > 0 && variance.size() == observed.size() &&
              frequency_variance.size() * observed.shape(observed.ndim() - 1) == observed.size(),
          "the variances must match the symbols");
  const size_t count = observed.shape(observed.ndim() - 1);
  Out<float> phase = empty_like<float>(observed), doubt = empty_like<float>(observed);
  Out<std::complex<float>> mean = empty_like<std::complex<float>>(observed);
  Out<double> worst = empty_like<double>(frequency_variance);
  {
    py::gil_scoped_release release;
    for (py::ssize_t row = 0, at = 0; row < worst.size(); ++row, at += count) {
      const CarrierLoopProblem problem{points.data(),
                                       bits,
                                       count,
                                       observed.data() + at,
                                       variance.data() + at,
                                       lead,
                                       frequency_variance.data()[row],
                                       walk_variance};
      worst.mutable_data()[row] = follow_carrier(
          problem, phase.mutable_data() + at, mean.mutable_data() + at, doubt.mutable_data() + at);
    }
  }
  return {phase, mean, doubt, worst};
}

}  // namespace

QUANTEST_BIND(carrier_loop, module) {
  using namespace py::literals;
  module.def("follow_carriers", follow_carriers, "points"_a, "bits"_a, "observed"_a, "variance"_a,
             "lead"_a, "frequency_variance"_a, "walk_variance"_a);
}

}  // namespace quantest::bindings
