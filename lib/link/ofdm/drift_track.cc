#include <gnuradio/quantest/link/ofdm/drift_track.h>

#include <algorithm>
#include <cmath>

namespace quantest::ofdm {

DriftTrack::DriftTrack(double start_time, double value_variance, double slope_variance, double walk)
    : start_{start_time, 0, 0, value_variance, 0, slope_variance}, now_(start_), walk_(walk) {}

void DriftTrack::append(double time) {
  nodes_.push_back({time, predict(time), 0, 0});
}

double DriftTrack::last_variance() const {
  const double span = nodes_.back().time - now_.time;
  return now_.value_variance + span * (2 * now_.covariance + span * now_.slope_variance + walk_);
}

void DriftTrack::measure(size_t index, double score, double information) {
  Node& node = nodes_[index];
  node.noise = 1 / std::max(information, 1e-6);
  node.measured = node.value + std::clamp(score * node.noise, -1.5, 1.5);
}

void DriftTrack::advance(State& state, const Node& node, double walk) {
  const double span = node.time - state.time;
  state.time = node.time;
  state.value += state.slope * span;
  state.value_variance += span * (2 * state.covariance + span * state.slope_variance + walk);
  state.covariance += span * state.slope_variance;
  state.worst_variance = std::max(state.worst_variance, state.value_variance);

  const double innovation = node.measured - state.value, total = state.value_variance + node.noise;
  state.value += state.value_variance / total * innovation;
  state.slope += state.covariance / total * innovation;
  state.slope_variance -= state.covariance * state.covariance / total;
  state.covariance *= node.noise / total;
  state.value_variance *= node.noise / total;
  state.deviance += innovation * innovation / total + std::log(total);
}

DriftTrack::State DriftTrack::filter(double walk) const {
  State state = start_;
  for (const Node& node : nodes_) advance(state, node, walk);
  return state;
}

void DriftTrack::smooth() {
  now_ = filter(walk_);
  if (walk_ > 0) {
    for (const double walk : {walk_ * 4, walk_ / 4}) {
      const State other = filter(walk);
      if (other.deviance < now_.deviance - 1) now_ = other, walk_ = walk;
    }
  }

  // With the slope at its estimate, the rest is a scalar Rauch-Tung-Striebel smoother.
  std::vector<double> variances;
  double time = start_.time, value = 0, variance = start_.value_variance;
  for (Node& node : nodes_) {
    value += now_.slope * (node.time - time);
    variance += walk_ * (node.time - time);
    const double gain = variance / (variance + node.noise);
    node.value = value += gain * (node.measured - value);
    variances.push_back(variance = gain * node.noise);
    time = node.time;
  }
  for (size_t i = nodes_.size(); i-- > 1;) {
    const double span = nodes_[i].time - nodes_[i - 1].time;
    const double gain = variances[i - 1] / (variances[i - 1] + walk_ * span);
    nodes_[i - 1].value += gain * (nodes_[i].value - nodes_[i - 1].value - now_.slope * span);
  }
}

}  // namespace quantest::ofdm
