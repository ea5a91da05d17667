#include <gnuradio/quantest/link/ofdm/bcjr.h>
#include <gnuradio/quantest/link/ofdm/demodulator.h>
#include <pybind11/complex.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "bindings.h"

namespace quantest::bindings {
namespace {

using ofdm::Complex;
using ofdm::Demodulator;
using Carriers = std::vector<std::vector<int>>;
using Samples = py::array_t<Complex, 0>;  // (antenna, time), with any stride between antennas
using Gains = std::optional<In<float>>;

ofdm::TapModel make_model(size_t fft_length, size_t cp_length, In<Complex> preamble, Carriers data,
                          Carriers pilots, std::vector<std::vector<Complex>> pilot_symbols,
                          size_t delay_spread) {
  require(preamble.ndim() == 2 && preamble.size() > 0, "the preamble must be a filled matrix");
  const size_t transmitters = preamble.shape(0);
  require(transmitters <= ofdm::kMostTransmitters, "too many transmitters");
  require(!data.empty() && !pilots.empty() && !pilot_symbols.empty(), "a list is empty");
  const auto fits = [&](int bin) { return size_t(bin) < fft_length; };
  for (const auto& bins : data) {
    require(!bins.empty() && std::all_of(bins.begin(), bins.end(), fits), "bad data carriers");
  }
  for (size_t m = 0; m < std::lcm(pilots.size(), pilot_symbols.size()); ++m) {
    const auto& bins = pilots[m % pilots.size()];
    require(std::all_of(bins.begin(), bins.end(), fits) &&
                pilot_symbols[m % pilot_symbols.size()].size() == transmitters * bins.size(),
            "each pilot carrier needs one pilot symbol");
  }
  return ofdm::TapModel(
      {fft_length, cp_length, transmitters, to_vector(preamble), data, pilots, pilot_symbols},
      delay_spread);
}

ofdm::Recordings as_recordings(const Samples& samples, const Gains& gains) {
  require(samples.ndim() == 2 && samples.size() > 0 &&
              (samples.shape(1) == 1 || samples.strides(1) == sizeof(Complex)),
          "samples must be (antenna, time), and contiguous in time");
  require(!gains || (gains->ndim() == 2 && gains->size() == samples.size() &&
                     gains->shape(0) == samples.shape(0)),
          "each sample needs one gain");
  ofdm::Recordings recordings;
  for (py::ssize_t r = 0; r < samples.shape(0); ++r) {
    recordings.push_back({samples.data(r), gains ? gains->data(r) : nullptr, samples.shape(1)});
  }
  return recordings;
}

Demodulator* make_demodulator(const ofdm::TapModel& model,
                              const std::vector<std::optional<const Quantizer*>>& quantizers,
                              Samples samples, Gains gains, ptrdiff_t start,
                              double frequency_offset) {
  const ofdm::Recordings recordings = as_recordings(samples, gains);
  require(std::isfinite(frequency_offset), "the frequency offset must be finite");
  require(quantizers.size() == recordings.size(), "each antenna needs a quantizer, or None");
  std::vector<const Quantizer*> each;
  for (const auto& quantizer : quantizers) each.push_back(quantizer.value_or(nullptr));
  py::gil_scoped_release release;
  return new Demodulator(model, each, recordings, start, frequency_offset);
}

py::array_t<float> get_llr(Demodulator& self) {
  py::array_t<float> llr({self.transmitters(), self.field_points(), self.field_bits()});
  self.get_llr(llr.mutable_data());
  return llr;
}

std::pair<Out<std::complex<double>>, Out<double>> get_channel(Demodulator& self, double time) {
  Out<std::complex<double>> response({self.antennas(), self.transmitters(), self.bins()});
  auto deviation = empty_like<double>(response);
  self.get_channel(time, response.mutable_data(), deviation.mutable_data());
  return {response, deviation};
}

Out<ofdm::TransmitterReport> get_reports(const Demodulator& self) {
  Out<ofdm::TransmitterReport> reports(self.transmitters());
  for (size_t t = 0; t < self.transmitters(); ++t) reports.mutable_at(t) = self.report(t);
  return reports;
}

py::array_t<float> add_field(Demodulator& self, Samples samples, Gains gains, ptrdiff_t start,
                             In<Complex> constellation, size_t points) {
  const ofdm::Recordings recordings = as_recordings(samples, gains);
  const size_t size = constellation.size();
  require(recordings.size() == self.antennas() && points > 0, "the field does not fit");
  require(size > 1 && !(size & (size - 1)) && size <= 1u << ofdm::Constellation::kMostBits,
          "the constellation's size must be a power of two");
  {
    std::vector<Complex> copy = to_vector(constellation);
    py::gil_scoped_release release;
    self.add_field(recordings, start, std::move(copy), points);
  }
  return get_llr(self);
}

void set_priors(Demodulator& self, In<float> llr) {
  require(size_t(llr.size()) == self.transmitters() * self.field_points() * self.field_bits(),
          "each bit of the last field needs one prior");
  self.set_priors(llr.data());
}

py::array_t<float> iterate(Demodulator& self, int rounds) {
  require(self.field_points() > 0, "add a field first");
  {
    py::gil_scoped_release release;
    self.iterate(rounds);
  }
  return get_llr(self);
}

std::pair<py::array_t<float>, py::array_t<float>> decode_convolutional(In<float> llr,
                                                                       In<int64_t> sent_order,
                                                                       In<float> input_llr) {
  const size_t sent = sent_order.size(), blocks = sent ? llr.size() / sent : 0;
  require(blocks > 0 && blocks * sent == size_t(llr.size()) && input_llr.size() % blocks == 0,
          "the bits must fill whole blocks");
  const size_t period = 2 * input_llr.size() / blocks;
  const int64_t* order = sent_order.data();
  require(std::all_of(order, order + sent, [&](size_t index) { return index < period; }),
          "sent_order points beyond its block");
  auto decoded = empty_like<float>(input_llr), extrinsic = empty_like<float>(llr);
  {
    py::gil_scoped_release release;
    ofdm::decode_convolutional(llr.data(), {order, sent, period}, input_llr.data(),
                               input_llr.size(), decoded.mutable_data(), extrinsic.mutable_data());
  }
  return {decoded, extrinsic};
}

}  // namespace

QUANTEST_BIND(ofdm, module) {
  using namespace py::literals;
  py::class_<ofdm::TapModel>(module, "OfdmModel")
      .def(py::init(&make_model), "fft_length"_a, "cp_length"_a, "preamble"_a, "data_carriers"_a,
           "pilot_carriers"_a, "pilot_symbols"_a, "delay_spread"_a = 0)
      .def_property_readonly("taps", &ofdm::TapModel::taps);
  PYBIND11_NUMPY_DTYPE(ofdm::TransmitterReport, frequency_offset, spacings, phase_variance,
                       distortion, distortion_variance, pilot_distortion, is_heard);
  py::class_<Demodulator>(module, "OfdmDemodulator")
      .def(py::init(&make_demodulator), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(), "model"_a,
           "quantizers"_a, "samples"_a, "gains"_a, "start"_a, "frequency_offset"_a)
      .def("add_field", add_field, "samples"_a, "gains"_a, "start"_a, "constellation"_a, "points"_a)
      .def("set_priors", set_priors, "llr"_a)
      .def("fit_transmitter", &Demodulator::fit_transmitter)
      .def("use_prefixes", &Demodulator::use_prefixes)
      .def("iterate", iterate, "rounds"_a = 1)
      .def("frequency_offset", &Demodulator::frequency_offset)
      .def("channel", get_channel, "time"_a)
      .def("reports", get_reports)
      .def("interference", &Demodulator::interference)
      .def("excess_noise", &Demodulator::excess_noise)
      .def("snr_db", &Demodulator::snr_db)
      .def("delay", &Demodulator::delay);
  module.def("decode_convolutional", decode_convolutional, "llr"_a, "sent_order"_a, "input_llr"_a);
}

}  // namespace quantest::bindings
