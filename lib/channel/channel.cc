#include <algorithm>
#include <atomic>
#include <future>
#include <limits>

#include "channel/solver/channel_problem.h"

namespace quantest {
namespace {

constexpr size_t kObservationsPerThread = 1 << 16;  // fewer do not repay starting one
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();

// Solves a frame's antennas, `together` at a time.
template <typename T>
void solve_frame(ChannelProblem& problem, size_t together, size_t observations, size_t parameters,
                 const ChannelBatch<T>& batch, const ChannelResults& results, size_t frame) {
  FrameReport& report = results.reports[frame] = {};
  Verdict verdict(batch.antennas);
  problem.begin_frame();
  const size_t first = frame * batch.antennas;
  for (size_t row = first; row < first + batch.antennas; row += together) {
    if (!problem.load(batch.levels + row, batch.gains ? batch.gains + row * observations : nullptr,
                      batch.rail_noise ? batch.rail_noise + row : nullptr)) {
      std::fill_n(results.mean + first * parameters, batch.antennas * parameters, kNan);
      std::fill_n(results.variance + first * parameters, batch.antennas * parameters, kNan);
      std::fill_n(results.stuck + first, batch.antennas, false);
      report = {0, kUndetected | kUnconverged, true, kNan, kNan, kNan, kNan};
      return;
    }
    problem.solve(results.mean + row * parameters, results.variance + row * parameters,
                  results.stuck + row, report, verdict);
  }
  report.causes = verdict.causes();
}

}  // namespace

template <typename T>
void solve_channels(const PilotDesign& design, const ChannelOptions& options,
                    const ChannelBatch<T>& batch, const ChannelResults& results) {
  const bool fits_noise = !batch.rail_noise;
  const size_t together =
      fits_noise || options.radio.frequency() ? batch.antennas : options.coupled;
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    ChannelProblem problem(design, options, together, fits_noise);
    for (size_t frame = next++; frame < batch.frames; frame = next++) {
      solve_frame(problem, together, design.observations(), options.radio.parameters(design), batch,
                  results, frame);
    }
  };
  const size_t worthwhile =
      batch.frames * batch.antennas * design.observations() / kObservationsPerThread;
  std::vector<std::future<void>> others;
  while (others.size() + 1 < std::min({options.threads, worthwhile, batch.frames})) {
    others.push_back(std::async(std::launch::async, work));
  }
  work();
  for (auto& other : others) other.get();
}

template void solve_channels(const PilotDesign&, const ChannelOptions&, const ChannelBatch<float>&,
                             const ChannelResults&);
template void solve_channels(const PilotDesign&, const ChannelOptions&, const ChannelBatch<double>&,
                             const ChannelResults&);

}  // namespace quantest
