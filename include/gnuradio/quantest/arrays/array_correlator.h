#pragma once

#include <gnuradio/quantest/arrays/waveform.h>

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace quantest {

// A view of a span of samples from every antenna.
struct ArraySamples {
  // So many samples from `first` on.
  ArraySamples part(size_t first, size_t length) const {
    ArraySamples view = *this;
    view.count = length;
    if (cells) view.cells += first * rails;
    if (values) view.values += first * rails;
    return view;
  }

  size_t antennas, count;
  size_t rails;   // 1 for real samples, 2 for complex ones
  size_t stride;  // in samples, from one antenna to the next

  // Cells, (antenna, time, rail), and `tables` (antenna, 3, table_size): each cell's lower edge,
  // upper edge and mean, in deviations of a rail. The size is a power of two, and cells wrap at it.
  const uint16_t* cells;
  // Or else unquantized values, and `tables` (antenna, 3): the offsets of I and Q, and
  // 1 / deviation.
  const float* values;
  const float* tables;
  size_t table_size;

  const double* information;    // each antenna's mean curvature without a signal
  bool deviation_holds_signal;  // as well as the noise; a pass then rescales to the noise alone
};

constexpr size_t kMostTableSize = 1 << 16;

struct PathReplica {
  double delay_chips, doppler_hz;
  // From the middle of the samples to the time from which the carrier's phase counts. In the
  // middle of a short pulse, it keeps the phase and the Doppler shift apart.
  double epoch_s = 0;
};

// What the samples are compared with: sign(t) sum over replicas l of amplitude(m, l) w_l(t), where
// w_l is the delayed waveform on its carrier, whose phase is zero at its epoch.
struct ArraySignal {
  std::vector<PathReplica> replicas;
  // (replica, antenna). Further replicas are correlated with, but are not in the signal.
  std::vector<std::complex<double>> amplitudes;
  std::vector<size_t> bounds;  // segment k is samples [bounds[k], bounds[k + 1])
  std::vector<double> signs;   // of each segment, such as a data bit
};

// Each replica has three shapes: w, its derivative in the delay, and w times the time in seconds.
constexpr size_t kShapes = 3;

struct alignas(64) RealRail {
  float values[kChunk + 16];  // rows that lie a power of two apart would alias in the cache
};
struct alignas(64) Rails {
  float re[kChunk], im[kChunk];
};

// Up to this SNR of a sample the E-step is linear in the signal, to within 2.5% of its amplitude.
constexpr double kLinearPower = 0.05;

struct ArrayCorrelator {
  // One fused pass of synthesis, E-step and correlation. Unless it is `for_fit`, each replica has
  // only its first shape and there is no curvature. If `noise` is given, it receives the E-step's
  // noise as (antenna, bounds.back()).
  void run(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
           std::complex<float>* noise = nullptr);

  Waveform waveform;
  // Under such a signal f, take the noise to be the cell's mean less the ADC's information times f.
  bool linearizes = false;
  // (segment, antenna, shape): the sum of the E-step's noise times the conjugate of each shape.
  std::vector<std::complex<double>> scores{};
  // (antenna, shape j, 2, shape i): how score i falls as shape j joins the signal with the
  // amplitude 1, and with the amplitude sqrt(-1).
  std::vector<std::complex<double>> curvature{};
  std::vector<Rails> shapes{};  // workspace
  std::vector<RealRail> envelopes{};
};

}  // namespace quantest
