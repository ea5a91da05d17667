// From one antenna's samples to its sites.
#include <gnuradio/quantest/channel/pilot_design.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

template <typename T>
bool all_equal(const T* values, size_t count) {
  return std::equal(values + 1, values + count, values);
}

template <typename T>
void find_constants(const T* values, size_t count, size_t rails, Sites& sites) {
  sites.constant = all_equal(values, count);
  sites.constant_rail = false;
  for (size_t rail = 0; rail < rails; ++rail) {
    size_t i = rail;
    while (i < count && values[i] == values[rail]) i += rails;
    sites.constant_rail |= i >= count;
  }
}

void make_room(size_t most, Sites& sites) {
  const size_t size = most + PilotDesign::kPadding;
  if (sites.regressor.size() >= size) return;
  for (auto* column : {&sites.regressor, &sites.bin_of_site}) column->resize(size);
  for (auto* column : {&sites.lower, &sites.upper, &sites.middle, &sites.count})
    column->resize(size);
}

void write(Sites& sites, size_t s, size_t regressor, double lower, double upper, double middle,
           double count) {
  sites.regressor[s] = static_cast<int32_t>(regressor);
  sites.lower[s] = lower;
  sites.upper[s] = upper;
  sites.middle[s] = middle;
  sites.count[s] = count;
}

}  // namespace

template <typename T>
bool PilotDesign::collect(const T* levels, const double* gains, std::vector<int32_t>& histogram,
                          Sites& sites) const {
  const size_t count = observations();
  sites.gains = gains;
  sites.one_per_regressor = distinct_ == count;
  sites.merged = !first_bin_.empty() && (!gains || all_equal(gains, count));
  sites.size = count;
  if (quantizer_) {
    sites.cells.resize(count);
    if (!quantizer_->find_cells(levels, count, sites.cells.data())) return false;
    find_constants(sites.cells.data(), count, rails_, sites);
    sites.merged ? count_cells(histogram, sites) : list_cells(sites);
  } else {
    if (!std::all_of(levels, levels + count, [](T x) { return std::isfinite(x); })) return false;
    find_constants(levels, count, rails_, sites);
    make_room(count, sites);
    for (size_t i = 0; i < count; ++i) {
      const double value = signs_[i] * (gains ? levels[i] / gains[i] : levels[i]);
      write(sites, i, index_[i], value, value, value, 1);
    }
  }
  for (size_t s = sites.size; s < padded(sites.size); ++s) write(sites, s, 0, 0, HUGE_VAL, 0, 0);
  return true;
}

template bool PilotDesign::collect(const float*, const double*, std::vector<int32_t>&,
                                   Sites&) const;
template bool PilotDesign::collect(const double*, const double*, std::vector<int32_t>&,
                                   Sites&) const;

inline void PilotDesign::write_cell(Sites& sites, size_t site, size_t regressor, size_t cell,
                                    double per_gain, double count) const {
  const double* edges = &quantizer_->edges()[cell];
  const double middle = midpoints_[cell] * (has_one_threshold() ? 1 : per_gain);
  write(sites, site, regressor, edges[0] * per_gain, edges[1] * per_gain, middle, count);
}

void PilotDesign::count_cells(std::vector<int32_t>& histogram, Sites& sites) const {
  const size_t count = observations(), cells = quantizer_->cells();
  make_room(std::min(count, distinct_ * cells), sites);
  histogram.assign(distinct_ * cells, 0);
  sites.bins.resize(count);
  int32_t* bins = sites.bins.data();
  for (size_t i = 0; i < count; ++i) bins[i] = first_bin_[i] + (sites.cells[i] ^ mirror_[i]);
  for (size_t i = 0; i < count; ++i) ++histogram[bins[i]];

  const double per_gain = sites.gains ? 1 / sites.gains[0] : 1;
  size_t size = 0;
  int32_t bin = 0;
  for (size_t u = 0; u < distinct_; ++u) {
    for (size_t cell = 0; cell < cells; ++cell, ++bin) {
      write_cell(sites, size, u, cell, per_gain, histogram[bin]);
      sites.bin_of_site[size] = bin;
      size += histogram[bin] > 0;  // the next site overwrites an empty one
    }
  }
  sites.size = size;
}

void PilotDesign::list_cells(Sites& sites) const {
  const int32_t cells = static_cast<int32_t>(quantizer_->cells());
  make_room(observations(), sites);
  for (size_t i = 0; i < observations(); ++i) {
    const int32_t cell = (sites.cells[i] ^ mirror_[i]) + (mirror_[i] & cells);
    const double per_gain = sites.gains ? 1 / sites.gains[i] : 1;
    write_cell(sites, i, index_[i], cell, per_gain, 1);
  }
}

void PilotDesign::merge_unanimous(double rail_noise, Sites& sites) const {
  sites.copies.assign(sites.count.begin(), sites.count.begin() + padded(sites.size));
  sites.margin.assign(padded(sites.size), 0);
  sites.noise_share.assign(padded(sites.size), 1);
  if (!sites.merged) return;
  for (size_t s = 0; s < sites.size; ++s) {
    if (sites.count[s] != repeats_[sites.regressor[s]]) continue;
    const Extreme& extreme = extremes_[sites.regressor[s]];
    // The edges of a narrow cell do not act apart, and its copies are nearly Gaussian anyway.
    if (sites.upper[s] - sites.lower[s] < 2 * (extreme.mean + extreme.std) * rail_noise) continue;
    sites.copies[s] = 1;
    sites.margin[s] = extreme.mean;
    sites.noise_share[s] = extreme.std * extreme.std;
  }
}

}  // namespace quantest
