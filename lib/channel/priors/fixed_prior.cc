// A Gaussian prior on the channel, with the precision that the user gave, or with the mean and
// precision that came with the frame.
#include "channel/channel_problem.h"

namespace quantest {
namespace {

class FixedPrior final : public Prior {
  void start(const ChannelProblem& problem, Group& group) const override {
    const size_t dims = problem.options.dims, coupled = problem.options.coupled,
                 size = problem.size;
    if (const Antenna& antenna = *group.antennas; antenna.prior_precision) {
      group.prior.topLeftCorner(dims, dims) =
          Eigen::MatrixXd::Map(antenna.prior_precision, dims, dims);
      group.prior_mean.head(dims) = Eigen::VectorXd::Map(antenna.prior_mean, dims);
      return;
    }
    const auto given = Eigen::MatrixXd::Map(problem.options.prior_precision.data(), coupled * dims,
                                            coupled * dims);
    for (size_t a = 0; a < coupled; ++a) {
      for (size_t b = 0; b < coupled; ++b) {
        group.prior.block(a * size, b * size, dims, dims) =
            given.block(a * dims, b * dims, dims, dims);
      }
    }
  }
};

}  // namespace

std::unique_ptr<Prior> make_fixed_prior() {
  return std::make_unique<FixedPrior>();
}

}  // namespace quantest
