#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>
#include <pybind11/complex.h>

#include <algorithm>
#include <climits>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex64 = std::complex<float>;

py::array_t<Complex64> transform(In<Complex64> samples, size_t length, bool is_inverse) {
  require(samples.ndim() == 1 && length > 0 && length <= INT_MAX,
          "the samples must be one row, and the length positive");
  const Fft fft(length, is_inverse ? Fft::Direction::kInverse : Fft::Direction::kForward);
  Aligned<Complex64> padded(length), result(length);
  {
    py::gil_scoped_release release;
    std::copy_n(samples.data(), std::min<size_t>(samples.size(), length), padded.data());
    fft(padded.data(), result.data());
  }
  return py::array_t<Complex64>(length, result.data());
}

}  // namespace

QUANTEST_BIND(fft, module) {
  using namespace py::literals;
  module.def("fft", transform, "samples"_a, "length"_a, "is_inverse"_a = false,
             "Unscaled, in single precision, and padded with zeros. SciPy's is slow to import.");
}

}  // namespace quantest::bindings
