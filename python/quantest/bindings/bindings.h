// What every binding file shares.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <stdexcept>
#include <vector>

namespace quantest::bindings {

namespace py = pybind11;

// An input. A strided array is copied, and another type is converted if that loses nothing.
template <typename T>
using In = py::array_t<T, py::array::c_style>;

// An output that the caller owns. Bind it with py::arg(...).noconvert(): a copy would swallow
// the result.
template <typename T>
using Out = py::array_t<T, py::array::c_style>;

// The kernels trust their sizes, so the bindings check them. Raises ValueError.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <typename T>
py::array_t<T> empty_like(const py::array& other) {
  return py::array_t<T>(std::vector<py::ssize_t>(other.shape(), other.shape() + other.ndim()));
}

// A binding file adds itself to the module with `const Registration registration{bind};`.
struct Registration {
  using Bind = void (*)(py::module_&);

  explicit Registration(Bind bind) { all().push_back(bind); }

  static std::vector<Bind>& all() {
    static std::vector<Bind> binds;
    return binds;
  }
};

}  // namespace quantest::bindings
