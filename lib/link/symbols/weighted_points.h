// Moments of weighted constellation points, and random choices that are the same in every run.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <random>

namespace quantest {

class PointMoments {
 public:
  void add(float weight, std::complex<float> point) {
    total_ += weight;
    sum_ += weight * point;
    power_ += weight * std::norm(point);
  }

  void write(std::complex<float>& mean, float& variance) const {
    const float scale = 1 / total_;
    mean = sum_ * scale;
    variance = std::max((power_ - std::norm(sum_) * scale) * scale, 0.0f);
  }

 private:
  float total_ = 0, power_ = 0;
  std::complex<float> sum_;
};

class UniformDraws {
 public:
  float next() { return float(engine_()) / float(std::minstd_rand::max()); }

  // An index k, with a chance of weights[k * stride] / total.
  size_t pick(const float* weights, size_t count, size_t stride, float total) {
    float left = next() * total;
    size_t chosen = 0;
    for (size_t k = 0; k < count && left >= 0; ++k) {
      if (weights[k * stride] > 0) chosen = k;
      left -= weights[k * stride];
    }
    return chosen;
  }

 private:
  std::minstd_rand engine_{12345};
};

}  // namespace quantest
