#include "link/symbols/candidate_list.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace quantest {
namespace {

constexpr float kReach = 30;  // nats: a path this far behind the best is dropped

}  // namespace

CandidateList::CandidateList(const std::complex<float>* points, size_t num_points,
                             size_t transmitters, size_t capacity)
    : precision(4 * transmitters * transmitters),
      mean(2 * transmitters),
      site_precision(2 * transmitters),
      site_mean(2 * transmitters),
      log_prior(transmitters * num_points),
      points_(points),
      num_points_(num_points),
      transmitters_(transmitters),
      dims_(2 * transmitters),
      capacity_(capacity),
      residuals_(capacity * dims_),
      next_residuals_(capacity * dims_),
      labels_((capacity + kMostMultiples + 1) * transmitters),
      next_labels_((capacity + kMostMultiples + 1) * transmitters),
      own_i_(num_points),
      own_q_(num_points),
      own_cost_(num_points),
      child_costs_(num_points) {}

void CandidateList::search() {
  factorise();
  costs_.assign(1, 0.0f);
  std::fill_n(residuals_.begin(), dims_, 0.0f);
  reach_ = kReach;
  for (size_t t = transmitters_; t-- > 0;) {
    branch(t);
    keep_children(t);
  }
  if (size()) add_multiples(std::min_element(costs_.begin(), costs_.end()) - costs_.begin());
}

// Signs alone hardly tell x from 3 x, yet no Gaussian likelihood holds both. So every positive
// multiple of this candidate that is a vector of symbols joins the list.
void CandidateList::add_multiples(size_t candidate) {
  const auto find = [&](std::complex<float> value) {
    const auto is_near = [&](std::complex<float> point) {
      return std::norm(point - value) < 1e-6f;
    };
    return size_t(std::find_if(points_, points_ + num_points_, is_near) - points_);
  };
  const auto first = points_[labels(candidate)[0]];
  for (size_t label = 0; label < num_points_; ++label) {
    const auto point = points_[label];
    const float scale =
        (point.real() * first.real() + point.imag() * first.imag()) / std::norm(first);
    if (!(scale > 0 && std::norm(point - scale * first) < 1e-6f)) continue;
    uint16_t* multiple = &labels_[size() * transmitters_];
    size_t t = 0;
    for (; t < transmitters_; ++t) {
      multiple[t] = uint16_t(find(scale * points_[labels(candidate)[t]]));
      if (multiple[t] == num_points_) break;
    }
    bool is_new = t == transmitters_ && size() < capacity_ + kMostMultiples;
    for (size_t k = 0; k < size() && is_new; ++k) {
      is_new = !std::equal(multiple, multiple + transmitters_, labels(k));
    }
    if (is_new) costs_.push_back(costs_[candidate]);
  }
}

// Cholesky's L L^T, in the lower triangle of `precision`. The cost of x is |L^T (x - mean)|^2 / 2,
// less the sites'. A pivot cannot truly fall below its site's precision.
void CandidateList::factorise() {
  for (size_t i = 0; i < dims_; ++i) {
    float* row = &precision[i * dims_];
    for (size_t j = 0; j <= i; ++j) {
      const float* other = &precision[j * dims_];
      float rest = row[j];
      for (size_t k = 0; k < j; ++k) rest -= row[k] * other[k];
      row[j] = j < i ? rest / other[j] : std::sqrt(std::max(rest, site_precision[i]));
    }
  }
}

// Extends every survivor by every point, and lists the children that are within reach.
void CandidateList::branch(size_t t) {
  const size_t i = 2 * t, q = i + 1;
  for (size_t label = 0; label < num_points_; ++label) {
    const float x_i = points_[label].real(), x_q = points_[label].imag();
    const float off_i = x_i - site_mean[i], off_q = x_q - site_mean[q];
    own_q_[label] = precision[q * dims_ + q] * (x_q - mean[q]);
    own_i_[label] =
        precision[i * dims_ + i] * (x_i - mean[i]) + precision[q * dims_ + i] * (x_q - mean[q]);
    own_cost_[label] = -log_prior[t * num_points_ + label] -
                       (site_precision[i] * off_i * off_i + site_precision[q] * off_q * off_q) / 2;
  }
  children_.clear();
  float best = std::numeric_limits<float>::max();
  for (size_t parent = 0; parent < size(); ++parent) {
    const float from_i = residuals_[parent * dims_ + i], from_q = residuals_[parent * dims_ + q];
    const float cost = costs_[parent];
    for (size_t label = 0; label < num_points_; ++label) {
      const float e_i = from_i + own_i_[label], e_q = from_q + own_q_[label];
      child_costs_[label] = cost + own_cost_[label] + (e_i * e_i + e_q * e_q) / 2;
    }
    for (size_t label = 0; label < num_points_; ++label) {
      if (!(child_costs_[label] <= best + kReach)) continue;
      best = std::min(best, child_costs_[label]);
      children_.push_back({child_costs_[label], uint16_t(parent), uint16_t(label)});
    }
  }
  const auto is_out = [&](const Child& child) { return child.cost > best + kReach; };
  children_.erase(std::remove_if(children_.begin(), children_.end(), is_out), children_.end());
  if (children_.size() > capacity_) {
    std::nth_element(children_.begin(), children_.begin() + capacity_, children_.end(),
                     [](const Child& a, const Child& b) { return a.cost < b.cost; });
    reach_ = std::min(reach_, children_[capacity_].cost - best);
    children_.resize(capacity_);
  }
}

void CandidateList::keep_children(size_t t) {
  const size_t i = 2 * t, q = i + 1;
  const float *row_i = &precision[i * dims_], *row_q = &precision[q * dims_];
  costs_.resize(children_.size());
  for (size_t k = 0; k < children_.size(); ++k) {
    const auto [cost, parent, label] = children_[k];
    const float off_i = points_[label].real() - mean[i], off_q = points_[label].imag() - mean[q];
    const float* from = &residuals_[parent * dims_];
    float* to = &next_residuals_[k * dims_];
    for (size_t j = 0; j < i; ++j) to[j] = from[j] + row_i[j] * off_i + row_q[j] * off_q;
    std::copy_n(labels(parent), transmitters_, &next_labels_[k * transmitters_]);
    next_labels_[k * transmitters_ + t] = label;
    costs_[k] = cost;
  }
  residuals_.swap(next_residuals_);
  labels_.swap(next_labels_);
}

}  // namespace quantest
