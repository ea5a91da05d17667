// Soft detection of symbols behind an ADC and a channel with memory, by expectation propagation.
#pragma once

#include <gnuradio/quantest/core/propagation.h>

#include <complex>
#include <memory>
#include <vector>

namespace quantest {

// Where a pass left off. A later one, on a link that has changed a little, may go on from there.
struct EqualizerSites {
  struct Site {
    float precision, precision_mean;
  };
  Site *rails, *symbols;  // (step, rail) and (count, transmitter, I or Q); or both null
};

// One frame. A step is the time of one symbol, in which each antenna gives `rails_per_antenna`
// values: I and Q of each of its samples. Rail r of step n, before the ADC, is
//
//   sum_k matrix[r, k] . rails(x[n - k] exp(j phase[n - k])) + interference[r] . u[n] + noise
//
// where x[n] holds a symbol of each transmitter, and u[n] is white with the variance 1/2. Symbols
// 0 to `count` - 1 are points of the constellation. Later ones are Gaussian, of unit power.
//
// The symbols are detected in segments that overlap, and each segment may have its own matrix.
struct EqualizerProblem {
  size_t antennas, rails_per_antenna, steps;
  size_t transmitters, taps, interference_columns;
  size_t count, segment_length;
  bool has_matrix_per_segment;
  double most_left_out;  // of the noise's power: so much of the outer taps may count as noise

  const double *lower, *upper;  // (antenna, step, rail): a cell, or twice an unquantized value
  const float* matrix;          // (segment, rail, transmitter, tap, I or Q)
  const float* interference;    // (rail, column)
  const float* offset;          // (rail): a DC offset
  const float* noise_variance;  // (rail)
  const float* phase;           // (transmitter, count), in radians
  const std::complex<float>* before;  // (transmitter, taps - 1), turned; null for Gaussian ones
  EqualizerSites sites;               // only read
  double per_unit;                    // from the cells' units to those of the rest

  size_t rails() const { return antennas * rails_per_antenna; }
  size_t segments() const { return (count + segment_length - 1) / segment_length; }
};

// The last four must be zero at first, or all null.
struct EqualizerPosterior {
  float* llr;                 // (transmitter, count, bit): log P(1) / P(0), the highest bit first
  std::complex<float>* mean;  // (transmitter, count)
  float* variance;            // (transmitter, count)
  // (transmitter, count): what the samples and the other symbols say of a symbol, as an
  // observation of it and the inverse of that observation's error variance on one rail.
  std::complex<float>* extrinsic_mean;
  float* extrinsic_precision;
  // (rail, step): the slope and the negative curvature of the log-likelihood in a rail's offset.
  float *score, *information;
  float* gradient;  // (segment, ...): of the segment's log-likelihood, in its matrix
  EqualizerSites sites;
};

struct EqualizerSchedule {
  StoppingRule sweeps;
  Damping symbols, rails;  // symbols whose sites take no step stay Gaussian
};

// Keeps its workspace from frame to frame.
class Equalizer {
 public:
  virtual ~Equalizer() = default;
  virtual size_t bits_per_symbol() const = 0;
  virtual void detect(const EqualizerProblem& problem, const EqualizerSchedule& schedule,
                      const EqualizerPosterior& posterior) = 0;
};

// `points` are indexed by their label, and have unit power.
std::unique_ptr<Equalizer> make_equalizer(std::vector<std::complex<float>> points, size_t bits);

}  // namespace quantest
