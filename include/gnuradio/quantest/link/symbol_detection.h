// Soft detection of MIMO symbols behind an ADC, for one channel matrix.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace quantest {

// Rail r of sample k, before the ADC, is
//
//   gain[antenna of r, k] * (matrix[r] . rails(x_k exp(j phase[k])) + offset[r] + noise)
//
// where x_k holds a symbol of each transmitter and rails() lists I and Q of each. An error in the
// matrix counts as further noise, of variance sum_t channel_variance[r, t] |x_kt|^2.
struct SymbolProblem {
  size_t antennas, rails_per_sample, transmitters, length, bits_per_symbol;
  const std::complex<float>* points;  // by label

  const float* matrix;            // (rail, 2 * transmitter)
  const float* offset;            // (rail)
  const float* noise_variance;    // (rail)
  const float* channel_variance;  // (rail, transmitter)

  // The samples, (antenna, time, I or Q): the ADC's cells, or else unquantized values.
  const int32_t* cells;
  const float* values;
  const float* edges;  // cell c is [edges[c], edges[c + 1])
  size_t num_cells;

  const float* gains;      // (antenna, time), or null for ones
  const float* phase;      // (time), in radians, or null for zeros
  const float* prior_llr;  // (transmitter, time, bit), or null for zeros

  size_t rails() const { return antennas * rails_per_sample; }
  size_t num_points() const { return size_t{1} << bits_per_symbol; }

  // The interval in which the signal and noise lay on an antenna's I (0) or Q (1).
  std::pair<float, float> cell(size_t antenna, size_t part, size_t time) const {
    const size_t sample = antenna * length + time, at = sample * rails_per_sample + part;
    const float* lower = cells ? edges + cells[at] : values + at;
    const float scale = gains ? 1 / gains[sample] : 1;
    const float shift = offset[antenna * rails_per_sample + part];
    return {lower[0] * scale - shift, lower[cells ? 1 : 0] * scale - shift};
  }
};

struct SymbolPosterior {
  float* llr;                 // (transmitter, time, bit): log P(1) / P(0), the highest bit first
  std::complex<float>* mean;  // (transmitter, time)
  float* variance;            // (transmitter, time)
  std::complex<float>* draw;  // (transmitter, time): a sample of the joint posterior; may be null
};

// The exact posterior, by a sum over every vector of symbols. It is fastest on a quantized link
// whose phase takes few values.
void enumerate_symbols(const SymbolProblem& problem, const SymbolPosterior& posterior);

struct PropagationSchedule {
  int iterations;    // on unquantized values, one gives the linear MMSE detector
  float step;        // the share of each update to a symbol's site that is applied
  float firmness;    // the most precision that a symbol's site may have, over its cavity's
  size_t list_size;  // the most candidates that the exact likelihood then weighs; may be zero
};

// The posterior by expectation propagation.
void propagate_symbols(const SymbolProblem& problem, const PropagationSchedule& schedule,
                       const SymbolPosterior& posterior);

}  // namespace quantest
