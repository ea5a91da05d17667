// A prior on some of a group's parameters. To add one, derive from this in a file of its own, and
// choose it in make_priors.
#pragma once

#include <gnuradio/quantest/channel/channel.h>

namespace quantest {

class ChannelProblem;
struct Group;

class Prior {
 public:
  virtual ~Prior() = default;

  // Writes its part of group.prior and group.prior_mean, after the linear fits.
  virtual void start(const ChannelProblem& problem, Group& group) const = 0;

  // The rest serve the posterior mean alone.
  // Adds to group.score what a Gaussian leaves out.
  virtual void add_score(const ChannelProblem&, Group&) const {}
  // Moves its hyperparameters after a sweep, and returns the undamped step in standard deviations.
  virtual double learn(const ChannelProblem&, Group&) const { return 0; }
  // Adds the effect of their errors to the parameters' variances, and returns any causes.
  virtual uint32_t widen(const ChannelProblem&, const Group&, double*) const { return 0; }
};

std::unique_ptr<Prior> make_fixed_prior();
std::unique_ptr<Prior> make_power_prior();
std::unique_ptr<Prior> make_radio_prior();

inline std::vector<std::unique_ptr<const Prior>> make_priors(const ChannelOptions& options) {
  std::vector<std::unique_ptr<const Prior>> priors;
  if (options.has_prior())
    priors.push_back(options.scale_prior ? make_power_prior() : make_fixed_prior());
  if (options.radio.any()) priors.push_back(make_radio_prior());
  return priors;
}

}  // namespace quantest
