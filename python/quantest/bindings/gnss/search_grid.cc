#include <gnuradio/quantest/gnss/acquisition/search_grid.h>
#include <gnuradio/quantest/gnss/acquisition/waveforms.h>
#include <pybind11/complex.h>

#include <cmath>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex64 = std::complex<float>;

SearchGrid make_grid(In<Complex64> filters) {
  require(filters.ndim() == 2 && filters.shape(1) == SearchGrid::kDelays,
          "filters must be (code, 1536)");
  return SearchGrid(filters.data(), filters.shape(0));
}

void load(SearchGrid& self, In<Complex64> blocks, double fraction) {
  require(blocks.ndim() == 3 && blocks.shape(2) == SearchGrid::kBlockSamples,
          "blocks must be (antenna, period, 2048)");
  py::gil_scoped_release release;
  self.load(blocks.data(), blocks.shape(0), blocks.shape(1), fraction);
}

void scan(SearchGrid& self, int shift, double drift) {
  require(-SearchGrid::kMaxShift <= shift && shift <= SearchGrid::kMaxShift,
          "the shift is out of range");
  py::gil_scoped_release release;
  self.scan(shift, drift);
}

py::tuple best(const SearchGrid& self) {
  const size_t codes = self.best_shifts().size();
  return py::make_tuple(py::array_t<float>({codes, SearchGrid::kDelays}, self.best_rows().data()),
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
  py::class_<SearchGrid>(module, "SearchGrid")
      .def(py::init(&make_grid))
      .def_readonly_static("DELAYS", &SearchGrid::kDelays)
      .def("load", load)
      .def("scan", scan)
      .def("best", best);
  module.def("carrier", carrier).def("sample_table", sampled_table);
}

}  // namespace quantest::bindings
