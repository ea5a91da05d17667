#include <gnuradio/quantest/array_correlator.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

namespace quantest {
namespace {

constexpr size_t kPadding = 64;  // floats in the widest SIMD vector

}  // namespace

ArraySamples::ArraySamples(Layout layout, size_t planes, std::vector<double> information)
    : layout_(layout),
      planes_(planes),
      stride_((layout.count / kPadding + 2) * kPadding),
      information_(std::move(information)),
      data_(new float[layout.antennas * layout.rails * planes * stride_]) {
  for (size_t r = 0; r < layout.antennas * layout.rails * planes; ++r) {
    float* start = data_.get() + r * stride_;
    std::fill(start + layout.count, start + stride_, r % planes ? INFINITY : 0.0f);
  }
}

ArraySamples::ArraySamples(Layout layout, const int32_t* cells,
                           const std::vector<std::vector<float>>& edges,
                           std::vector<double> information)
    : ArraySamples(layout, 2, std::move(information)) {
  for (size_t m = 0; m < layout.antennas; ++m) {
    const float* edge = edges[m].data();
    const size_t known = std::max<size_t>(edges[m].size(), 1) - 1;
    for (size_t rail = 0; rail < layout.rails; ++rail) {
      const int32_t* from = cells + m * layout.count * layout.rails + rail;
      float *lower = row(m, rail, 0), *upper = row(m, rail, 1);
      for (size_t t = 0; t < layout.count; ++t) {
        const size_t cell = static_cast<uint32_t>(from[t * layout.rails]);
        if (cell >= known) throw std::invalid_argument("a cell has no edges");
        lower[t] = edge[cell];
        upper[t] = edge[cell + 1];
      }
    }
  }
}

ArraySamples::ArraySamples(Layout layout, const float* values)
    : ArraySamples(layout, 1, std::vector<double>(layout.antennas, 1.0)) {
  for (size_t m = 0; m < layout.antennas; ++m) {
    for (size_t rail = 0; rail < layout.rails; ++rail) {
      const float* from = values + m * layout.count * layout.rails + rail;
      float* to = row(m, rail, 0);
      for (size_t t = 0; t < layout.count; ++t) to[t] = from[t * layout.rails];
    }
  }
}

}  // namespace quantest
