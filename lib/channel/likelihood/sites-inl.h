// One antenna's observations as sites: so many observations of one regressor, in one cell.
#if defined(QUANTEST_SITES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_SITES_INL_H_
#undef QUANTEST_SITES_INL_H_
#else
#define QUANTEST_SITES_INL_H_
#endif

#include <gnuradio/quantest/core/observed_cells.h>

#include <algorithm>
#include <utility>

#include "channel/likelihood/regression-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Sites lie in layers over the regressors: site k * stride + u belongs to regressor u. So a SIMD
// loop needs neither gathers nor scatters. A site may be empty.
template <typename T>
class Sites {
 public:
  // Returns false, with nothing done, if the observations cannot be counted to any gain.
  bool count(const PilotDesign& design, const ObservedCells& cells) {
    if (!design.distinct() || cells.has_gains() || cells.dither()) return false;
    const DistinctRegressors& distinct = *design.distinct();
    if (!cells.quantizer() || cells.quantizer()->cells() != distinct.cells) return false;
    const size_t bins = distinct.cells * distinct.stride, size = cells.size();
    // Empty sites cost less than their removal, while passes are few and cheap.
    const bool keeps_empty = bins <= (sizeof(T) == sizeof(float) ? size : 4 * kPadding);
    if (!keeps_empty && sizeof(T) == sizeof(float)) return false;

    table = &distinct;
    of_observation.resize(padded(size));
    histogram_.assign(bins, 0);
    int32_t *HWY_RESTRICT bin = of_observation.data(), *HWY_RESTRICT histogram = histogram_.data();
    const int32_t *first = distinct.first_bin.data(), *step = distinct.bin_step.data();
    const int32_t* cell = cells.indices();
    for (size_t i = 0; i < size; ++i) bin[i] = first[i] + cell[i] * step[i];
    HWY_UNROLL(4)
    for (size_t i = 0; i < size; ++i) ++histogram[bin[i]];
    keeps_empty ? copy_bins(cells) : pack_bins(cells);
    return true;
  }

  // A site for each observation.
  void list(const PilotDesign& design, const ObservedCells& cells) {
    table = &design.each();
    of_observation.clear();
    lengths.assign(1, padded(cells.size()));
    make_room(1);
    cells.write(lower.data(), upper.data(), midpoint.data());
    clear(cells.size(), table->stride);
    std::fill_n(counts.begin(), cells.size(), 1);
  }

  bool are_counted() const { return !of_observation.empty(); }
  size_t size() const { return lengths.size() * table->stride; }

  // Calls visit(first site, number of sites) for each layer's part of these regressors.
  template <class Visit>
  HWY_INLINE void for_layers(size_t first, size_t count, Visit visit) const {
    for (size_t k = 0; k < lengths.size() && lengths[k] > first; ++k) {
      visit(k * table->stride + first, std::min(count, lengths[k] - first));
    }
  }

  // The sums over the layers of `values`, for these regressors. They are in `sums` if need be.
  const T* by_regressor(const Aligned<T>& values, size_t first, size_t count, T* sums) const {
    if (lengths.size() == 1) return &values[first];
    const Padded<T> d;
    for_layers(first, count, [&](size_t s, size_t length) HWY_ATTR {
      for (size_t i = 0; i < length; i += hn::Lanes(d)) {
        const auto value = hn::Load(d, &values[s + i]);
        hn::Store(s == first ? value : hn::Add(value, hn::Load(d, sums + i)), d, sums + i);
      }
    });
    return sums;
  }

  const RegressorTable* table = nullptr;
  std::vector<size_t> lengths;  // of each layer, padded; they do not rise
  Aligned<T> lower, upper, midpoint, counts;
  Aligned<int32_t> of_observation;  // the site of each, if they are counted

 private:
  void make_room(size_t layers) {
    for (auto* values : {&lower, &upper, &midpoint, &counts}) {
      values->resize(std::max(values->size(), layers * table->stride));
    }
  }

  void fill(size_t first, size_t end, const Cell& cell) {
    std::fill(&lower[first], lower.data() + end, cell.lower);
    std::fill(&upper[first], upper.data() + end, cell.upper);
    std::fill(&midpoint[first], midpoint.data() + end, cell.midpoint);
  }

  void clear(size_t first, size_t end) {
    if (first == end) return;
    fill(first, end, {0, HUGE_VAL, 0});
    std::fill(&counts[first], counts.data() + end, 0);
  }

  // A layer for each cell.
  void copy_bins(const ObservedCells& cells) {
    lengths.assign(cells.quantizer()->cells(), padded(table->count));
    make_room(lengths.size());
    std::copy(histogram_.begin(), histogram_.end(), counts.begin());
    for (size_t k = 0; k < lengths.size(); ++k) {
      fill(k * table->stride, (k + 1) * table->stride,
           cells.quantizer()->cell(k) * cells.inverse_gain(0));
    }
  }

  // Layer k holds each regressor's k-th occupied cell.
  void pack_bins(const ObservedCells& cells) {
    const size_t stride = table->stride, num_cells = cells.quantizer()->cells();
    lengths.clear();
    make_room(std::min<size_t>(num_cells, table->row<T>(RegressorTable::kRepeats)[0]));
    depth_.assign(table->count, 0);
    for (size_t k = 0; k < num_cells; ++k) {
      const Cell cell = cells.quantizer()->cell(k) * cells.inverse_gain(0);
      for (size_t u = 0; u < table->count; ++u) {
        int32_t& bin = histogram_[k * stride + u];
        if (!bin) continue;
        const size_t layer = depth_[u]++, s = layer * stride + u;
        if (layer == lengths.size())
          lengths.push_back(0), clear(layer * stride, (layer + 1) * stride);
        lengths[layer] = std::max(lengths[layer], padded(u + 1));
        lower[s] = cell.lower, upper[s] = cell.upper, midpoint[s] = cell.midpoint;
        counts[s] = std::exchange(bin, s);
      }
    }
    for (size_t i = 0; i < cells.size(); ++i) of_observation[i] = histogram_[of_observation[i]];
  }

  std::vector<int32_t> histogram_, depth_;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
