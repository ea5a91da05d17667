// The search for frames of known pilots in a stream, over delay and frequency offset.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

namespace quantest {

struct FrameSearchPlan {
  size_t length, taps, antennas;
  std::vector<std::complex<float>> transmitters;  // orthonormal rows that span the pilots
  std::vector<std::complex<float>> basis;         // the same for the pilots and their delays
  double max_frequency_offset;                    // in cycles a sample
  double threshold;  // on the share of the power that the pilots explain, summed over antennas

  // A spatial covariance needs several samples for each antenna, so large arrays go in groups.
  size_t group_size() const { return std::max<size_t>(length / 8, 1); }
};

struct FoundFrame {
  int64_t start;
  double frequency_offset, snr_db;
};

class FrameScan;
class PilotFit;

// A scan by FFT proposes candidates, and an exact fit judges them. Of the candidates that overlap,
// the one that fits best is the frame. The results do not depend on how the stream is cut.
class FrameSearch {
 public:
  explicit FrameSearch(const FrameSearchPlan& plan);
  ~FrameSearch();

  size_t antennas() const { return samples_.size(); }
  // No frame that is still to be reported starts before this sample.
  int64_t horizon() const;

  // Begins a new stream, whose first sample has this offset.
  void reset(int64_t offset);
  // `samples` has a row of `count` for each antenna. Values that are not finite count as missing.
  std::vector<FoundFrame> feed(const std::complex<float>* samples, size_t count);
  // Ends the stream, and begins another at the next sample.
  std::vector<FoundFrame> flush();

 private:
  struct Candidate {
    int64_t start;
    float scan_share;
    double frequency;
    std::optional<double> share;  // from the exact fit; zero if that detects nothing
    std::vector<double> energy = {}, explained = {};  // by antenna, if it is detected
  };

  void append_missing(size_t count);
  void advance(std::vector<FoundFrame>& found);
  void scan_block();
  void decide_first(std::vector<FoundFrame>& found);
  bool first_has_better_rival();
  bool fits_better(Candidate& rival, Candidate& candidate);
  double exact_share(Candidate& candidate);
  std::optional<int64_t> centred_start(const Candidate& candidate);
  std::vector<const std::complex<float>*> rows_at(int64_t offset) const;

  int64_t length_, taps_, spacing_;  // frames start at least `spacing_` apart
  std::unique_ptr<FrameScan> scan_;
  std::unique_ptr<PilotFit> fit_;
  std::vector<std::vector<std::complex<float>>> samples_;
  std::deque<Candidate> candidates_;
  // Offsets: the stream's ends, the first sample held, the first start that is not yet scanned,
  // and the first that the last frame leaves free.
  int64_t begin_, end_, held_from_, scanned_, free_from_;
};

}  // namespace quantest
