#include <algorithm>

#include "channel/frame_estimator.h"

namespace quantest {

constexpr size_t kObservationsPerThread = 1 << 16;  // fewer do not repay waking one

ChannelSolver::ChannelSolver(ChannelOptions options, const double* regressors, size_t observations)
    : options_(std::move(options)) {
  set_pilots(regressors, observations);
}

ChannelSolver::~ChannelSolver() = default;

void ChannelSolver::set_pilots(const double* regressors, size_t observations) {
  const std::lock_guard lock(mutex_);
  estimators_.clear();
  design_ = std::make_unique<PilotDesign>(regressors, observations, options_);
}

size_t ChannelSolver::observations() const {
  return design_->observations();
}

template <typename T>
void ChannelSolver::solve(const ChannelBatch<T>& batch, const ChannelResults& results) {
  const std::lock_guard lock(mutex_);
  const bool fits_noise = !batch.rail_noise;
  const size_t worthwhile = batch.frames * batch.antennas * observations() / kObservationsPerThread;
  estimators_.resize(options_.threads);
  workers_.run(batch.frames, std::clamp<size_t>(worthwhile, 1, options_.threads),
               [&](size_t frame, size_t worker) {
                 auto& estimator = estimators_[worker];
                 if (!estimator || !estimator->suits(batch.antennas, fits_noise)) {
                   estimator = std::make_unique<FrameEstimator>(*design_, options_, batch.antennas,
                                                                fits_noise);
                 }
                 estimator->estimate(batch, frame, results);
               });
}

template void ChannelSolver::solve(const ChannelBatch<float>&, const ChannelResults&);
template void ChannelSolver::solve(const ChannelBatch<double>&, const ChannelResults&);

}  // namespace quantest
