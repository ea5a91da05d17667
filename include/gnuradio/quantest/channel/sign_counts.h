#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// The closed-form channel estimate from packed signs: XOR, popcount and a look-up table.
//
// A row holds the signs of one antenna, most significant bit first, 1 for positive. Each sign
// belongs to one group or to none; a group sees plus or minus one projection of the channel, and
// there are as many groups as real unknowns.
struct SignPlan {
  // `rails` is 1 if real, or 2 with I and Q alternating. For each sign, `group_of` is its group or
  // -1, and `flipped` whether it sees minus the projection. The last three arguments are the
  // members of those names. Throws std::invalid_argument if the sizes do not fit together.
  SignPlan(size_t rails, const std::vector<int32_t>& group_of, const std::vector<uint8_t>& flipped,
           std::vector<double> projection, std::vector<double> variance, std::vector<double> unmix);

  // Group after group, for each count of disagreements from none to all: the projection over the
  // noise deviation, and its variance.
  std::vector<double> projection, variance;
  std::vector<double> unmix;   // (unknowns, groups): from the projections to the channel
  std::vector<double> spread;  // (unknowns / rails, groups): its squares, summed over the rails
  size_t rails, groups, row_bytes;

  // A counter counts the bits of (row ^ pattern) & mask. There is one for each group's
  // disagreements, then one for each rail's positive signs, then one for each group's disagreements
  // in the first half of the row, padded to an even number.
  size_t stride;  // of a pattern or a mask, which is zero beyond the row
  std::vector<uint8_t> patterns, masks;
  std::vector<size_t> reaches;     // the bytes that each pair of counters must read
  std::vector<int32_t> sizes;      // of each counter's mask
  std::vector<int32_t> unflipped;  // (rails, groups): signs that see plus the projection
  std::vector<int32_t> flipped;    // and minus
};

struct SignEstimates {
  double* channel;   // (frames, antennas, unknowns)
  double* std;       // (frames, antennas, unknowns / rails)
  uint32_t* causes;  // (frames): those of causes.h that the counts can show
};

void estimate_from_signs(const SignPlan& plan, const uint8_t* rows, size_t frames, size_t antennas,
                         double rail_std, const SignEstimates& estimates);

}  // namespace quantest
