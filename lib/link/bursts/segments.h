// Where the segments of a frame lie. They are detected in groups, a segment in each SIMD lane.
#pragma once

#include <gnuradio/quantest/link/equalizer.h>

#include <algorithm>
#include <cstdint>
#include <vector>

namespace quantest {

// The segments of a group share the taps that are worth modelling. The outer taps that are far
// below the noise are left out, and count as noise.
class SegmentGroup {
 public:
  static constexpr size_t kSize = 16;  // fixed, so that results do not depend on the vector width

  SegmentGroup(const EqualizerProblem& problem, size_t first_segment);

  size_t first_segment, end_segment;
  size_t first_tap, taps;
  size_t margin;          // the symbols on either side of a segment that are detected with it
  size_t symbols, steps;  // of a segment with its margins
  std::vector<float> noise_variance;  // for each rail

  // The frame's own indices. They may lie outside it.
  int64_t symbol_at(size_t segment, size_t symbol) const {
    return int64_t(segment * p_.segment_length + symbol) - int64_t(margin);
  }
  int64_t step_at(size_t segment, size_t step) const {
    return symbol_at(segment, step + taps - 1 + first_tap);
  }
  // Each step of the frame is reported by the segment that holds the middle of its window.
  bool owns_step(size_t segment, size_t step) const {
    const int64_t middle = symbol_at(segment, step + taps / 2), at = step_at(segment, step);
    return at >= 0 && at < int64_t(p_.steps) &&
           std::clamp<int64_t>(middle, 0, p_.count - 1) / p_.segment_length == segment;
  }

  // The place, in a segment's matrix, of a rail's weight on I of a symbol in the window.
  size_t entry(size_t rail, size_t transmitter, size_t age_rank) const {
    return 2 * ((rail * p_.transmitters + transmitter) * p_.taps + first_tap + taps - 1 - age_rank);
  }
  size_t matrix_size() const { return 2 * p_.rails() * p_.transmitters * p_.taps; }
  const float* matrix(size_t segment) const {
    return p_.matrix + p_.has_matrix_per_segment * segment * matrix_size();
  }

 private:
  const EqualizerProblem& p_;
};

}  // namespace quantest
