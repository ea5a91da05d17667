#include <gnuradio/quantest/core/cell_moments.h>
#include <gnuradio/quantest/link/rail_residuals.h>

#include <algorithm>

namespace quantest {

void RailResiduals::operator()(const ObservedCells& cells, size_t rails, const double* mean,
                               const double* deviation, double* shift, double* information) {
  constexpr float kFarthest = 1e9;  // deviations; squares must stay finite
  const size_t size = cells.size(), length = size / rails;
  for (auto* values : {&lower_, &upper_, &log_prob_, &mean_, &variance_}) values->resize(size);
  for (auto* values : {&lower_edges_, &upper_edges_}) values->resize(size);
  cells.write<double>(lower_edges_.data(), upper_edges_.data(), nullptr);
  for (size_t rail = 0; rail < rails; ++rail) {
    for (size_t time = 0, at = rail * length; time < length; ++time, ++at) {
      const double per_std = 1 / deviation[at];
      lower_[at] = (lower_edges_[time * rails + rail] - mean[at]) * per_std;
      upper_[at] = (upper_edges_[time * rails + rail] - mean[at]) * per_std;
    }
  }
  if (!cells.quantizer()) {
    for (size_t at = 0; at < size; ++at) {
      information[at] = lower_[at] == upper_[at];
      shift[at] = information[at] ? std::clamp(lower_[at], -kFarthest, kFarthest) : 0;
    }
    return;
  }
  // Rounding must not close a narrow cell far away. NaN becomes the whole line. This is written
  // without branches, which the cells of a coarse ADC would defeat.
  float *lower = lower_.data(), *upper = upper_.data();
  for (size_t at = 0; at < size; ++at) {
    lower[at] = std::min(kFarthest, std::max(-INFINITY, lower[at]));
    const float edge = std::max(-kFarthest, lower[at]);
    upper[at] = std::max(edge + 1e-6f * (1 + std::abs(edge)), std::min(INFINITY, upper[at]));
  }
  cell_moments(lower_.data(), upper_.data(), size, log_prob_.data(), mean_.data(),
               variance_.data());
  for (size_t at = 0; at < size; ++at) shift[at] = mean_[at], information[at] = 1 - variance_[at];
}

}  // namespace quantest
