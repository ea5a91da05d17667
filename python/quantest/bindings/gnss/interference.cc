#include <gnuradio/quantest/gnss/interference/bursts.h>
#include <gnuradio/quantest/gnss/interference/change_detector.h>
#include <gnuradio/quantest/gnss/interference/normalize.h>
#include <gnuradio/quantest/gnss/interference/short_time.h>
#include <gnuradio/quantest/gnss/interference/sweep_fit.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <cstring>

#include "bindings.h"

namespace quantest::bindings {
namespace interference {

using Complex = std::complex<float>;

template <typename T>
py::array_t<T> zeros(std::vector<size_t> shape) {
  py::array_t<T> array(shape);
  std::fill_n(array.mutable_data(), array.size(), T{});
  return array;
}

size_t checked_frames(const In<Complex>& samples, size_t size) {
  require(samples.ndim() == 2 && size >= 2 && size % 2 == 0 && size <= 1 << 20,
          "samples must be (antenna, time), and a frame's size even");
  return frame_count(samples.shape(1), size);
}

std::tuple<Out<Complex>, Out<Complex>, double> normalized(In<float> values) {
  require(values.ndim() == 3 && values.size() && values.shape(2) <= 2,
          "values must be (antenna, time, rail)");
  Out<Complex> samples({values.shape(0), values.shape(1)}), offsets(values.shape(0));
  const double unit = normalize(values.data(), values.shape(0), values.shape(1), values.shape(2),
                                offsets.mutable_data(), samples.mutable_data());
  return {samples, offsets, unit};
}

py::array_t<float> spectrogram(In<Complex> samples, size_t size, bool averaged) {
  const size_t frames = checked_frames(samples, size);
  auto power = averaged ? zeros<float>({size}) : zeros<float>({frames, size});
  const size_t antennas = samples.shape(0), count = samples.shape(1);
  const float scale = 1.0f / antennas / (averaged ? frames : 1);
  float* out = power.mutable_data();
  py::gil_scoped_release release;
  for (size_t m = 0; m < antennas; ++m) {
    add_spectrogram(samples.data() + m * count, count, size, scale, averaged ? 0 : size, out);
  }
  return power;
}

py::array_t<Complex> weighted_cells(In<Complex> samples, In<float> weights) {
  require(weights.ndim() == 1 || weights.ndim() == 2, "weights must be (bin,) or (frame, bin)");
  const size_t size = weights.shape(weights.ndim() - 1), frames = checked_frames(samples, size);
  const size_t stride = weights.ndim() == 2 ? size : 0, count = samples.shape(1);
  require(!stride || static_cast<size_t>(weights.shape(0)) == frames, "each frame needs weights");
  auto result = empty_like<Complex>(samples);
  Complex* out = result.mutable_data();
  py::gil_scoped_release release;
  for (py::ssize_t m = 0; m < samples.shape(0); ++m) {
    weight_cells(samples.data() + m * count, count, size, weights.data(), stride, out + m * count);
  }
  return result;
}

py::array_t<bool> bursts(In<float> evidence, float penalty) {
  auto is_on = empty_like<bool>(evidence);
  find_bursts(evidence.data(), evidence.size(), penalty, is_on.mutable_data());
  return is_on;
}

ChangeDetector make_detector(In<float> first, In<float> second, size_t rails, size_t interval) {
  require((rails == 1 || rails == 2) && first.size() == second.size(), "the antennas must match");
  const size_t count = first.size() / rails;
  require(std::min(count / 2, interval) >= ChangeDetector::kSnippet, "the block is too short");
  return {first.data(), second.data(), count, rails, interval};
}

size_t scan(ChangeDetector& detector, In<float> first, In<float> second) {
  require(first.size() == second.size(), "the antennas must match");
  return detector.scan(first.data(), second.data(), first.size() / detector.rails());
}

std::vector<double> centres(SweepTiming& timing, const In<Complex>& samples) {
  require(timing.period >= 2 && 3 * timing.period <= samples.size() &&
              std::abs(timing.harmonic) == 1 && std::abs(timing.reset) <= 2,
          "the block must hold three periods, of two samples or more");
  return timing.centres(samples.data(), samples.size());
}

const Complex* block_of(const SweepFit& fit, const In<Complex>& samples) {
  require(fit.count() && fit.count() == static_cast<size_t>(samples.size()),
          "the samples must be as many as the fit started with");
  return samples.data();
}

void set_shape(SweepFit& fit, In<float> fields) {
  require(fields.nbytes() == sizeof(SweepShape), "the shape has the wrong size");
  std::memcpy(&fit.shape, fields.data(), sizeof(SweepShape));
}

void start(SweepFit& fit, SweepTiming& timing, In<Complex> analytic, const BlockAdc& adc) {
  require(adc.edges.size() >= 2 && (adc.rails == 1 || adc.rails == 2),
          "a cell has two edges, and a sample one rail or two");
  const auto found = centres(timing, analytic);
  require(!found.empty(), "the samples must be finite");
  fit.start(found, timing.period, analytic.size(), adc);
}

double align(SweepFit& fit, In<Complex> analytic) {
  const Complex* samples = block_of(fit, analytic);
  py::gil_scoped_release release;
  return fit.align(samples);
}

Out<Complex> dechirped(const SweepFit& fit) {
  return Out<Complex>({fit.dechirped().size() / kShapeGroups, kShapeGroups},
                      fit.dechirped().data());
}

// Refines the sweeps and returns their mean gain or, given room for the score, writes that and
// returns its mean information.
double e_step(SweepFit& fit, In<Complex> samples, std::optional<Out<float>> sums,
              std::optional<Out<Complex>> score) {
  require(!sums || sums->nbytes() == sizeof(ShapeSums), "the sums have the wrong size");
  require(!score || score->size() == samples.size(), "each sample has a score");
  const Complex* block = block_of(fit, samples);
  auto* of_shape = sums ? reinterpret_cast<ShapeSums*>(sums->mutable_data()) : nullptr;
  Complex* out = score ? score->mutable_data() : nullptr;
  py::gil_scoped_release release;
  return out ? fit.score(block, of_shape, out) : fit.refine(block, of_shape);
}

}  // namespace interference

QUANTEST_BIND(interference, module) {
  using namespace interference;
  using namespace py::literals;
  module.def("normalize", normalized, "values"_a);
  module.def("spectrogram", spectrogram, "samples"_a, "size"_a, "averaged"_a = false);
  module.def("weight_cells", weighted_cells, "samples"_a, "weights"_a);
  module.def("find_bursts", bursts, "evidence"_a, "penalty"_a);
  module.def(
      "has_burst",
      [](In<float> evidence, float penalty) {
        return has_burst(evidence.data(), evidence.size(), penalty);
      },
      "evidence"_a, "penalty"_a);
  py::class_<ChangeDetector>(module, "ChangeDetector")
      .def(py::init(&make_detector), "first"_a, "second"_a, "rails"_a, "interval"_a)
      .def("scan", interference::scan, "first"_a, "second"_a);
  py::class_<SweepTiming>(module, "SweepTiming")
      .def(py::init<double, int>(), "period"_a, "harmonic"_a)
      .def_readonly("period", &SweepTiming::period)
      .def_readwrite("reset", &SweepTiming::reset)
      .def("centres", centres, "analytic"_a);
  py::class_<BlockAdc>(module, "BlockAdc")
      .def(py::init<std::vector<float>, size_t, std::complex<double>, double>(), "edges"_a,
           "rails"_a, "mean"_a, "unit"_a);
  py::class_<SweepFit>(module, "SweepFit")
      .def(py::init())
      .def_readonly_static("BINS", &kShapeBins)
      .def_readonly_static("GROUPS", &kShapeGroups)
      .def_readonly_static("REACH", &kShapeReach)
      .def_readonly_static("DEGREE", &kPhaseDegree)
      .def("set_shape", set_shape, "fields"_a)
      .def("start", start, "timing"_a, "analytic"_a, "adc"_a)
      .def("align", align, "analytic"_a)
      .def("dechirped", dechirped)
      .def("group_counts", &SweepFit::group_counts)
      .def("e_step", e_step, "samples"_a, "sums"_a.noconvert(), "score"_a.noconvert() = py::none());
}

}  // namespace quantest::bindings
