#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>
#include <pybind11/complex.h>

#include <algorithm>
#include <climits>
#include <utility>
#include <vector>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex64 = std::complex<float>;

py::array_t<Complex64> transform(In<Complex64> samples, size_t length, bool is_inverse) {
  require(samples.ndim() > 0 && samples.size() > 0 && length > 0 && length <= INT_MAX,
          "there must be samples, and the length positive");
  std::vector<py::ssize_t> shape(samples.shape(), samples.shape() + samples.ndim());
  const size_t count = std::exchange(shape.back(), length), rows = samples.size() / count;
  py::array_t<Complex64> results(shape);
  Complex64* to = results.mutable_data();
  const Fft fft(length, is_inverse ? Fft::Direction::kInverse : Fft::Direction::kForward);
  Aligned<Complex64> padded(length), result(length);
  {
    py::gil_scoped_release release;
    for (size_t row = 0; row < rows; ++row) {
      std::copy_n(samples.data() + row * count, std::min(count, length), padded.data());
      fft(padded.data(), result.data());
      std::copy_n(result.data(), length, to + row * length);
    }
  }
  return results;
}

}  // namespace

QUANTEST_BIND(fft, module) {
  using namespace py::literals;
  module.def("fft", transform, "samples"_a, "length"_a, "is_inverse"_a = false,
             "Of each row: unscaled, in single precision, and padded with zeros. SciPy's is slow "
             "to import.");
}

}  // namespace quantest::bindings
