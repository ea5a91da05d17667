#include <gnuradio/quantest/core/frequency_offset.h>
#include <pybind11/complex.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex = std::complex<double>;

// Each frame's offset, in cycles a sample, at which the pilots' span holds most of its energy.
Out<double> find_frequency_offsets(In<Complex> samples, In<Complex> pilots, double max_offset) {
  require(samples.ndim() == 3 && pilots.ndim() == 2 && pilots.size() > 0 &&
              samples.shape(2) == pilots.shape(1),
          "samples must be (frame, antenna, time), and as long as the pilots");
  require(max_offset > 0 && max_offset <= 0.5, "max_offset is out of range");
  const size_t length = pilots.shape(1);
  FrequencyOffsetSearch search(pilots.data(), pilots.shape(0), length, length, max_offset);
  Out<double> offsets(samples.shape(0));
  for (py::ssize_t frame = 0; frame < samples.shape(0); ++frame) {
    search.reset();
    for (py::ssize_t r = 0; r < samples.shape(1); ++r) {
      search.add_antenna(reinterpret_cast<const double*>(samples.data(frame, r)));
    }
    offsets.mutable_at(frame) = search.find_peak().frequency;
  }
  return offsets;
}

}  // namespace

QUANTEST_BIND(frequency_offset, module) {
  using namespace py::literals;
  module.def("find_frequency_offsets", find_frequency_offsets, "samples"_a, "pilots"_a,
             "max_offset"_a);
}

}  // namespace quantest::bindings
