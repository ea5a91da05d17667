// The search for a frequency offset, on a design's pilots.
#pragma once

#include <gnuradio/quantest/channel/pilot_design.h>
#include <gnuradio/quantest/core/frequency_offset.h>

namespace quantest {

// The regressors of a coefficient's real part are its pilots, I and Q in turn.
struct FrequencySearch : FrequencyOffsetSearch {
  FrequencySearch(const PilotDesign& design, double max_offset)
      : FrequencyOffsetSearch(
            reinterpret_cast<const std::complex<double>*>(design.regressors().columns),
            design.dims() / 2, design.stride(), design.samples(), max_offset) {}
};

}  // namespace quantest
