#include <gnuradio/quantest/core/observed_cells.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Adc = std::optional<const Quantizer*>;
using SampleGains = std::optional<In<double>>;

// Calls visit(first, cells) for each block of the levels.
template <typename T, typename Visit>
void for_each_block(Adc quantizer, const In<T>& levels, const SampleGains& gains, Visit visit) {
  constexpr size_t kBlock = 2048;  // stays in the cache
  const size_t count = levels.size(), samples = gains ? gains->size() : count;
  require(count == samples || count == 2 * samples, "each sample needs one gain");
  const size_t rails = count == samples ? 1 : 2;
  py::gil_scoped_release release;
  ObservedCells cells;
  for (size_t first = 0; first < count; first += kBlock) {
    cells.read(quantizer.value_or(nullptr), levels.data() + first, std::min(kBlock, count - first));
    cells.set_gains(gains ? gains->data() + first / rails : nullptr, rails);
    visit(first, cells);
  }
}

template <typename T>
std::pair<Out<double>, Out<double>> cell_bounds(Adc quantizer, In<T> levels, SampleGains gains) {
  Out<double> lower = empty_like<double>(levels), upper = empty_like<double>(levels);
  for_each_block(quantizer, levels, gains,
                 [a = lower.mutable_data(), b = upper.mutable_data()](size_t first,
                                                                      const ObservedCells& cells) {
                   cells.write<double>(a + first, b + first, nullptr);
                 });
  return {lower, upper};
}

template <typename T>
Out<T> cell_midpoints(Adc quantizer, In<T> levels, SampleGains gains) {
  Out<T> midpoints = empty_like<T>(levels);
  for_each_block(quantizer, levels, gains,
                 [out = midpoints.mutable_data()](size_t first, const ObservedCells& cells) {
                   cells.write<T>(nullptr, nullptr, out + first);
                 });
  return midpoints;
}

}  // namespace

QUANTEST_BIND(observed_cells, module) {
  using namespace py::literals;
  module.def("cell_bounds", cell_bounds<float>, "quantizer"_a, "levels"_a, "gains"_a);
  module.def("cell_bounds", cell_bounds<double>, "quantizer"_a, "levels"_a, "gains"_a);
  module.def("cell_midpoints", cell_midpoints<float>, "quantizer"_a, "levels"_a, "gains"_a);
  module.def("cell_midpoints", cell_midpoints<double>, "quantizer"_a, "levels"_a, "gains"_a);
}

}  // namespace quantest::bindings
