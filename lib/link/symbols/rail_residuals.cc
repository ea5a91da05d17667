#include <gnuradio/quantest/core/cell_moments.h>
#include <gnuradio/quantest/link/rail_residuals.h>

#include <algorithm>

namespace quantest {

void RailResiduals::operator()(const ObservedCells& cells, size_t rails, const double* mean,
                               const double* deviation, double* shift, double* information) {
  constexpr float kFarthest = 1e9;  // deviations; squares must stay finite
  const size_t size = cells.size(), length = size / rails;
  for (auto* values : {&lower_, &upper_, &log_prob_, &mean_, &variance_}) values->resize(size);
  for (size_t rail = 0, at = 0; rail < rails; ++rail) {
    for (size_t time = 0; time < length; ++time, ++at) {
      const Cell cell = cells[time * rails + rail];
      const double per_std = 1 / deviation[at];
      const float lower = (cell.lower - mean[at]) * per_std,
                  upper = (cell.upper - mean[at]) * per_std;
      if (!cells.quantizer()) {
        information[at] = std::isfinite(cell.lower) && !std::isnan(lower);
        shift[at] = information[at] ? std::clamp(lower, -kFarthest, kFarthest) : 0;
      } else if (lower <= upper) {  // rounding must not close a narrow cell far away
        lower_[at] = std::clamp(lower, -kFarthest, kFarthest);
        const float least = lower_[at] + 1e-6f * (1 + std::abs(lower_[at]));
        upper_[at] = std::max(std::min(upper, kFarthest), least);
      } else {
        lower_[at] = -kFarthest, upper_[at] = kFarthest;
      }
    }
  }
  if (!cells.quantizer()) return;
  cell_moments(lower_.data(), upper_.data(), size, log_prob_.data(), mean_.data(),
               variance_.data());
  for (size_t at = 0; at < size; ++at) shift[at] = mean_[at], information[at] = 1 - variance_[at];
}

}  // namespace quantest
