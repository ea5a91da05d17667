#include <gnuradio/quantest/gnss/simulation/path_signal.h>

#include <algorithm>
#include <cmath>

namespace quantest {
namespace {

// A run stays in the cache while the antennas take it. Within a step the frequency is held.
constexpr size_t kStep = 16, kRun = 32 * kStep;

double at(const Parabola& c, double x) {
  return c[0] + (c[1] + c[2] * x) * x;
}

std::complex<double> phasor(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::rint(cycles)));
}

// The code times the data bit.
void make_code(const PathSignal& path, const double* time_s, size_t count, float* code) {
  const int64_t size = path.table_size;
  const double per_chip = static_cast<double>(size) / path.code_length;
  double position[kRun];
  for (size_t k = 0; k < count; ++k) {
    const double gained_s = at(path.gained_s, time_s[k] - path.origin_s);
    position[k] = (time_s[k] - path.start_s + gained_s) * path.chip_rate_hz * per_chip;
  }
  for (size_t k = 0; k < count;) {  // a code period at a time
    const double period = std::floor(position[k] / size), low = period * size;
    const double number = std::min(path.periods - 1.0, std::max(0.0, period - path.first_period));
    const float bit = path.bits[static_cast<int64_t>(number)];
    do {
      const double within = std::min(size - 1e-6, std::max(0.0, position[k] - low));  // never NaN
      const auto index = static_cast<int64_t>(within);
      float value = path.table[index];
      if (path.interpolate) {
        const float rise = path.table[index + 1 < size ? index + 1 : 0] - value;
        value += rise * static_cast<float>(within - index);
      }
      code[k++] = bit * value;
    } while (k < count && position[k] < low + size);
  }
}

// A whole run of the code times the carrier.
void modulate(const PathSignal& path, double time_s, const float* code, float* re, float* im) {
  const Parabola& c = path.carrier_cycles;
  const double x = time_s - path.origin_s, step_s = kStep / path.sample_rate;
  const auto per_sample =
      phasor((c[1] + c[2] * (2 * x + kRun / path.sample_rate)) / path.sample_rate);
  float lane_re[kStep], lane_im[kStep];
  std::complex<double> lane = 1;
  for (size_t k = 0; k < kStep; ++k, lane *= per_sample) {
    lane_re[k] = lane.real();
    lane_im[k] = lane.imag();
  }
  auto carrier = phasor(at(c, x)), turn = phasor((c[1] + c[2] * (2 * x + step_s)) * step_s);
  const auto curvature = phasor(2 * c[2] * step_s * step_s);
  for (size_t first = 0; first < kRun; first += kStep, carrier *= turn, turn *= curvature) {
    const float a = carrier.real(), b = carrier.imag();
    for (size_t k = 0; k < kStep; ++k) {
      re[first + k] = code[first + k] * (a * lane_re[k] - b * lane_im[k]);
      im[first + k] = code[first + k] * (a * lane_im[k] + b * lane_re[k]);
    }
  }
}

}  // namespace

void add_path_signal(const PathSignal& path, const double* time_s, size_t count,
                     const std::complex<float>* gains, size_t antennas, std::complex<float>* rows) {
  float code[kRun] = {}, re[kRun], im[kRun];
  for (size_t first = 0; first < count; first += kRun) {
    const size_t run = std::min(kRun, count - first);
    make_code(path, time_s + first, run, code);
    modulate(path, time_s[first], code, re, im);
    for (size_t antenna = 0; antenna < antennas; ++antenna) {
      auto* rails = reinterpret_cast<float*>(rows + antenna * count + first);
      const float a = gains[antenna].real(), b = gains[antenna].imag();
      for (size_t k = 0; k < run; ++k) {
        rails[2 * k] += a * re[k] - b * im[k];
        rails[2 * k + 1] += a * im[k] + b * re[k];
      }
    }
  }
}

}  // namespace quantest
