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

template <typename T>
std::vector<T> to_vector(const In<T>& array) {
  return {array.data(), array.data() + array.size()};
}

using Binder = void (*)(py::module_&);

// What the module runs on import.
inline std::vector<Binder>& binders() {
  static std::vector<Binder> all;
  return all;
}

// Begins the function in which a file adds its kernels to the module.
#define QUANTEST_BIND(name, module)                                                      \
  void bind_##name(py::module_&);                                                        \
  [[maybe_unused]] const Binder registered_##name = binders().emplace_back(bind_##name); \
  void bind_##name(py::module_& module)

}  // namespace quantest::bindings
