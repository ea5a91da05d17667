// A cheap watch on a clean stream, for the moment at which interference begins.
#pragma once

#include <array>
#include <complex>
#include <cstddef>
#include <vector>

namespace quantest {

// Tests every sample against a peak limit, and one snippet in every `interval` samples against the
// power and the correlations of a clean block. An AGC hides a jammer's power, but not its
// correlation in time or between antennas.
class ChangeDetector {
 public:
  static constexpr size_t kSnippet = 512;

  // `first` and `second` hold `count` samples of two antennas, or twice of the only one, with
  // `rails` values each. The block must hold at least two snippets, and `interval` at least one.
  ChangeDetector(const float* first, const float* second, size_t count, size_t rails,
                 size_t interval);

  size_t rails() const { return rails_; }

  // How many of the stream's next samples come before a change: `count` if there is none.
  size_t scan(const float* first, const float* second, size_t count);

 private:
  using Features = std::array<float, 9>;

  void store(const float* first, const float* second, size_t count, size_t at);
  Features features() const;
  bool has_changed() const;

  size_t rails_, interval_, phase_ = 0;
  float peak_limit_, scale_;
  std::vector<std::complex<float>> first_, second_;
  Features mean_{}, tolerance_{};
};

}  // namespace quantest
