// What a block of ADC levels says about the signal ahead of the ADC and its AGC.
#pragma once

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/core/quantizer.h>

#include <cmath>

namespace quantest {

// Cells as a SIMD loop reads them, padded with missing ones to a whole number of vectors.
struct CellBounds {
  static constexpr size_t kPadding = 16;  // floats in the widest vector

  void set_missing(size_t i) { lower[i] = -INFINITY, upper[i] = INFINITY; }

  size_t size = 0;
  bool quantized = false;
  Aligned<float> lower, upper;
};

// The observations of one ADC, with I and Q in turn. Each antenna has a block of its own.
//
// Without a quantizer, a cell has zero width. An observation is missing if it is none of the
// quantizer's levels or is not finite, and its cell is then the whole line.
class ObservedCells {
 public:
  // Replaces the block, and returns whether nothing is missing. `quantizer` may be null, and must
  // outlive the block. T and G are float or double.
  template <typename T>
  bool read(const Quantizer* quantizer, const T* levels, size_t count);
  // Follows `read`. The gain of each sample, which has one rail or two. Null means no AGC.
  template <typename G>
  void set_gains(const G* gains, size_t rails);
  // Follows `read` too: one gain for the whole block.
  void set_gain(double gain) { inverse_gain_ = 1 / gain; }
  // And so does this: a known value that was added to each observation ahead of the AGC, or null.
  // It must outlive the block.
  void set_dither(const double* dither) { dither_ = dither; }

  size_t size() const { return size_; }
  const Quantizer* quantizer() const { return quantizer_; }
  // With a quantizer: the number of each cell, or Quantizer::kMissing.
  const int32_t* indices() const { return indices_.data(); }
  bool has_gains() const { return !inverse_gains_.empty(); }  // for each sample
  double inverse_gain(size_t i) const { return has_gains() ? inverse_gains_[i] : inverse_gain_; }
  const double* dither() const { return dither_; }
  bool has_one_threshold() const { return quantizer_ && quantizer_->cells() == 2; }
  // Signs show a signal only in units of the noise.
  bool are_signs() const { return has_one_threshold() && quantizer_->edges()[1] == 0 && !dither_; }

  // The cell of an observation, ahead of the AGC and the dither.
  Cell operator[](size_t i) const {
    const double dither = dither_ ? dither_[i] : 0;
    if (quantizer_) return quantizer_->cell(indices_[i]) * inverse_gain(i) - dither;
    const double value = values_[i] * inverse_gain(i) - dither;
    return std::isfinite(value) ? Cell{value, value, value} : Cell::missing();
  }

  // All cells, in units of `unit`, as float or double. Any of the outputs may be null.
  template <typename T>
  void write(T* lower, T* upper, T* midpoint, double unit = 1) const;
  // The same, padded. An unquantized value beyond `largest` units counts as missing.
  void write_bounds(double unit, double largest, CellBounds& bounds) const;

 private:
  const Quantizer* quantizer_ = nullptr;
  size_t size_ = 0;
  double inverse_gain_ = 1;
  const double* dither_ = nullptr;
  std::vector<int32_t> indices_;
  std::vector<double> values_, inverse_gains_;
};

}  // namespace quantest
