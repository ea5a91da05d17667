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
};

// Rail r of sample k, before the ADC, is
//
//   gain[antenna of r, k] * (matrix[r] . rails(x_k exp(j phase[k])) + offset[r] + noise)
//
// where x_k holds a symbol of each transmitter and rails() lists I and Q of each. An error in the
// matrix counts as further noise, of variance sum_t channel_variance[r, t] |x_kt|^2.
struct SymbolProblem : SymbolShape {
  explicit SymbolProblem(const SymbolShape& shape) : SymbolShape(shape) {}

  size_t rails_per_sample = 0, length = 0;
  std::vector<ObservedCells> cells;  // for each antenna, with none missing
  double per_unit = 1;               // from the cells' units to those of the rest

  const float* matrix = nullptr;            // (rail, 2 * transmitter)
  const float* offset = nullptr;            // (rail)
  const float* noise_variance = nullptr;    // (rail)
  const float* channel_variance = nullptr;  // (rail, transmitter)
  const float* phase = nullptr;             // (time), in radians, or null for zeros
  const float* prior_llr = nullptr;         // (transmitter, time, bit), or null for zeros

  const Quantizer* quantizer() const { return cells.front().quantizer(); }
  bool has_gains() const { return cells.front().has_gains(); }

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
// whose phase takes few values.
std::unique_ptr<SymbolDetector> make_enumeration(const SymbolShape& shape);

struct PropagationSchedule {
  StoppingRule sweeps;  // on unquantized values, one gives the linear MMSE detector
  Damping damping;      // of the symbols' sites
  size_t list_size;     // the most candidates that the exact likelihood then weighs; may be zero
};

// The posterior by expectation propagation.
std::unique_ptr<SymbolDetector> make_propagation(const SymbolShape& shape,
                                                 const PropagationSchedule& schedule);

}  // namespace quantest
