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
  // `filters` is (code, line): the codes' conjugate spectra, from the line -lines / 2 up. There
  // are as many delays as lines, and their number is a multiple of 48.
  SearchGrid(const std::complex<float>* filters, size_t codes, size_t lines);

  size_t lines() const { return lines_; }
  // The lines are the middle of a block's spectrum, where a BPSK main lobe has 98% of its power.
  size_t block_samples() const { return lines_ / 3 * 4; }
  int max_shift() const { return static_cast<int>(lines_ / 6); }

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

  size_t codes_, lines_, periods_ = 0, terms_ = 0;
  double fraction_ = 0;
  // Rows of lines hold all their real parts, and then all their imaginary parts.
  Aligned<float> filters_, twiddles_, batch_, powers_;
  Aligned<std::complex<float>> carrier_, mixed_, spectra_, thirds_, correlation_;
  std::vector<float> best_rows_;
  std::vector<double> best_ratios_, best_shifts_;
  Fft forward_, inverse_;
};

}  // namespace quantest
