#include <gnuradio/quantest/core/quantizer.h>
#include <pybind11/stl.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

template <typename T>
void quantize(const Quantizer& self, In<T> samples, Out<T> out, bool reject_infinite) {
  require(samples.size() == out.size(), "samples and out must have the same size");
  T* levels = out.mutable_data();
  py::gil_scoped_release release;
  self.quantize(samples.data(), samples.size(), reject_infinite, levels);
}

template <typename T>
std::pair<py::array_t<int32_t>, bool> find_cells(const Quantizer& self, In<T> levels) {
  auto cells = empty_like<int32_t>(levels);
  bool all_found;
  {
    py::gil_scoped_release release;
    all_found = self.find_cells(levels.data(), levels.size(), cells.mutable_data());
  }
  return {cells, all_found};
}

template <typename T>
bool write_cells(const Quantizer& self, In<T> levels, Out<uint16_t> out) {
  require(levels.size() == out.size(), "levels and out must have the same size");
  uint16_t* cells = out.mutable_data();
  py::gil_scoped_release release;
  return self.find_cells(levels.data(), levels.size(), cells);
}

}  // namespace

QUANTEST_BIND(quantizer, module) {
  using namespace py::literals;
  using Values = const std::vector<double>&;
  py::class_<Quantizer>(module, "Quantizer")
      .def(py::init<Values, Values, Values, double>(), "thresholds"_a, "levels"_a, "midpoints"_a,
           "tolerance"_a)
      .def("quantize", quantize<float>, "samples"_a, "out"_a.noconvert(), "reject_infinite"_a)
      .def("quantize", quantize<double>, "samples"_a, "out"_a.noconvert(), "reject_infinite"_a)
      .def("find_cells", find_cells<float>, "levels"_a)
      .def("find_cells", find_cells<double>, "levels"_a)
      .def("write_cells", write_cells<float>, "levels"_a, "out"_a.noconvert())
      .def("write_cells", write_cells<double>, "levels"_a, "out"_a.noconvert());
}

}  // namespace quantest::bindings
