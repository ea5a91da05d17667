#include <gnuradio/quantest/core/observed_cells.h>

#include <algorithm>

namespace quantest {

template <typename T>
bool ObservedCells::read(const Quantizer* quantizer, const T* levels, size_t count) {
  quantizer_ = quantizer, size_ = count;
  inverse_gains_.clear();
  if (quantizer) {
    indices_.resize(count);
    return quantizer->find_cells(levels, count, indices_.data());
  }
  values_.assign(levels, levels + count);
  return std::all_of(levels, levels + count, [](T value) { return std::isfinite(value); });
}

template <typename G>
void ObservedCells::set_gains(const G* gains, size_t rails) {
  inverse_gains_.resize(gains ? size_ : 0);
  for (size_t i = 0; i < inverse_gains_.size(); i += rails) {
    inverse_gains_[i] = inverse_gains_[i + rails - 1] = 1.0 / *gains++;
  }
}

template bool ObservedCells::read(const Quantizer*, const float*, size_t);
template bool ObservedCells::read(const Quantizer*, const double*, size_t);
template void ObservedCells::set_gains(const float*, size_t);
template void ObservedCells::set_gains(const double*, size_t);

void ObservedCells::write_bounds(double unit, double largest, CellBounds& bounds) const {
  constexpr size_t kPadding = CellBounds::kPadding;
  const size_t padded = (size_ + kPadding - 1) / kPadding * kPadding;
  bounds.size = size_, bounds.quantized = quantizer_;
  bounds.lower.resize(padded), bounds.upper.resize(padded);
  const double per_unit = 1 / unit;
  for (size_t i = 0; i < size_; ++i) {
    const Cell cell = (*this)[i] * per_unit;
    bounds.lower[i] = cell.lower, bounds.upper[i] = cell.upper;
    if (!quantizer_ && !(std::abs(cell.midpoint) < largest)) bounds.set_missing(i);
  }
  for (size_t i = size_; i < padded; ++i) bounds.set_missing(i);
}

}  // namespace quantest
