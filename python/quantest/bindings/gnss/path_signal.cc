#include <gnuradio/quantest/gnss/simulation/path_signal.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

void add_path(Out<std::complex<float>> rows, In<std::complex<float>> gains, In<double> time_s,
              double sample_rate, double chip_rate_hz, double origin_s, double start_s,
              Parabola gained_s, Parabola carrier_cycles, In<float> table, int code_length,
              bool interpolate, In<int8_t> bits, int64_t first_period) {
  require(rows.ndim() == 2 && rows.shape(0) == gains.size() && rows.shape(1) == time_s.size(),
          "rows must have a row for each gain and a column for each time");
  require(table.size() > 0 && code_length > 0 && bits.size() > 0, "the code or the bits are empty");
  const PathSignal path{sample_rate,    chip_rate_hz, origin_s,     start_s,     gained_s,
                        carrier_cycles, table.data(), table.size(), code_length, interpolate,
                        bits.data(),    first_period, bits.size()};
  auto* out = rows.mutable_data();
  py::gil_scoped_release release;
  add_path_signal(path, time_s.data(), time_s.size(), gains.data(), gains.size(), out);
}

}  // namespace

QUANTEST_BIND(path_signal, module) {
  using namespace py::literals;
  module.def("add_path_signal", add_path, "rows"_a.noconvert(), "gains"_a, "time_s"_a,
             "sample_rate"_a, "chip_rate_hz"_a, "origin_s"_a, "start_s"_a, "gained_s"_a,
             "carrier_cycles"_a, "table"_a, "code_length"_a, "interpolate"_a, "bits"_a,
             "first_period"_a);
}

}  // namespace quantest::bindings
