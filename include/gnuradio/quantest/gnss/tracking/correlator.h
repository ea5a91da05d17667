#pragma once

#include <gnuradio/quantest/core/aligned.h>

#include <array>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// A periodic code of +-1 chips, packed so that one load serves a whole vector of samples.
class SpreadingCode {
 public:
  explicit SpreadingCode(const std::vector<float>& chips);

  // Entry k holds the signs of chips k - 1, k, ..., k + 30, from the top bit down.
  const uint32_t* windows() const { return windows_.data(); }
  double side_lobe() const { return side_lobe_; }  // its autocorrelation at one chip

 private:
  std::vector<uint32_t> windows_;
  double side_lobe_ = 0;
};

// The local code at the first sample of a period.
struct CodePhase {
  double chips, chips_per_sample;  // the rate is at most 1.001
  double spacing_chips;            // from the early to the late correlator, at most 0.5
  double flip_share;               // of the chips' edges, at which the sign changes
};

struct Correlation {
  std::complex<double> prompt;
  std::complex<double> half_early_minus_late;
};

// One period of the local code at the samples' instants: the prompt, and half of early less late.
//
// Its chip edges are ramps one sample wide. Sharp edges would see no change in a delay of less
// than a sample when the sample rate is a multiple of the chip rate.
class Replica {
 public:
  static constexpr size_t kPadding = 16;  // `correlate` reads so many samples more, and drops them

  // The `count` samples end at most a chip after the period.
  void generate(const SpreadingCode& code, const CodePhase& phase, size_t count);
  size_t count() const { return count_; }

  // Sums of (i + jq) conj(code carrier) over either half of the samples, scaled so that each sample
  // of a matching signal adds its gain. The carrier starts at the phase `cycles`.
  std::array<Correlation, 2> correlate(const float* i, const float* q, double cycles,
                                       double cycles_per_sample) const;

 private:
  size_t count_ = 0;
  Aligned<float> values_;  // for each vector of samples: either half's prompt and gate
  double prompt_scale_ = 0, gate_scale_ = 0;
};

// i[n] + j q[n] = rails[2 n] + j rails[2 n + 1] - offset.
void split_rails(const float* rails, size_t count, std::complex<float> offset, float* i, float* q);

}  // namespace quantest
