// A frame of pilots as real regressors, and what follows from them alone.
#pragma once

#include <gnuradio/quantest/channel/channel.h>
#include <gnuradio/quantest/core/aligned.h>

#include <tuple>

namespace quantest {

constexpr size_t kPadding = 16;  // the most lanes that a loop takes at a time

constexpr size_t padded(size_t size) {
  return (size + kPadding - 1) / kPadding * kPadding;
}

// `count` regressors of `dims` values, stored as `dims` rows that begin `stride` apart. The count
// includes zeros up to a multiple of kPadding.
template <typename T>
struct Regressors {
  const T* columns;
  size_t dims, count, stride;

  const T* row(size_t k) const { return columns + k * stride; }
};

// Regressors, each standing for one or more observations, in single and in double precision.
struct RegressorTable {
  // These rows follow those of the pilots. The first four are means over each regressor's
  // observations: of a constant on I, one on Q, 1 on I and -1 on Q, and the time of the segment.
  enum Row { kDcI, kDcQ, kRail, kTime, kRepeats, kEnergy, kRows };

  template <typename T>
  Regressors<T> pilots(size_t first, size_t length) const {
    return {std::get<Aligned<T>>(values).data() + first, dims, length, stride};
  }
  template <typename T>
  const T* row(Row row) const {
    return pilots<T>(0, 0).row(dims + row);
  }

  size_t dims = 0, count = 0, stride = 0;
  std::tuple<Aligned<float>, Aligned<double>> values;
};

// Pilots that repeat, with each distinct regressor once and the commonest first. The counts of each
// (cell, regressor) are then a sufficient statistic, whatever the length of the frame.
struct DistinctRegressors : RegressorTable {
  struct Extreme {
    double mean = 0, std = 1;  // of the largest of so many standard normal draws
  };

  size_t cells = 0;  // of the ADCs that the table serves
  // Observation i in cell k counts in the bin first_bin[i] + k * bin_step[i] of a (cells, stride)
  // histogram. The step is negative where it sees minus its regressor.
  std::vector<int32_t> first_bin, bin_step;
  std::vector<Extreme> extremes;  // for each regressor's repeats
};

class PilotDesign {
 public:
  static constexpr size_t kSegments = 16;

  PilotDesign(const double* regressors, size_t observations, const ChannelOptions& options);

  size_t observations() const { return each_.count; }
  size_t samples() const { return observations() / rails_; }
  size_t rails() const { return rails_; }
  size_t dims() const { return each_.dims; }

  const RegressorTable& each() const { return each_; }  // a regressor for each observation
  const std::optional<DistinctRegressors>& distinct() const { return distinct_; }  // if that pays

  const double* gram() const { return gram_.data(); }                  // G, the sum of x x'
  const double* gram_inverse() const { return gram_inverse_.data(); }  // on its range
  double rank() const { return rank_; }
  double power() const { return power_; }                // the mean of x' x
  double max_leverage() const { return max_leverage_; }  // the largest x' G^-1 x
  // Whether G is well conditioned and of a size that single precision can hold.
  bool suits_single_precision() const { return suits_single_precision_; }

  // The frame is cut into kSegments stretches of time. Times run from -1/2 to 1/2.
  size_t segment_start(size_t segment) const { return segment * samples() / kSegments * rails_; }
  static double segment_time(size_t segment) { return (segment + 0.5) / kSegments - 0.5; }

 private:
  // Each observation sees a regressor, times a sign.
  struct Assignment {
    std::vector<int32_t> regressor, sign;
    size_t count;
  };

  Assignment find_distinct(const double* regressors, size_t observations, bool symmetric) const;
  void tabulate(const double* regressors, const Assignment& assignment, RegressorTable& table);
  void merge_repeats(const double* regressors, const ChannelOptions& options);
  void invert_gram(const RegressorTable& table);

  size_t rails_;
  RegressorTable each_;
  std::optional<DistinctRegressors> distinct_;
  std::vector<double> gram_, gram_inverse_;
  double rank_ = 0, power_ = 0, max_leverage_ = 0;
  bool suits_single_precision_ = false;
};

}  // namespace quantest
