#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

namespace quantest {

// A span of samples from every antenna, in units of a rail's noise, laid out for many passes.
class ArraySamples {
 public:
  struct Layout {
    size_t antennas, count;
    size_t rails;  // 1 for real samples, 2 for complex ones
    // The unit is the deviation of signal and noise together, so a pass rescales it to the noise.
    bool unit_holds_signal;
  };

  // `cells` is (antenna, time, rail). Cell k of antenna m is [edges[m][k], edges[m][k + 1]), and
  // `information` is the mean curvature of each antenna's log-likelihood without a signal.
  // Throws std::invalid_argument for a cell that has no edges.
  ArraySamples(Layout layout, const int32_t* cells, const std::vector<std::vector<float>>& edges,
               std::vector<double> information);
  // Unquantized values, (antenna, time, rail).
  ArraySamples(Layout layout, const float* values);

  const Layout& layout() const { return layout_; }
  double information(size_t antenna) const { return information_[antenna]; }
  bool quantized() const { return planes_ == 2; }

  // Rows may be read one SIMD vector past their end. Unquantized values are in `lower`.
  const float* lower(size_t antenna, size_t rail) const { return row(antenna, rail, 0); }
  const float* upper(size_t antenna, size_t rail) const { return row(antenna, rail, planes_ - 1); }

 private:
  ArraySamples(Layout layout, size_t planes, std::vector<double> information);
  float* row(size_t antenna, size_t rail, size_t plane) const {
    return data_.get() + ((antenna * layout_.rails + rail) * planes_ + plane) * stride_;
  }

  Layout layout_;
  size_t planes_, stride_;
  std::vector<double> information_;
  std::unique_ptr<float[]> data_;
};

// One satellite's waveform as a receiver samples it.
struct Waveform {
  std::vector<float> spline;  // cubic B-spline coefficients of the code, over two periods
  double code_length, chip_rate_hz, carrier_hz, sample_rate, if_hz;
};

struct Ray {
  double delay_chips, doppler_hz;
};

// What the samples are compared with: sign(t) sum over rays l of amplitude(m, l) w_l(t), where
// w_l is the delayed code on its carrier, whose phase is zero in the middle of the samples.
struct ArraySignal {
  std::vector<Ray> rays;
  std::vector<std::complex<double>> amplitudes;  // (ray, antenna); further rays only listen
  std::vector<size_t> bounds;                    // period k is samples [bounds[k], bounds[k + 1])
  std::vector<double> signs;                     // the data bit of each period
};

// Each ray has three shapes: w, its derivative in the delay, and w times the time in seconds.
constexpr size_t kShapes = 3;

struct ArrayCorrelations {
  // (period, antenna, shape): the sum of the E-step's noise times the conjugate of each shape.
  std::vector<std::complex<double>> scores;
  // (antenna, shape j, 2, shape i): how score i falls as shape j joins the signal with the
  // amplitude 1, and with the amplitude sqrt(-1).
  std::vector<std::complex<double>> curvature;
};

// One fused pass of synthesis, E-step and correlation. If `noise` is given, it receives the
// E-step's noise as (antenna, bounds.back()).
ArrayCorrelations correlate_array(const ArraySamples& samples, const Waveform& waveform,
                                  const ArraySignal& signal, bool with_curvature,
                                  std::complex<float>* noise = nullptr);

}  // namespace quantest
