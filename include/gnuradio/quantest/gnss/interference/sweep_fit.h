// A swept jammer as one shape that repeats, each time with its own parameters:
//
//   j[n] = gain a(u) exp(i (phase + length Phi(u))),   u = (n - centre) / length
//
// The length is the block's mean period times the sweep's stretch. Phi' is the frequency.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

constexpr size_t kShapeBins = 128, kShapeGroups = 16;  // equal parts of |u| < kShapeReach
constexpr float kShapeReach = 0.55f;
constexpr size_t kPhaseDegree = 10;

// The ADC sees I = Re j + offset[0] and Q = (1 + q_gain) Im j + q_skew Re j + offset[1].
struct Mixer {
  float offset[2], q_gain, q_skew;
};

struct SweepShape {
  float phase[kPhaseDegree + 1], slope[kPhaseDegree];  // Phi and Phi', from the highest power of u
  float chirp;                                         // the mean of Phi''
  float amplitude[kShapeBins], amplitude_slope[kShapeBins];
  float per_noise[kShapeBins];  // 1 / the deviation, on one rail, of all that the model leaves
  Mixer mixer;                  // with its offsets in the ADC's units
};

// The lag product x[n + 1] conj(x[n]) repeats with the sweeps. The phase of this `harmonic` of it
// shows where a sweep is, and is `reset` cycles where one gives way to the next.
struct SweepTiming {
  double period;  // in samples
  int harmonic;
  double reset = 0;

  // Of every sweep that has a sample in the block, which holds three or more. Updates the period.
  std::vector<double> centres(const std::complex<float>* samples, size_t count);
};

// A block's samples are (level - mean) / unit, for the levels of an ADC with these rising edges.
struct BlockAdc {
  std::vector<float> edges;
  size_t rails;
  std::complex<double> mean;
  double unit;
};

// The log-likelihood's slope, and minus its curvature.
struct Derivatives {
  float slope, information;
};

struct ShapeSums {
  struct {
    Derivatives phase, amplitude, log_noise;
    float count, information;
  } bins[kShapeBins];
  Derivatives mixer[4];  // for each field of Mixer, in the block's units
};

struct Sweep {
  double phase, centre, stretch, gain;
  int64_t first, end;  // the samples that it covers
};

// Fits each sweep of a block to a given shape.
class SweepFit {
 public:
  SweepShape shape{};

  // Begins a block of `count` samples. Every later call takes so many.
  void start(const std::vector<double>& centres, double period, size_t count, BlockAdc adc);
  size_t count() const { return count_; }

  // Finds each sweep's time and phase, and returns the power that the jammer then explains.
  // Dechirping turns an error in time into a frequency.
  double align(const std::complex<float>* analytic);
  // The dechirped samples after that, summed in each (sweep, group), and the counts in each group.
  const std::vector<std::complex<float>>& dechirped() const { return dechirped_; }
  const std::vector<float>& group_counts() const { return group_counts_; }

  // An E-step and a Gauss-Newton step on each sweep's posterior. Returns their mean gain. `sums`,
  // unless null, is added to.
  double refine(const std::complex<float>* samples, ShapeSums* sums);
  // An E-step that writes the likelihood's slope in each sample's mean, and returns the mean of
  // minus its curvature on a rail.
  double score(const std::complex<float>* samples, ShapeSums* sums, std::complex<float>* score);

 private:
  void set_bounds();

  double period_ = 1, stretch_spread_ = 0.02;
  size_t count_ = 0;
  BlockAdc adc_{};
  std::vector<Sweep> sweeps_;
  std::vector<std::complex<float>> dechirped_;
  std::vector<float> turn_rates_, group_counts_;
};

}  // namespace quantest
