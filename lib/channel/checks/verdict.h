// Pools what each antenna's tests found into the causes of a frame.
#pragma once

#include <gnuradio/quantest/channel/causes.h>
#include <gnuradio/quantest/channel/pilot_design.h>

#include <array>

namespace quantest {

// A score test for one fault on one antenna. Without the fault, the statistic is chi-square.
struct Evidence {
  double chi_square = 0, degrees = 0;
  double harm = 0;  // the squared error that the fault adds, over the reported variance
};

enum class Fault { kPhaseSlope, kWander, kImage, kDc, kTone, kNoise, kCount };

// Chernoff's bound: chance alone reaches this chi-square less often than exp(-surprise).
double surprise(double chi_square, double degrees);
// Its inverse.
double chi_square_at(double surprise, double degrees);

class Verdict {
 public:
  explicit Verdict(size_t antennas) : antennas_(antennas) {}

  void add(Cause cause) { causes_ |= cause; }

  // A fault counts if it is both unlikely by chance and harmful, on one antenna or on average.
  void add(Fault fault, const Evidence& evidence);

  // `explained` is the share of an antenna's energy within the pilots' span, at the best of so many
  // frequency offsets.
  void add_detection(const PilotDesign& design, double explained, double trials);

  // The squared correlation of an antenna's residual with that of the one before it.
  void add_coherence(double coherence) { coherence_ += coherence; }

  uint32_t causes() const;

 private:
  size_t antennas_;
  uint32_t causes_ = 0;
  std::array<Evidence, static_cast<size_t>(Fault::kCount)> pooled_{};
  Evidence detection_;
  double trials_ = 1, coherence_ = 0;
};

}  // namespace quantest
