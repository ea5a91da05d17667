// The first stage of the frame search: a bank of matched filters, run by overlap-save.
#pragma once

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/frame_search.h>

namespace quantest {

// Approximates the share of the power that the pilots explain at each start. It takes their
// delayed copies to be orthogonal, and tries frequencies on a coarse grid. Antennas are
// decorrelated within each block, so that an interferer hides the pilots on only one of them.
class FrameScan {
 public:
  explicit FrameScan(const FrameSearchPlan& plan);

  size_t block() const { return size_; }  // the samples that one call reads
  size_t hop() const { return hop_; }     // the starts that it scans
  double frequency_step() const { return static_cast<double>(step_) / size_; }
  // A start that the exact fit would detect has at least this share here.
  float threshold() const { return threshold_; }

  void operator()(const std::vector<const std::complex<float>*>& rows);
  const float* shares() const { return best_.data(); }
  double frequency(size_t start) const { return static_cast<double>(best_shift_[start]) / size_; }

 private:
  using Samples = Aligned<std::complex<float>>;

  void load(const std::complex<float>* row, Samples& block) const;
  void decorrelate(size_t place);
  void transform(size_t antenna);

  size_t length_, taps_, size_, hop_, step_, group_size_;
  float threshold_;
  Fft forward_, inverse_;
  std::vector<int> shifts_;              // the frequencies, in bins of the FFT
  std::vector<Samples> filters_;         // for each transmitter
  std::vector<Samples> blocks_;          // for each antenna of a group
  std::vector<Samples> spectra_;         // for each antenna, twice over so that they can rotate
  std::vector<Aligned<float>> weights_;  // for each antenna, 1 / energy of the window at each lag
  Samples in_, out_;
  Aligned<float> power_, best_, best_shift_;
};

}  // namespace quantest
