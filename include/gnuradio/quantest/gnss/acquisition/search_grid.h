// The parallel code phase search. gnss/acquisition/search.py gives its formula.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/fft.h>

#include <complex>
#include <cstddef>
#include <vector>

namespace quantest {

// Correlates blocks of one code period with several codes, one Doppler shift at a time, and keeps
// each code's best row of delays. Frequencies are in lines, which are cycles a block.
class SearchGrid {
 public:
  static constexpr size_t kBlockSamples = 2048;
  static constexpr size_t kDelays = 1536;  // and as many lines, which hold 98% of the main lobe
  static constexpr int kMaxShift = (kBlockSamples - kDelays) / 2;

  // `filters` is (code, line): the codes' conjugate spectra, from the line -kDelays / 2 up.
  SearchGrid(const std::complex<float>* filters, size_t codes);

  // Takes (antenna, period, sample), moved down by `fraction` of a line. Shifts that differ by
  // whole lines share these spectra.
  void load(const std::complex<float>* blocks, size_t antennas, size_t periods, double fraction);

  // Tries the loaded blocks `shift` lines further down. The code gains `drift` blocks a period.
  void scan(int shift, double drift);

  // (code, delay): the mean powers in the row whose peak stands highest above its mean.
  const std::vector<float>& best_rows() const { return best_rows_; }
  const std::vector<double>& best_shifts() const { return best_shifts_; }

 private:
  void add_powers(size_t code, size_t terms);
  void keep_if_best(size_t code, double shift);

  size_t codes_, periods_ = 0, terms_ = 0;
  double fraction_ = 0;
  // Rows of lines hold all their real parts, and then all their imaginary parts.
  Aligned<float> filters_, twiddles_, batch_, powers_;
  Aligned<std::complex<float>> spectra_, thirds_, correlation_;
  std::vector<float> best_rows_;
  std::vector<double> best_ratios_, best_shifts_;
  Fft forward_, inverse_;
};

}  // namespace quantest
