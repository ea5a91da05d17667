#include <gnuradio/quantest/gnss/acquisition/search_grid.h>
#include <pybind11/complex.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using Complex64 = std::complex<float>;

// (rows, length) and (filters, length) to (filters, rows, length).
py::array_t<Complex64> apply_filters(In<Complex64> spectra, In<Complex64> filters) {
  require(spectra.ndim() == 2 && filters.ndim() == 2 && spectra.shape(1) == filters.shape(1) &&
              spectra.shape(1) % kSearchLengthStep == 0,
          "spectra and filters must be matrices with rows of one length, a multiple of 16");
  const py::ssize_t count = filters.shape(0), rows = spectra.shape(0), length = spectra.shape(1);
  py::array_t<Complex64> products({count, rows, length});
  Complex64* out = products.mutable_data();
  py::gil_scoped_release release;
  for (py::ssize_t k = 0; k < count; ++k) {
    apply_filter(spectra.data(), rows, length, filters.data() + k * length,
                 out + k * rows * length);
  }
  return products;
}

// (filters, rows, length) to (filters, length).
py::array_t<float> sum_powers(In<Complex64> correlations) {
  require(correlations.ndim() == 3 && correlations.shape(2) % kSearchLengthStep == 0,
          "correlations must have three axes, the last a multiple of 16 long");
  const py::ssize_t count = correlations.shape(0), rows = correlations.shape(1);
  const py::ssize_t length = correlations.shape(2);
  py::array_t<float> powers({count, length});
  float* out = powers.mutable_data();
  py::gil_scoped_release release;
  for (py::ssize_t k = 0; k < count; ++k) {
    sum_power(correlations.data() + k * rows * length, rows, length, out + k * length);
  }
  return powers;
}

}  // namespace

QUANTEST_BIND(search_grid, module) {
  module.def("apply_filters", apply_filters).def("sum_powers", sum_powers);
}

}  // namespace quantest::bindings
