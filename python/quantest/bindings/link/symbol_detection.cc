#include <gnuradio/quantest/link/rail_residuals.h>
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

using Optional = std::optional<In<float>>;
// These have a leading axis of frames, and the names of SymbolProblem.
template <typename T>
using Levels = std::tuple<std::vector<std::optional<const Quantizer*>>, In<T>,
                          std::optional<In<double>>, std::optional<In<double>>>;
using Link = std::tuple<In<float>, In<float>, In<float>, In<float>, Optional>;
using Posterior =
    std::tuple<Out<float>, Out<std::complex<float>>, Out<float>, Out<std::complex<float>>>;

template <typename T>
const T* row_of(const std::optional<In<T>>& array, size_t row, size_t rows) {
  return array ? array->data() + row * (array->size() / rows) : nullptr;
}

template <typename T>
void check_cells(const Levels<T>& cells) {
  const auto& [quantizers, levels, gains, dither] = cells;
  require(levels.ndim() == 4 && (levels.shape(3) == 1 || levels.shape(3) == 2),
          "levels must be (frame, antenna, time, I or Q)");
  require(py::ssize_t(quantizers.size()) == levels.shape(1) &&
              (!dither || dither->size() == levels.size()) &&
              (!gains || gains->size() * levels.shape(3) == levels.size()),
          "the quantizers, gains and dither must match the samples");
}

// Reads one antenna of one frame, and returns whether nothing is missing.
template <typename T>
bool read_row(const Levels<T>& cells, size_t row, ObservedCells& antenna) {
  const auto& [quantizers, levels, gains, dither] = cells;
  const size_t rows = levels.shape(0) * levels.shape(1), count = levels.size() / rows;
  const Quantizer* quantizer = quantizers[row % quantizers.size()].value_or(nullptr);
  const bool is_complete = antenna.read(quantizer, levels.data() + row * count, count);
  antenna.set_gains(row_of(gains, row, rows), levels.shape(3));
  antenna.set_dither(row_of(dither, row, rows));
  return is_complete;
}

// `mean` and `deviation` are (frame, rail, time).
template <typename T>
std::pair<Out<double>, Out<double>> rail_residuals(const Levels<T>& cells, In<double> mean,
                                                   In<double> deviation) {
  check_cells(cells);
  const In<T>& levels = std::get<1>(cells);
  require(mean.size() == levels.size() && deviation.size() == mean.size(),
          "each rail needs its moments");
  Out<double> shift = empty_like<double>(mean), information = empty_like<double>(mean);
  {
    py::gil_scoped_release release;
    ObservedCells antenna;
    RailResiduals residuals;
    for (py::ssize_t row = 0, at = 0; at < mean.size(); ++row, at += antenna.size()) {
      read_row(cells, row, antenna);
      residuals(antenna, levels.shape(3), mean.data() + at, deviation.data() + at,
                shift.mutable_data() + at, information.mutable_data() + at);
    }
  }
  return {shift, information};
}

// Without a schedule, the posterior is exact.
std::unique_ptr<SymbolDetector> make_symbol_detector(
    In<std::complex<float>> points, size_t rails, size_t transmitters, size_t interferers,
    std::optional<std::tuple<int, float, uint16_t>> schedule) {
  size_t bits = 1;
  while (py::ssize_t{1} << bits < points.size()) ++bits;
  require(points.size() == py::ssize_t{1} << bits, "the points must be a power of two in number");
  require(rails > 0 && transmitters > 0, "the channel must not be empty");
  require(schedule ? std::get<0>(*schedule) > 0 : transmitters * bits <= 20,
          "the method is out of range");
  require(!interferers || (schedule && !std::get<2>(*schedule)),
          "interferers need propagation without a list");
  SymbolShape shape{rails, transmitters, bits, to_vector(points), interferers};
  if (!schedule) return make_enumeration(shape);
  const auto [sweeps, step, list_size] = *schedule;
  return make_propagation(shape, {{sweeps}, Damping(step), list_size});
}

// Returns nothing if a sample is missing.
template <typename T>
std::optional<Posterior> detect_frames(SymbolDetector& self, const Levels<T>& cells,
                                       In<double> unit, const Link& link, Optional prior_llr,
                                       bool draws) {
  check_cells(cells);
  const In<T>& levels = std::get<1>(cells);
  const auto& [matrix, offset, noise_variance, channel_variance, phase] = link;
  SymbolProblem& p = self.problem;
  require(size_t(levels.shape(1) * levels.shape(3)) == p.rails, "the rails must match the samples");
  const py::ssize_t frames = levels.shape(0), antennas = levels.shape(1), n = levels.shape(2);
  const py::ssize_t rails = frames * p.rails, tx = p.transmitters, bits = p.bits_per_symbol;
  const py::ssize_t dims = 2 * p.streams(),
                    carriers = phase && phase->ndim() == 3 ? phase->shape(1) : 1;
  require(unit.size() == frames && matrix.size() == rails * dims && offset.size() == rails &&
              noise_variance.size() == rails && channel_variance.size() == rails * tx,
          "the model must match the samples");
  require(
      (!phase || ((carriers == 1 || carriers == tx) && phase->size() == frames * carriers * n)) &&
          (!prior_llr || prior_llr->size() == frames * tx * n * bits),
      "phase and prior_llr must match the samples");
  require(!phase || std::all_of(phase->data(), phase->data() + phase->size(),
                                [](float value) { return std::isfinite(value); }),
          "the phase must be finite");

  Out<float> llr({frames, tx, n, bits}), variance({frames, tx, n});
  Out<std::complex<float>> mean({frames, tx, n}), draw({frames, tx, draws ? n : 0});
  {
    py::gil_scoped_release release;
    p.cells.resize(antennas);
    p.rails_per_sample = levels.shape(3), p.length = n, p.carriers = carriers;
    for (py::ssize_t frame = 0, row = 0; frame < frames; ++frame) {
      for (ObservedCells& antenna : p.cells) {
        if (!read_row(cells, row++, antenna)) return {};
      }
      const py::ssize_t rail = frame * p.rails, symbol = frame * tx * n;
      p.per_unit = 1 / unit.data()[frame];
      p.matrix = matrix.data() + rail * dims, p.offset = offset.data() + rail;
      p.noise_variance = noise_variance.data() + rail;
      p.channel_variance = channel_variance.data() + rail * tx;
      p.phase = row_of(phase, frame, frames), p.prior_llr = row_of(prior_llr, frame, frames);
      self.detect({llr.mutable_data() + symbol * bits, mean.mutable_data() + symbol,
                   variance.mutable_data() + symbol,
                   draws ? draw.mutable_data() + symbol : nullptr});
    }
  }
  return Posterior{llr, mean, variance, draw};
}

}  // namespace

QUANTEST_BIND(symbol_detection, module) {
  using namespace py::literals;
  module.def("rail_residuals", rail_residuals<float>, "cells"_a, "mean"_a, "deviation"_a);
  module.def("rail_residuals", rail_residuals<double>, "cells"_a, "mean"_a, "deviation"_a);
  py::class_<SymbolDetector>(module, "SymbolDetector")
      .def(py::init(&make_symbol_detector), "points"_a, "rails"_a, "transmitters"_a,
           "interferers"_a, "schedule"_a)
      .def("detect", detect_frames<float>, "cells"_a, "unit"_a, "link"_a, "prior_llr"_a, "draws"_a)
      .def("detect", detect_frames<double>, "cells"_a, "unit"_a, "link"_a, "prior_llr"_a,
           "draws"_a);
}

}  // namespace quantest::bindings
