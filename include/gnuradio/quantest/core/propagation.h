// The loop of expectation propagation (Minka, 2001): its damping and its stopping rule.
#pragma once

#include <algorithm>
#include <cmath>

namespace quantest {

// The share of each update that is taken. Parallel updates overshoot, and whole ones can oscillate.
class Damping {
 public:
  constexpr explicit Damping(double step = 1) : step_(step) {}

  constexpr double step() const { return step_; }

  template <typename T>
  T blend(T old, T target) const {
    return old + static_cast<float>(step_) * (target - old);
  }

  // Shortens the steps when one turns back on the last without dying away, and otherwise lets them
  // grow again. `change` is the length of an undamped step.
  void adapt(double change, bool turns_back, double tolerance) {
    constexpr double kGrowth = 1.1, kCut = 0.6, kShortest = 0.02;
    if (!turns_back) {
      step_ = std::min(kGrowth * step_, 1.0);
    } else if (change > last_change_ / 2 && change > tolerance) {
      step_ = std::max(kCut * step_, kShortest);
    }
    last_change_ = change;
  }

 private:
  double step_, last_change_ = HUGE_VAL;
};

struct StoppingRule {
  int most_sweeps;
  double tolerance = 0;  // on a sweep's change; zero runs all the sweeps
  int least_sweeps = 1;
};

struct Convergence {
  int sweeps;
  bool converged;
};

// What a sweep may return in place of its change.
constexpr double kSweepUnsettled = HUGE_VAL, kSweepFailed = -1;

// Calls sweep(1), sweep(2) and so on. Each updates the sites once, and returns how much the
// posterior changed.
template <typename Sweep>
Convergence propagate(const StoppingRule& rule, Sweep sweep) {
  for (int count = 1; count <= rule.most_sweeps; ++count) {
    const double change = sweep(count);
    if (change == kSweepFailed) return {count, false};
    if (count >= rule.least_sweeps && change < rule.tolerance) return {count, true};
  }
  return {rule.most_sweeps, false};
}

}  // namespace quantest
