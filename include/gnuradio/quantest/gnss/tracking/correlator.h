#pragma once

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

 private:
  std::vector<uint32_t> windows_;
};

// The local code and carrier at the first of a run of samples, which ends within the code period.
struct Replica {
  double chips, chips_per_sample;  // the rate is at most 1.5
  double cycles, cycles_per_sample;
  double spacing_chips;  // from the early to the late correlator, at most 0.5
};

struct Correlation {
  std::complex<double> prompt;
  std::complex<double> half_early_minus_late;
};

// Sums of (i + jq) conj(replica), scaled so that each sample of a matching signal adds its gain.
//
// The replica's chip edges are ramps one sample wide. Sharp edges would see no change in a delay
// of less than a sample when the sample rate is a multiple of the chip rate.
Correlation correlate(const float* i, const float* q, size_t count, const SpreadingCode& code,
                      const Replica& replica);

}  // namespace quantest
