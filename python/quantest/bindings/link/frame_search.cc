#include <gnuradio/quantest/link/frame_search.h>
#include <pybind11/complex.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

std::unique_ptr<FrameSearch> make_frame_search(In<std::complex<float>> transmitters,
                                               In<std::complex<float>> basis, size_t taps,
                                               size_t antennas, double max_frequency_offset,
                                               double threshold) {
  require(transmitters.ndim() == 2 && basis.ndim() == 2 && transmitters.size() && basis.size() &&
              transmitters.shape(1) == basis.shape(1),
          "the transmitters and the basis must be matrices with rows of one length");
  const size_t length = basis.shape(1);
  require(taps >= 1 && taps < length && antennas >= 1, "taps or antennas are out of range");
  require(max_frequency_offset >= 0 && max_frequency_offset <= 0.5, "the offset must be 0 to 0.5");
  return std::make_unique<FrameSearch>(FrameSearchPlan{length, taps, antennas,
                                                       to_vector(transmitters), to_vector(basis),
                                                       max_frequency_offset, threshold});
}

template <class Search>
py::array_t<FoundFrame> frames_from(Search search) {
  std::vector<FoundFrame> found;
  {
    py::gil_scoped_release release;
    found = search();
  }
  return py::array_t<FoundFrame>(found.size(), found.data());
}

py::array_t<FoundFrame> feed_frame_search(FrameSearch& search, In<std::complex<float>> samples) {
  require(samples.ndim() == 2 && static_cast<size_t>(samples.shape(0)) == search.antennas(),
          "samples must have a row for each antenna");
  return frames_from([&] { return search.feed(samples.data(), samples.shape(1)); });
}

}  // namespace

QUANTEST_BIND(frame_search, module) {
  using namespace py::literals;
  PYBIND11_NUMPY_DTYPE(FoundFrame, start, frequency_offset, snr_db);
  py::class_<FrameSearch>(module, "FrameSearch")
      .def(py::init(&make_frame_search), "transmitters"_a, "basis"_a, "taps"_a, "antennas"_a,
           "max_frequency_offset"_a, "threshold"_a)
      .def_property_readonly("horizon", &FrameSearch::horizon)
      .def("reset", &FrameSearch::reset, "offset"_a)
      .def("feed", feed_frame_search, "samples"_a)
      .def("flush",
           [](FrameSearch& search) { return frames_from([&] { return search.flush(); }); });
}

}  // namespace quantest::bindings
