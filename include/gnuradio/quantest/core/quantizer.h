#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// The interval [lower, upper), and the value that a linear receiver reads for it.
struct Cell {
  double lower, upper, midpoint;

  static constexpr Cell missing() { return {-HUGE_VAL, HUGE_VAL, NAN}; }
  Cell operator*(double positive) const {
    return {lower * positive, upper * positive, midpoint * positive};
  }
  Cell operator-(double shift) const { return {lower - shift, upper - shift, midpoint - shift}; }
  Cell operator-() const { return {-upper, -lower, -midpoint}; }
};

// The ADC on one real rail. Cell k is [edges()[k], edges()[k + 1]) and travels as levels[k].
class Quantizer {
 public:
  static constexpr int32_t kMissing = -1;  // in place of the number of a cell

  // A sorted list of boundaries, padded for a binary search, and a level for each interval.
  template <typename T>
  struct Search {
    std::vector<T> boundaries;
    std::vector<T> levels;
  };

  // `thresholds` ascend; the levels, one more in number, are distinct and in any order.
  // A sample within `tolerance` of a level counts as that level.
  Quantizer(const std::vector<double>& thresholds, const std::vector<double>& levels,
            const std::vector<double>& midpoints, double tolerance);

  size_t cells() const { return edges_.size() - 1; }
  const std::vector<double>& edges() const { return edges_; }
  const Cell& cell(int32_t index) const { return cells_[index - kMissing]; }
  bool is_symmetric() const {
    return std::equal(edges_.begin(), edges_.end(), edges_.rbegin(),
                      [](double a, double b) { return a == -b; });
  }

  // NaN stays NaN. An infinity clips, or becomes NaN too with `reject_infinite`.
  void quantize(const float* samples, size_t count, bool reject_infinite, float* levels) const;
  void quantize(const double* samples, size_t count, bool reject_infinite, double* levels) const;

  // The cell of each level, or kMissing for any other value. Returns whether all were levels.
  bool find_cells(const float* levels, size_t count, int32_t* cells) const;
  bool find_cells(const double* levels, size_t count, int32_t* cells) const;
  // The same in half the space, where any other value gets an arbitrary cell.
  bool find_cells(const float* levels, size_t count, uint16_t* cells) const;
  bool find_cells(const double* levels, size_t count, uint16_t* cells) const;

 private:
  template <typename Index>
  bool relabel(Index* cells, size_t count, bool all_found) const;

  std::vector<double> edges_;
  std::vector<Cell> cells_{Cell::missing()};
  Search<float> by_threshold32_, by_level32_;
  Search<double> by_threshold64_, by_level64_;
  std::vector<int32_t> cell_of_rank_;  // empty when the levels ascend
  double tolerance_;
};

}  // namespace quantest
