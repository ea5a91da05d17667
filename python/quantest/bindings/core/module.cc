#include <hwy/targets.h>
#include <pybind11/stl.h>

#include <string>

#include "bindings.h"

namespace quantest::bindings {
namespace {

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (int64_t target : hwy::SupportedAndGeneratedTargets()) {
    names.push_back(hwy::TargetName(target));
  }
  return names;
}

void force_simd_target(const std::string& name) {
  hwy::SetSupportedTargetsForTest(0);
  if (name.empty()) return;
  for (int64_t target : hwy::SupportedAndGeneratedTargets()) {
    if (name == hwy::TargetName(target)) return hwy::SetSupportedTargetsForTest(target);
  }
  throw std::invalid_argument("this CPU has no SIMD target " + name);
}

}  // namespace

PYBIND11_MODULE(_kernels, module) {
  module.doc() = "The C++ kernels of gnuradio.quantest. Private.";
  module.def("simd_targets", simd_targets, "The usable SIMD targets; the first is in use.");
  module.def("force_simd_target", force_simd_target, py::arg("name"),
             "Use only this target; '' frees the choice.");
  for (Binder bind : binders()) bind(module);
}

}  // namespace quantest::bindings
