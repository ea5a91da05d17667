// A phase or a delay that drifts from symbol to symbol.
#pragma once

#include <cstddef>
#include <vector>

namespace quantest::ofdm {

// The Kalman filter and smoother of  value(t) = value(0) + slope * t + a random walk.
class DriftTrack {
 public:
  // Value and slope start at zero with these variances; `walk` is the variance gained per sample.
  DriftTrack(double start_time, double value_variance, double slope_variance, double walk);

  // The value expected at a time after the last measurement.
  double predict(double time) const { return now_.value + now_.slope * (time - now_.time); }
  double slope() const { return now_.slope; }
  // The largest variance that a value had before its own measurement.
  double worst_variance() const { return now_.worst_variance; }
  double value(size_t index) const { return nodes_[index].value; }

  // Adds a node at the predicted value.
  void append(double time);
  // The variance of the newest node's prediction.
  double last_variance() const;
  // Moves that node's value towards a first measurement, which the next `measure` will include.
  void nudge_last(double score, double information) {
    nodes_.back().value += score / (information + 1 / last_variance());
  }
  // Sets a node's measurement from the log-likelihood's slope and curvature at its value.
  void measure(size_t index, double score, double information);
  // Takes the newest node's measurement into the prediction.
  void filter_last() { advance(now_, nodes_.back(), walk_); }
  // Moves every value to its posterior mean, after a step towards the likeliest `walk`.
  void smooth();

 private:
  struct Node {
    double time, value, measured, noise;
  };
  struct State {
    double time, value, slope, value_variance, covariance, slope_variance;
    double worst_variance = 0;
    double deviance = 0;  // minus twice the log-likelihood of the measurements so far
  };
  static void advance(State& state, const Node& node, double walk);
  State filter(double walk) const;

  State start_, now_;
  double walk_;
  std::vector<Node> nodes_;
};

}  // namespace quantest::ofdm
