// A frame of pilots as real regressors, and one antenna's samples as counts of equal observations.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/quantizer.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace quantest {

// `count` regressors of `dims` values, stored as `dims` rows that are zero-padded to `stride`.
struct Regressors {
  const double* columns;
  size_t dims, count, stride;
};

// The observations of one antenna, with equal ones merged: site s stands for count[s]
// observations of regressor[s] that fell in [lower[s], upper[s]). Padded with empty sites.
// An unquantized observation is a cell of zero width.
struct Sites {
  size_t size = 0;
  bool one_per_regressor = false;  // regressor[s] == s
  bool constant = false;           // every observation is in the same cell
  bool constant_rail = false;      // or every one on I, or on Q
  std::vector<int32_t> regressor;
  Aligned<double> lower, upper, count;
  Aligned<double> middle;  // what a linear receiver reads; plus or minus one at one threshold

  // For each observation: its cell, its bin of the histogram if `merged`, and any AGC gain.
  bool merged = false;
  std::vector<int32_t> cells, bins;
  std::vector<int32_t> bin_of_site;
  const double* gains = nullptr;

  // Set by merge_unanimous. A site acts as so many copies, with its edges moved in by `margin`
  // noise deviations and with `noise_share` of the noise's variance.
  Aligned<double> copies, margin, noise_share;
};

// The real regressors of a frame of pilots, stored once for each distinct vector.
class PilotDesign {
 public:
  static constexpr size_t kPadding = 32;  // doubles in the widest SIMD vector
  static constexpr size_t kSegments = 16;

  // Means over each regressor's observations, with which the fault tests weigh it. The time is
  // that of the segment, the rail is 1 for I and -1 for Q, and `dc` is a constant on each rail.
  struct Patterns {
    Aligned<double> time, time_squared, rail, dc[2];
  };

  // `regressors` is (observations, dims), row by row, with I and Q in turn if `rails` is 2.
  // Without `merge_equal`, every observation keeps a regressor of its own.
  PilotDesign(const double* regressors, size_t observations, size_t dims, size_t rails,
              std::optional<Quantizer> quantizer, bool merge_equal);

  size_t observations() const { return index_.size(); }
  size_t samples() const { return observations() / rails_; }
  size_t rails() const { return rails_; }
  size_t dims() const { return dims_; }
  size_t stride() const { return stride_; }
  Regressors regressors() const { return {columns_.data(), dims_, distinct_, stride_}; }
  const double* repeats() const { return repeats_.data(); }  // observations of each regressor
  bool pilots_repeat() const { return pilots_repeat_; }      // several times each, on average
  const double* gram() const { return gram_.data(); }        // the sum of x x'
  const double* gram_inverse() const { return gram_inverse_.data(); }  // on its range
  double rank() const { return rank_; }
  double power() const { return power_; }                                   // the mean of x' x
  bool is_silent(int32_t regressor) const { return regressor == silent_; }  // all zeros
  const std::optional<Quantizer>& quantizer() const { return quantizer_; }
  bool has_one_threshold() const { return quantizer_ && quantizer_->cells() == 2; }
  bool keeps_only_signs() const { return has_one_threshold() && quantizer_->edges()[1] == 0; }

  // Each observation sees one of the regressors, times a sign.
  const int32_t* regressor_index() const { return index_.data(); }
  const float* signs() const { return signs_.data(); }

  // The frame is cut into kSegments stretches of time. Times run from -1/2 to 1/2.
  size_t segment_start(size_t segment) const { return segment * samples() / kSegments * rails_; }
  static double segment_time(size_t segment) { return (segment + 0.5) / kSegments - 0.5; }
  const Patterns& patterns() const { return patterns_; }

  // `gains`, if given, multiplied the observations before the ADC. `histogram` is scratch.
  // Returns false if a value is none of the quantizer's levels or, without one, is not finite.
  template <typename T>
  bool collect(const T* levels, const double* gains, std::vector<int32_t>& histogram,
               Sites& sites) const;

  // Expectation propagation grows overconfident on many copies of one wide cell. But c samples
  // are all above an edge exactly when the least of them is. So where all the observations of a
  // regressor agree, this replaces them by one whose noise is that of the extreme of c draws.
  void merge_unanimous(double rail_noise, Sites& sites) const;

  static size_t padded(size_t size) { return (size + kPadding - 1) / kPadding * kPadding; }

 private:
  struct Extreme {
    double mean = 0, std = 1;  // of the largest of so many standard normal draws
  };
  static Extreme extreme_of(double draws);

  std::vector<size_t> find_distinct(const double* regressors);
  void average_patterns();
  void invert_gram();
  void write_cell(Sites& sites, size_t site, size_t regressor, size_t cell, double per_gain,
                  double count) const;
  void count_cells(std::vector<int32_t>& histogram, Sites& sites) const;
  void list_cells(Sites& sites) const;

  std::optional<Quantizer> quantizer_;
  size_t dims_, rails_, distinct_ = 0, stride_ = 0;
  int32_t silent_ = -1;
  bool pilots_repeat_ = false;
  double rank_ = 0, power_ = 0;
  Aligned<double> columns_, repeats_;
  std::vector<double> gram_, gram_inverse_;
  Patterns patterns_;
  std::vector<double> midpoints_;        // per cell
  std::vector<Extreme> extremes_;        // per regressor
  std::vector<int32_t> first_bin_;       // per observation, of cell 0; empty unless counting pays
  std::vector<int32_t> index_, mirror_;  // per observation: its regressor, and -1 if negated
  std::vector<float> signs_;
};

}  // namespace quantest
