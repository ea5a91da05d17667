#include <gnuradio/quantest/link/equalizer.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>
#include <tuple>

#include "bindings.h"

namespace quantest::bindings {
namespace {

// These have a leading axis of frames, and the names of EqualizerProblem and EqualizerPosterior.
using EqualizerCells = std::tuple<In<double>, In<double>, In<double>>;  // lower, upper, per_unit
using EqualizerLink = std::tuple<In<float>, In<float>, In<float>, In<float>, In<float>>;
using Equalized =
    std::tuple<Out<float>, Out<std::complex<float>>, Out<float>, Out<std::complex<float>>,
               Out<float>, Out<float>, Out<float>, Out<float>, Out<float>>;

std::unique_ptr<Equalizer> new_equalizer(In<std::complex<float>> points, size_t bits) {
  require(bits >= 1 && bits <= 16 && points.size() == py::ssize_t{1} << bits,
          "there must be a point for each label");
  return make_equalizer(to_vector(points), bits);
}

Equalized equalize_frames(Equalizer& self, const EqualizerCells& cells, const EqualizerLink& link,
                          std::optional<In<std::complex<float>>> before,
                          std::optional<In<float>> start, size_t segment_length,
                          double most_left_out, std::tuple<int, double, double> steps,
                          bool scores) {
  const auto& [lower, upper, per_unit] = cells;
  const auto& [matrix, interference, offset, noise_variance, phase] = link;
  require(
      lower.ndim() == 4 && lower.size() && lower.shape(3) % 2 == 0 && upper.size() == lower.size(),
      "the cells must be (frame, antenna, step, an even number of rails)");
  require(matrix.ndim() == 6 && matrix.size() && interference.ndim() == 3 && phase.ndim() == 3 &&
              phase.size() && segment_length > 0 && std::get<0>(steps) > 0,
          "the link or the schedule is malformed");
  EqualizerProblem p{};
  p.antennas = lower.shape(1), p.steps = lower.shape(2), p.rails_per_antenna = lower.shape(3);
  p.transmitters = matrix.shape(3), p.taps = matrix.shape(4), p.count = phase.shape(2);
  p.interference_columns = interference.shape(2), p.segment_length = segment_length;
  p.has_matrix_per_segment = matrix.shape(1) > 1, p.most_left_out = most_left_out;
  const py::ssize_t frames = lower.shape(0), rails = p.rails(), tx = p.transmitters, taps = p.taps;
  const py::ssize_t n = p.count, segments = p.segments(), length = scores ? p.steps : 0;
  const py::ssize_t matrices = p.has_matrix_per_segment ? segments : 1, two = 2;
  require(matrix.size() == frames * matrices * rails * tx * taps * 2 &&
              interference.size() == frames * rails * interference.shape(2) &&
              interference.shape(2) % 2 == 0 && offset.size() == frames * rails &&
              noise_variance.size() == frames * rails && phase.size() == frames * tx * n &&
              per_unit.size() == frames && (!before || before->size() == frames * tx * (taps - 1)),
          "the link must match the cells");
  const py::ssize_t rail_sites = p.steps * rails, all_sites = rail_sites + 2 * tx * n;
  require(!start || start->size() == 2 * frames * all_sites, "the sites must match the cells");
  const auto as_sites = [&](const float* values) {
    auto* first = reinterpret_cast<EqualizerSites::Site*>(const_cast<float*>(values));
    return EqualizerSites{first, first ? first + rail_sites : nullptr};
  };

  Out<float> llr({frames, tx, n, py::ssize_t(self.bits_per_symbol())});
  Out<std::complex<float>> mean({frames, tx, n}), extrinsic_mean({frames, tx, n});
  Out<float> variance({frames, tx, n}), extrinsic_precision({frames, tx, n});
  Out<float> score({frames, rails, length}), information({frames, rails, length});
  Out<float> gradient({frames, scores ? segments : 0, rails, tx, taps, two});
  Out<float> sites({frames, scores ? all_sites : 0, two});
  const auto [sweeps, symbol_step, rail_step] = steps;
  const EqualizerSchedule schedule{{sweeps}, Damping(symbol_step), Damping(rail_step)};
  {
    py::gil_scoped_release release;
    for (auto* each : {&score, &information, &gradient, &sites}) {
      std::fill_n(each->mutable_data(), each->size(), 0.0f);
    }
    for (py::ssize_t frame = 0; frame < frames; ++frame) {
      const auto in = [&](const auto& array) {
        return array.data() + frame * (array.size() / frames);
      };
      const auto out = [&](auto& array) {
        return array.size() ? array.mutable_data() + frame * (array.size() / frames) : nullptr;
      };
      p.lower = in(lower), p.upper = in(upper), p.per_unit = *in(per_unit);
      p.matrix = in(matrix), p.interference = in(interference), p.offset = in(offset);
      p.noise_variance = in(noise_variance), p.phase = in(phase);
      p.before = before ? in(*before) : nullptr;
      p.sites = as_sites(start ? in(*start) : nullptr);
      self.detect(
          p, schedule,
          {out(llr), out(mean), out(variance), out(extrinsic_mean), out(extrinsic_precision),
           out(score), out(information), out(gradient), as_sites(out(sites))});
    }
  }
  return {llr,   mean,        variance, extrinsic_mean, extrinsic_precision,
          score, information, gradient, sites};
}

}  // namespace

QUANTEST_BIND(equalizer, module) {
  using namespace py::literals;
  py::class_<Equalizer>(module, "Equalizer")
      .def(py::init(&new_equalizer), "points"_a, "bits"_a)
      .def("detect", equalize_frames, "cells"_a, "link"_a, "before"_a, "start"_a,
           "segment_length"_a, "most_left_out"_a, "schedule"_a, "scores"_a);
}

}  // namespace quantest::bindings
