// An array's samples as Python holds them.
#pragma once

#include <gnuradio/quantest/arrays/path_fit.h>

#include "bindings.h"

namespace quantest::bindings {

// The kernels' view, and the arrays behind it.
struct Samples : ArraySamples {
  py::tuple owners;
};

inline void check_antennas(const PathFitter& fitter, const ArraySamples& samples) {
  require(fitter.response.gains.size() == samples.antennas, "set a gain for each antenna first");
}

}  // namespace quantest::bindings
