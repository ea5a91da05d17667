#include <gnuradio/quantest/link/symbol_detection.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>

#include "bindings.h"

namespace quantest::bindings {
namespace {

template <typename T>
const T* frame_of(const std::optional<In<T>>& array, size_t frame, size_t frames) {
  return array ? array->data() + frame * (array->size() / frames) : nullptr;
}

// Every array but `points` and `edges` has a leading axis of frames. Without a schedule,
// (iterations, step, firmness, list size), the posterior is exact.
py::tuple detect_symbols(In<std::complex<float>> points, In<float> matrix, In<float> offset,
                         In<float> noise_variance, In<float> channel_variance,
                         std::optional<In<int32_t>> cells, std::optional<In<float>> values,
                         In<float> edges, std::optional<In<float>> gains,
                         std::optional<In<float>> phase, std::optional<In<float>> prior_llr,
                         std::optional<std::tuple<int, float, float, uint16_t>> schedule,
                         bool draws) {
  require(bool(cells) != bool(values), "give either cells or values");
  const py::array samples = cells ? py::array(*cells) : py::array(*values);
  require(samples.ndim() == 4 && matrix.ndim() == 3, "samples need four axes, and matrix three");
  require(samples.shape(3) == 1 || samples.shape(3) == 2, "a sample has one rail or two");
  const py::ssize_t frames = samples.shape(0), antennas = samples.shape(1), n = samples.shape(2);
  const py::ssize_t rails = frames * antennas * samples.shape(3), tx = matrix.shape(2) / 2;
  py::ssize_t bits = 1;
  while (py::ssize_t{1} << bits < points.size()) ++bits;
  require(points.size() == py::ssize_t{1} << bits, "the points must be a power of two in number");
  require(tx > 0 && matrix.size() == rails * 2 * tx && offset.size() == rails &&
              noise_variance.size() == rails && channel_variance.size() == rails * tx,
          "the model must match the samples");
  require((!gains || gains->size() == frames * antennas * n) &&
              (!phase || phase->size() == frames * n) &&
              (!prior_llr || prior_llr->size() == frames * tx * n * bits),
          "gains, phase and prior_llr must match the samples");
  require(schedule ? std::get<0>(*schedule) > 0 : tx * bits <= 20, "the method is out of range");
  require(!phase || std::all_of(phase->data(), phase->data() + phase->size(),
                                [](float value) { return std::isfinite(value); }),
          "the phase must be finite");
  if (cells) {
    uint32_t highest = 0;
    for (const int32_t *cell = cells->data(), *end = cell + cells->size(); cell < end; ++cell) {
      highest = std::max(highest, uint32_t(*cell));
    }
    require(py::ssize_t{highest} + 1 < edges.size(), "a cell is out of range");
  }

  py::array_t<float> llr({frames, tx, n, bits}), variance({frames, tx, n});
  py::array_t<std::complex<float>> mean({frames, tx, n}), draw({frames, tx, draws ? n : 0});
  {
    py::gil_scoped_release release;
    for (py::ssize_t frame = 0; frame < frames; ++frame) {
      const py::ssize_t rail = frame * (rails / frames), symbol = frame * tx * n;
      const SymbolProblem problem{size_t(antennas),
                                  size_t(samples.shape(3)),
                                  size_t(tx),
                                  size_t(n),
                                  size_t(bits),
                                  points.data(),
                                  matrix.data() + rail * 2 * tx,
                                  offset.data() + rail,
                                  noise_variance.data() + rail,
                                  channel_variance.data() + rail * tx,
                                  frame_of(cells, frame, frames),
                                  frame_of(values, frame, frames),
                                  edges.data(),
                                  size_t(edges.size() - 1),
                                  frame_of(gains, frame, frames),
                                  frame_of(phase, frame, frames),
                                  frame_of(prior_llr, frame, frames)};
      const SymbolPosterior posterior{
          llr.mutable_data() + symbol * bits, mean.mutable_data() + symbol,
          variance.mutable_data() + symbol, draws ? draw.mutable_data() + symbol : nullptr};
      if (schedule) {
        const auto [iterations, step, firmness, list_size] = *schedule;
        propagate_symbols(problem, {iterations, step, firmness, list_size}, posterior);
      } else {
        enumerate_symbols(problem, posterior);
      }
    }
  }
  return py::make_tuple(llr, mean, variance, draw);
}

}  // namespace

QUANTEST_BIND(symbol_detection, module) {
  module.def("detect_symbols", detect_symbols);
}

}  // namespace quantest::bindings
