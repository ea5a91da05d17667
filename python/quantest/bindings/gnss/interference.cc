#include <gnuradio/quantest/gnss/interference/bursts.h>
#include <gnuradio/quantest/gnss/interference/change_detector.h>
#include <gnuradio/quantest/gnss/interference/short_time.h>
#include <gnuradio/quantest/gnss/interference/sweep_model.h>
#include <pybind11/complex.h>

#include <algorithm>
#include <cmath>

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

py::array_t<float> spectrogram(In<Complex> samples, size_t size) {
  auto power = zeros<float>({checked_frames(samples, size), size});
  const size_t antennas = samples.shape(0), count = samples.shape(1);
  float* out = power.mutable_data();
  py::gil_scoped_release release;
  for (size_t m = 0; m < antennas; ++m) {
    add_spectrogram(samples.data() + m * count, count, size, 1.0f / antennas, out);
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

SweepTrain checked_train(const In<float>& shape, double period, const In<double>& sweeps,
                         const In<int64_t>& bounds, int64_t samples) {
  const size_t count = sweeps.size() / kSweepParameters;
  require(shape.nbytes() == sizeof(SweepShape), "the shape has the wrong size");
  require(static_cast<size_t>(bounds.size()) == count + 1 && bounds.data()[0] == 0 &&
              bounds.data()[count] == samples &&
              std::is_sorted(bounds.data(), bounds.data() + count + 1),
          "the sweeps' bounds must rise from 0 to the number of samples");
  return {reinterpret_cast<const SweepShape*>(shape.data()), period,
          reinterpret_cast<const Sweep*>(sweeps.data()), bounds.data(), count};
}

py::tuple dechirped(In<float> shape, double period, In<double> sweeps, In<int64_t> bounds,
                    In<Complex> samples, size_t group) {
  const SweepTrain train = checked_train(shape, period, sweeps, bounds, samples.size());
  require(group && kShapeBins % group == 0, "the groups must divide the bins");
  auto sums = zeros<Complex>({train.count, kShapeBins / group});
  auto counts = zeros<float>({train.count, kShapeBins / group});
  dechirp(train, samples.data(), group, sums.mutable_data(), counts.mutable_data());
  return py::make_tuple(sums, counts);
}

py::tuple scored(In<float> shape, double period, In<double> sweeps, In<int64_t> bounds,
                 In<float> mixer, In<float> lower, In<float> upper) {
  require(lower.ndim() == 2 && lower.shape(0) >= 1 && lower.shape(0) <= 2 &&
              upper.size() == lower.size() && mixer.nbytes() == sizeof(Mixer),
          "the edges must be (rail, sample), and the mixer have four fields");
  const size_t rails = lower.shape(0), count = lower.shape(1);
  const SweepTrain train = checked_train(shape, period, sweeps, bounds, count);
  py::array_t<Complex> score(count);
  py::array_t<float> information(count);
  auto of_sweeps = zeros<float>({train.count, sizeof(SweepSums) / sizeof(float)});
  auto of_bins = zeros<float>({kShapeBins, sizeof(BinSums) / sizeof(float)});
  auto of_mixer = zeros<float>({4, 2});
  const SweepScores out{score.mutable_data(), information.mutable_data(),
                        reinterpret_cast<SweepSums*>(of_sweeps.mutable_data()),
                        reinterpret_cast<BinSums*>(of_bins.mutable_data()),
                        reinterpret_cast<Derivatives*>(of_mixer.mutable_data())};
  {
    py::gil_scoped_release release;
    score_sweeps(train, *reinterpret_cast<const Mixer*>(mixer.data()),
                 {lower.data(), upper.data(), rails, count}, out);
  }
  return py::make_tuple(score, information, of_sweeps, of_bins, of_mixer);
}

}  // namespace interference

QUANTEST_BIND(interference, module) {
  module.def("spectrogram", interference::spectrogram);
  module.def("weight_cells", interference::weighted_cells);
  module.def("find_bursts", interference::bursts);
  py::class_<ChangeDetector>(module, "ChangeDetector")
      .def(py::init(&interference::make_detector))
      .def("scan", interference::scan);
  module.attr("SHAPE_BINS") = kShapeBins;
  module.attr("SHAPE_REACH") = kShapeReach;
  module.def("dechirp", interference::dechirped);
  module.def("score_sweeps", interference::scored);
}

}  // namespace quantest::bindings
