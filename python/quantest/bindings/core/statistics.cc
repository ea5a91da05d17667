#include <gnuradio/quantest/core/statistics.h>
#include <pybind11/stl.h>

#include "bindings.h"

namespace quantest::bindings {

QUANTEST_BIND(statistics, module) {
  using namespace py::literals;
  module.def("chi_square_tail", py::vectorize(chi_square_tail), "chi_square"_a, "degrees"_a)
      .def("chi_square_threshold", py::vectorize(chi_square_threshold), "false_alarm"_a,
           "degrees"_a)
      .def("chernoff_exponent", chernoff_exponent, "chi_square"_a, "degrees"_a)
      .def("chernoff_threshold", chernoff_threshold, "false_alarm"_a)
      .def("normal_threshold", normal_threshold, "false_alarm"_a)
      .def("rice_threshold", rice_threshold, "false_alarm"_a, "shape"_a, "widths"_a);
}

}  // namespace quantest::bindings
