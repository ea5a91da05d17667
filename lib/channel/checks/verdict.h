// Pools what each antenna's tests found into the causes of a frame.
#pragma once

#include <gnuradio/quantest/channel/causes.h>

#include <array>

#include "channel/likelihood/pilot_design.h"

namespace quantest {

// A score test for one fault on one antenna. Without the fault, the statistic is chi-square.
struct Evidence {
  double chi_square = 0, degrees = 0;
  double excess_error = 0;  // the squared error that the fault adds, over the reported variance

  void operator+=(const Evidence& other) {
    chi_square += other.chi_square, degrees += other.degrees, excess_error += other.excess_error;
  }
};

enum class Fault { kPhaseSlope, kWander, kImage, kDc, kTone, kNoise, kRails, kCount };

// A fault is flagged if it is significant and its excess error exceeds a limit. One that would
// bias the estimate more is flagged at a higher false-alarm rate.
constexpr struct FaultLimit {
  double excess_error, false_alarm;
} kFaultLimits[] = {{1, 8e-4}, {5, 7e-3}};

// `explained` is the share of an antenna's energy within the pilots' span.
Evidence test_for_pilots(const PilotDesign& design, const Quantizer* quantizer, double explained);

class Verdict {
 public:
  explicit Verdict(size_t antennas) : antennas_(antennas) {}

  size_t antennas() const { return antennas_; }
  void add(uint32_t causes) { causes_ |= causes; }

  // A fault may be flagged on one antenna, or on their average.
  void add(Fault fault, const Evidence& evidence);

  // The chi-square of the pilots at an antenna, at the best of so many frequency offsets.
  void add_detection(const Evidence& evidence, double trials);

  // The squared correlation of an antenna's residual with that of the one before it.
  void add_coherence(double coherence, const Evidence& evidence);

  uint32_t causes() const;
  // Whether the antennas' residuals have something in common that no fault of the radio explains.
  bool suggests_interference() const;

 private:
  size_t antennas_;
  uint32_t causes_ = 0;
  std::array<Evidence, static_cast<size_t>(Fault::kCount)> pooled_{};
  std::array<bool, static_cast<size_t>(Fault::kCount)> is_flagged_{};  // on a single antenna
  Evidence detection_, common_residual_;
  bool has_gross_fault_ = false;
  double trials_ = 1, coherence_ = 0;
};

}  // namespace quantest
