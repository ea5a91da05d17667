#include <gnuradio/quantest/channel/sign_counts.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

SignPlan make(size_t rails, In<int32_t> groups, In<uint8_t> flipped, In<double> projection,
              In<double> variance, In<double> unmix) {
  return {rails,
          to_vector(groups),
          to_vector(flipped),
          to_vector(projection),
          to_vector(variance),
          to_vector(unmix)};
}

auto estimate(const SignPlan& self, In<uint8_t> rows, double rail_std) {
  require(rows.ndim() == 3 && static_cast<size_t>(rows.shape(2)) == self.row_bytes,
          "rows must have the shape (frames, antennas, bytes of the pilots)");
  const size_t frames = rows.shape(0), antennas = rows.shape(1);
  py::array_t<double> channel({frames, antennas, self.groups});
  py::array_t<double> deviation({frames, antennas, self.groups / self.rails});
  py::array_t<uint32_t> causes(frames);
  const SignEstimates results{channel.mutable_data(), deviation.mutable_data(),
                              causes.mutable_data()};
  {
    py::gil_scoped_release release;
    estimate_from_signs(self, rows.data(), frames, antennas, rail_std, results);
  }
  return std::tuple(channel, deviation, causes);
}

}  // namespace

QUANTEST_BIND(sign_counts, module) {
  using namespace py::literals;
  py::class_<SignPlan>(module, "SignPlan")
      .def(py::init(&make), "rails"_a, "groups"_a, "flipped"_a, "projection"_a, "variance"_a,
           "unmix"_a)
      .def("estimate", estimate, "rows"_a, "rail_std"_a);
}

}  // namespace quantest::bindings
