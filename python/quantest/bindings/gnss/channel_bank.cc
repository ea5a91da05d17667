#include <gnuradio/quantest/gnss/tracking/channel_bank.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include "bindings.h"

namespace quantest::bindings {
namespace {

template <typename Sample>
py::array_t<Epoch> process(ChannelBank& self, In<Sample> samples, std::complex<float> offset) {
  std::vector<Epoch> epochs;
  {
    py::gil_scoped_release release;
    epochs = self.process(samples.data(), samples.size(), offset);
  }
  return py::array_t<Epoch>(epochs.size(), epochs.data());
}

}  // namespace

QUANTEST_BIND(channel_bank, module) {
  using namespace py::literals;
  PYBIND11_NUMPY_DTYPE(Epoch, prn, sample, doppler_hz, prompt, cn0_dbhz, locked, spoiled, bit,
                       cn0_before_adc_dbhz, cn0_std_db, delay_std_chips, doppler_std_hz,
                       carrier_cycles, carrier_std_cycles, lock_s, peak_width, peak_width_std,
                       peak_skew, peak_skew_std);
  module.attr("EPOCH") = py::dtype::of<Epoch>();
  py::class_<TrackingSetup>(module, "TrackingSetup")
      .def(py::init<double, double, double, double, int, int, double, double, double, int>(),
           "sample_rate"_a, "if_hz"_a, "carrier_hz"_a, "chip_rate_hz"_a, "code_length"_a,
           "periods_per_bit"_a, "spacing_chips"_a, "dll_bandwidth_hz"_a, "pll_bandwidth_hz"_a,
           "subchips"_a = 1);
  py::class_<Sawtooth>(module, "Sawtooth")
      .def(py::init<double, double, double>(), "rms_chips"_a, "rest_hz"_a, "per_doppler"_a);
  py::class_<Handover>(module, "Handover")
      .def(py::init<int, int64_t, double, double, double, double>(), "prn"_a, "sample"_a,
           "delay_s"_a, "doppler_hz"_a, "delay_std_chips"_a, "doppler_std_hz"_a);
  py::class_<ChannelBank>(module, "ChannelBank")
      .def(py::init<const TrackingSetup&>(), "setup"_a)
      .def("set_bandwidths", &ChannelBank::set_bandwidths, "dll_hz"_a, "pll_hz"_a)
      .def("set_sampling_errors", &ChannelBank::set_sampling_errors, "errors"_a)
      .def("open", &ChannelBank::open, "subchips"_a, "handover"_a)
      .def("close_unlocked", &ChannelBank::close_unlocked, "periods"_a, "weak_periods"_a)
      .def("strengths", &ChannelBank::strengths)
      .def("skip", &ChannelBank::skip, "lost"_a)
      .def("latency", &ChannelBank::latency)
      .def("process", process<float>, "samples"_a, "offset"_a)
      .def("process", process<std::complex<float>>, "samples"_a, "offset"_a);
}

}  // namespace quantest::bindings
