// A K-best tree search for the likeliest vectors of symbols under a Gaussian likelihood.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// The search decides one transmitter at a time, from the last to the first. Those not yet decided
// are integrated out, each with a Gaussian site in place of its constellation.
class CandidateList {
 public:
  static constexpr size_t kMostMultiples = 16;  // candidates beyond the capacity

  // `points`, indexed by label, must outlive this.
  CandidateList(const std::complex<float>* points, size_t num_points, size_t transmitters,
                size_t capacity);

  // The caller fills these before each search. A dimension is the I or the Q of a transmitter.
  std::vector<float> precision;  // (dimension, dimension): of the likelihood times the sites
  std::vector<float> mean;       // (dimension): of the same
  std::vector<float> site_precision, site_mean;  // (dimension)
  std::vector<float> log_prior;                  // (transmitter, label)

  void search();

  size_t size() const { return costs_.size(); }
  const uint16_t* labels(size_t candidate) const { return &labels_[candidate * transmitters_]; }
  // No vector that was left out seemed to be within this many nats of the best.
  float reach() const { return reach_; }

 private:
  struct Child {
    float cost;
    uint16_t parent, label;
  };

  void factorise();
  void add_multiples(size_t candidate);
  void branch(size_t transmitter);
  void keep_children(size_t transmitter);

  const std::complex<float>* points_;
  size_t num_points_, transmitters_, dims_, capacity_;
  float reach_ = 0;
  std::vector<float> costs_;  // minus the log probability of each survivor
  // (survivor, dimension): what its decided symbols add to each entry of L^T (x - mean)
  std::vector<float> residuals_, next_residuals_;
  std::vector<uint16_t> labels_, next_labels_;  // (survivor, transmitter)
  std::vector<float> own_i_, own_q_, own_cost_, child_costs_;
  std::vector<Child> children_;
};

}  // namespace quantest
