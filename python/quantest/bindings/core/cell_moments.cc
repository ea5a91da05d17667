#include <gnuradio/quantest/core/cell_moments.h>
#include <pybind11/stl.h>

#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

constexpr char kSizes[] = "lower and upper must have the same size";
constexpr char kOrder[] =
    "every cell needs lower < upper and no NaN; check the order of the two arguments";

template <typename T>
std::tuple<Out<T>, Out<T>, Out<T>> moments(In<T> lower, std::optional<In<T>> upper) {
  require(!upper || lower.size() == upper->size(), kSizes);
  auto log_prob = empty_like<T>(lower), mean = empty_like<T>(lower),
       variance = empty_like<T>(lower);
  {
    py::gil_scoped_release release;
    require(cell_moments(lower.data(), upper ? upper->data() : nullptr, lower.size(),
                         log_prob.mutable_data(), mean.mutable_data(), variance.mutable_data()),
            kOrder);
  }
  return {log_prob, mean, variance};
}

template <typename T>
py::array_t<T> mean_only(In<T> lower, std::optional<In<T>> upper) {
  require(!upper || lower.size() == upper->size(), kSizes);
  auto mean = empty_like<T>(lower);
  {
    py::gil_scoped_release release;
    require(
        cell_mean(lower.data(), upper ? upper->data() : nullptr, lower.size(), mean.mutable_data()),
        kOrder);
  }
  return mean;
}

}  // namespace

QUANTEST_BIND(cell_moments, module) {
  using namespace py::literals;
  module.def("cell_moments", moments<float>, "lower"_a, "upper"_a);
  module.def("cell_moments", moments<double>, "lower"_a, "upper"_a);
  module.def("cell_mean", mean_only<float>, "lower"_a, "upper"_a);
  module.def("cell_mean", mean_only<double>, "lower"_a, "upper"_a);
}

}  // namespace quantest::bindings
