#include <gnuradio/quantest/gnss/acquisition/search_grid.h>
#include <gnuradio/quantest/gnss/acquisition/waveforms.h>
#include <pybind11/complex.h>

#include <cmath>
#include <tuple>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex64 = std::complex<float>;

SearchGrid make_grid(In<Complex64> filters) {
  require(filters.ndim() == 2 && filters.shape(1) > 0 && filters.shape(1) % 48 == 0,
          "filters must be (code, line), with a multiple of 48 lines");
  return SearchGrid(filters.data(), filters.shape(0), filters.shape(1));
}

void load(SearchGrid& self, In<Complex64> blocks, double fraction) {
  require(blocks.ndim() == 3 && static_cast<size_t>(blocks.shape(2)) == self.block_samples(),
          "blocks must be (antenna, period, sample), with 4/3 as many samples as lines");
  py::gil_scoped_release release;
  self.load(blocks.data(), blocks.shape(0), blocks.shape(1), fraction);
}

void scan(SearchGrid& self, int shift, double drift) {
  require(-self.max_shift() <= shift && shift <= self.max_shift(),
          "the Doppler shift is out of range for this signal: give a lower max_doppler_hz");
  py::gil_scoped_release release;
  self.scan(shift, drift);
}

auto best(const SearchGrid& self) {
  const size_t codes = self.best_shifts().size();
  return std::tuple(py::array_t<float>({codes, self.lines()}, self.best_rows().data()),
                    py::array_t<double>(codes, self.best_shifts().data()));
}

py::array_t<Complex64> carrier(double cycles_per_sample, size_t count) {
  py::array_t<Complex64> out(count);
  make_carrier(cycles_per_sample, count, out.mutable_data());
  return out;
}

py::array_t<float> sampled_table(In<float> table, double first, double step, size_t count) {
  const size_t size = table.size();
  require(size > 1 && size >> 32 == 0 && !(size & (size - 1)) && std::isfinite(first + step),
          "the table's size must be a power of two, and the phases finite");
  py::array_t<float> out(count);
  sample_table(table.data(), size, first, step, count, out.mutable_data());
  return out;
}

}  // namespace

QUANTEST_BIND(search_grid, module) {
  using namespace py::literals;
  py::class_<SearchGrid>(module, "SearchGrid")
      .def(py::init(&make_grid), "filters"_a)
      .def("load", load, "blocks"_a, "fraction"_a)
      .def("scan", scan, "shift"_a, "drift"_a)
      .def("best", best);
  module.def("carrier", carrier, "cycles_per_sample"_a, "count"_a);
  module.def("sample_table", sampled_table, "table"_a, "first"_a, "step"_a, "count"_a);
}

}  // namespace quantest::bindings
