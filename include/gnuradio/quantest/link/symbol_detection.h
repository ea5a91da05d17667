// Soft detection of MIMO symbols behind an ADC, for one channel matrix.
#pragma once

#include <gnuradio/quantest/core/observed_cells.h>
#include <gnuradio/quantest/core/propagation.h>

#include <complex>
#include <memory>
#include <utility>

namespace quantest {

// What stays the same from frame to frame.
struct SymbolShape {
  size_t rails, transmitters, bits_per_symbol;
  std::vector<std::complex<float>> points;  // by label
  size_t interferers = 0;  // further streams, after the transmitters, with CN(0, 1) symbols

  size_t streams() const { return transmitters + interferers; }
};

// Rail r of sample k, before the ADC, is
//
//   gain[r, k] * (matrix[r] . rails(x_k exp(j phase_k)) + offset[r] + noise + dither)
//
// where x_k holds a symbol of each stream and rails() lists I and Q of each. An error in the
// matrix counts as further noise, of variance sum_t channel_variance[r, t] |x_kt|^2.
struct SymbolProblem : SymbolShape {
  explicit SymbolProblem(const SymbolShape& shape) : SymbolShape(shape) {}

  size_t rails_per_sample = 0, length = 0;
  std::vector<ObservedCells> cells;  // for each antenna, with none missing
  double per_unit = 1;               // from the cells' units to those of the rest

  const float* matrix = nullptr;            // (rail, 2 * stream)
  const float* offset = nullptr;            // (rail)
  const float* noise_variance = nullptr;    // (rail)
  const float* channel_variance = nullptr;  // (rail, transmitter)
  const float* phase = nullptr;             // (carrier, time), in radians, or null for zeros
  size_t carriers = 1;                      // one that all transmitters share, or one for each
  const float* prior_llr = nullptr;         // (transmitter, time, bit), or null for zeros

  // The most cells that an antenna's ADC has, or zero if none has an ADC.
  size_t most_cells() const {
    size_t most = 0;
    for (const ObservedCells& antenna : cells) {
      if (antenna.quantizer()) most = std::max<size_t>(most, antenna.quantizer()->cells());
    }
    return most;
  }
  bool is_quantized(size_t rail) const { return antenna_of(rail).quantizer(); }
  bool has_gains() const { return cells.front().has_gains(); }

  const float* phase_of(size_t transmitter) const {
    return phase + (carriers > 1 ? transmitter * length : 0);
  }

  // An antenna has one rail or two.
  const ObservedCells& antenna_of(size_t rail) const {
    return cells[rail >> (rails_per_sample - 1)];
  }
  size_t index_of(size_t rail, size_t time) const {
    return time * rails_per_sample + (rail & (rails_per_sample - 1));
  }

  // The interval in which a rail's signal and noise lay.
  std::pair<float, float> cell(size_t rail, size_t time) const {
    constexpr double kFarthest = 1e9;  // squares must stay finite
    const ObservedCells& antenna = antenna_of(rail);
    Cell cell = antenna[index_of(rail, time)] * per_unit;
    if (!antenna.quantizer())
      cell.lower = cell.upper = std::clamp(cell.midpoint, -kFarthest, kFarthest);
    return {float(cell.lower) - offset[rail], float(cell.upper) - offset[rail]};
  }
};

struct SymbolPosterior {
  float* llr;                 // (transmitter, time, bit): log P(1) / P(0), the highest bit first
  std::complex<float>* mean;  // (transmitter, time)
  float* variance;            // (transmitter, time)
  std::complex<float>* draw;  // (transmitter, time): a sample of the joint posterior; may be null
};

// Keeps its workspace from frame to frame. Fill in `problem`, all but its shape, for each one.
class SymbolDetector {
 public:
  explicit SymbolDetector(const SymbolShape& shape) : problem(shape) {}
  virtual ~SymbolDetector() = default;
  virtual void detect(const SymbolPosterior& posterior) = 0;

  SymbolProblem problem;
};

// The exact posterior, by a sum over every vector of symbols. It is fastest on a quantized link
// with one carrier, whose phase takes few values. It takes no interferers.
std::unique_ptr<SymbolDetector> make_enumeration(const SymbolShape& shape);

struct PropagationSchedule {
  StoppingRule sweeps;  // on unquantized values, one gives the linear MMSE detector
  Damping damping;      // of the symbols' sites
  size_t list_size;     // the most candidates that the exact likelihood then weighs; may be zero
};

// The posterior by expectation propagation. With interferers there must be no list.
std::unique_ptr<SymbolDetector> make_propagation(const SymbolShape& shape,
                                                 const PropagationSchedule& schedule);

}  // namespace quantest
