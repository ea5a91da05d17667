#include <gnuradio/quantest/arrays/van_vleck.h>
#include <pybind11/stl.h>

#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

// For each set of means (set, rail) and covariances (set, rail, rail): the correlations, and
// (set, rail, 4) with the members of each GaussianRail.
std::pair<Out<double>, Out<double>> van_vleck(
    const std::vector<std::optional<const Quantizer*>>& quantizers, In<double> means,
    In<double> covariances) {
  const size_t rails = quantizers.size();
  require(means.ndim() == 2 && size_t(means.shape(1)) == rails &&
              size_t(covariances.size()) == means.size() * rails,
          "each set needs a mean for each rail, and their covariance");
  const size_t sets = means.shape(0);
  std::vector<const Quantizer*> adcs;
  for (const auto& quantizer : quantizers) adcs.push_back(quantizer.value_or(nullptr));
  Out<double> correlations = empty_like<double>(covariances);
  Out<double> inputs(std::vector<size_t>{sets, rails, 4});
  double *correlation = correlations.mutable_data(), *input = inputs.mutable_data();
  {
    py::gil_scoped_release release;
    VanVleck corrector(adcs);
    for (size_t set = 0, at = 0; set < sets; ++set, at += rails * rails) {
      corrector.correct(means.data() + set * rails, covariances.data() + at, correlation + at);
      for (const GaussianRail& rail : corrector.rails()) {
        *input++ = rail.offset, *input++ = rail.deviation, *input++ = rail.has_scale;
        *input++ = rail.bussgang_gain;
      }
    }
  }
  return {correlations, inputs};
}

}  // namespace

QUANTEST_BIND(van_vleck, module) {
  using namespace py::literals;
  module.def("van_vleck", van_vleck, "quantizers"_a, "means"_a, "covariances"_a);
}

}  // namespace quantest::bindings
