// The loops over the samples of one sweep.
#pragma once

#include <gnuradio/quantest/gnss/interference/sweep_fit.h>

namespace quantest {

enum SweepParameter : size_t { kPhase, kCentre, kStretch, kGain, kSweepParameters };
constexpr float kGroupWidth = 2 * kShapeReach / kShapeGroups;
constexpr size_t kTurnRates = 128;  // that strongest_turn tries

// Sweeps of this shape and period, in a block of `count` samples.
struct SweepTrain {
  const SweepShape& shape;
  double period;
  const std::complex<float>* samples;
  size_t count;
};

// The ADC and the mixer in the block's units.
struct BlockCells {
  BlockCells(const BlockAdc& adc, const SweepShape& shape);

  size_t rails;
  std::vector<float> edges[2];
  Mixer mixer;
  bool is_flat;  // the shape's amplitude, which then needs no look-up
};

// For the sweep's parameters. The information has its lower triangle, column by column.
struct SweepSums {
  double slope[kSweepParameters], information[kSweepParameters][kSweepParameters];
};

// What an E-step gives. Any of them may be null.
struct SweepOutputs {
  SweepSums* sweep;
  ShapeSums* shape;
  std::complex<float>* score;
};

// For each whole run of `length` lag products, less the mean of all, the sum of their products
// with exp(-2 pi i cycles n), where n counts from the run's start.
std::vector<std::complex<double>> lag_product_sums(const std::complex<float>* samples, size_t count,
                                                   size_t length, double cycles);

// Sums the samples times exp(-i length Phi(u)) in each group of bins, and adds to their `counts`.
void dechirp(const SweepTrain& train, const Sweep& sweep, std::complex<float>* sums, float* counts);

// Moves the sweep by `shift` samples, and sets its phase to that of the groups' weighted sums.
// Turns these as a dechirp by the moved sweep would.
void move_sweep(const SweepTrain& train, double shift, const float* weights, Sweep& sweep,
                std::complex<float>* sums);

// The peak of the periodogram of the groups' weighted sums, in cycles a group.
float strongest_turn(const std::complex<float>* sums, const float* weights);

// Returns the information on the samples' means, summed over samples and rails.
float score_sweep(const SweepTrain& train, const Sweep& sweep, const BlockCells& cells,
                  const SweepOutputs& out);

}  // namespace quantest
