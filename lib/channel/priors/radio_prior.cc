// Weak priors on a radio's faults, for pilots that cannot tell them from the channel.
#include <algorithm>
#include <cmath>

#include "channel/channel_problem.h"

namespace quantest {
namespace {

constexpr double kImageVariance = 0.1;  // on a rail
constexpr double kDcVariance = 100;     // times the input's power

class RadioPrior final : public Prior {
  void start(const ChannelProblem& problem, Group& group) const override {
    const ChannelOptions& options = problem.options;
    for (size_t a = 0; a < options.coupled; ++a) {
      const LinearFit& linear = group.antennas[a].linear;
      const double power = std::max(linear.power, std::pow(group.antennas[a].rail_noise, 2));
      size_t k = a * problem.size + options.dims;
      for (size_t rail = 0; rail < options.rails * options.radio.dc_offset; ++rail, ++k) {
        group.prior(k, k) = 1 / (kDcVariance * (power + std::pow(linear.dc[rail], 2)));
      }
      for (; k < (a + 1) * problem.size; ++k) group.prior(k, k) = 1 / kImageVariance;
    }
  }

  // Where the samples fix only the direction of the channel, the linearised faults leave a cone
  // whose volume grows by one power of the channel's size for each of them, and would bias the mean
  // outwards. But faults scale with the input, which gives the Jacobian log(input RMS) for each.
  void add_score(const ChannelProblem& problem, Group& group) const override {
    const size_t dims = problem.options.dims;
    const double faults =
        problem.size - dims + 1.0 * problem.options.radio.frequency() / problem.antennas.size();
    for (size_t a = 0; a < problem.options.coupled; ++a) {
      if (!group.antennas[a].cells.has_one_threshold()) continue;
      const auto channel = group.mean.segment(a * problem.size, dims);
      const auto gram = problem.gram();
      const double energy =
          channel.dot(gram.lazyProduct(channel)) +
          problem.design.observations() * std::pow(group.antennas[a].rail_noise, 2);
      group.score.segment(a * problem.size, dims) -= faults / energy * gram.lazyProduct(channel);
    }
  }
};

}  // namespace

std::unique_ptr<Prior> make_radio_prior() {
  return std::make_unique<RadioPrior>();
}

}  // namespace quantest
