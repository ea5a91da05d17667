#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// The closed-form channel estimate from packed signs: XOR, popcount and a look-up table.
//
// A row holds the signs of one antenna, most significant bit first, 1 for positive. Each sign
// belongs to one group or to none; a group sees plus or minus one projection of the channel, and
// there are as many groups as real unknowns.
class SignCounter {
 public:
  // Rows are worked on side by side, so that the short sums over groups become long loops.
  static constexpr size_t kRowsAtOnce = 64;
  template <typename T>
  using Column = std::array<T, kRowsAtOnce>;

  struct Plan {
    size_t rails;                  // 1 if real; 2 if complex, with I and Q alternating
    std::vector<int32_t> groups;   // of each sign, or -1
    std::vector<uint8_t> flipped;  // of each sign: whether it sees minus the projection
    // Group after group, for each count of disagreements from none to all: the projection over
    // the noise deviation, and its variance.
    std::vector<double> projection, variance;
    std::vector<double> unmix;  // (unknowns, groups): from the projections to the channel
  };

  struct Results {
    double* channel;  // (frames, antennas, unknowns)
    double* std;      // (frames, antennas, unknowns / rails)
    bool* saturated;  // (frames): in some group, all signs agree
    bool* lopsided;   // (frames): some rail has too many or too few positive signs
  };

  // Throws std::invalid_argument if the sizes do not fit together.
  explicit SignCounter(Plan plan);

  size_t row_bytes() const { return (plan_.groups.size() + 7) / 8; }
  size_t unknowns() const { return sizes_.size(); }
  size_t rails() const { return plan_.rails; }

  void estimate(const uint8_t* rows, size_t frames, size_t antennas, double rail_std,
                const Results& results) const;

 private:
  // The weighted sum of each group's table entry.
  Column<double> combine(const double* weights, const std::vector<double>& table,
                         const Column<int32_t>* counts) const;
  // Above zero where the rail is lopsided.
  Column<double> lopsidedness(size_t rail, const Column<int32_t>* counts) const;

  Plan plan_;
  // A counter counts the bits of (row ^ pattern) & mask. There is one for each group's
  // disagreements, then one for each rail's positive signs.
  size_t stride_;
  std::vector<uint8_t> patterns_, masks_;
  std::vector<int32_t> sizes_;        // of each group
  std::vector<size_t> table_starts_;  // of each group
  std::vector<double> spread_;        // (unknowns / rails, groups): the squares of `unmix`
  // The signs on each rail: all, and the unflipped ones.
  std::vector<double> totals_, unflipped_;
  // (rails, groups): the unflipped less the flipped signs over the group's size, and all the
  // signs over its square.
  std::vector<double> surplus_, shares_;
};

}  // namespace quantest
