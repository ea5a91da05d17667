#include <gnuradio/quantest/array_correlator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "array_correlator.cc"
#include <hwy/foreach_target.h>

#include "cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

using Complex = std::complex<double>;
using Floats = hn::ScalableTag<float>;

// Samples handled at once: their shapes stay in the L1 cache, and float32 holds their phases.
constexpr size_t kChunk = 512;
// Below this SNR every sample of an antenna carries the same information, to within 4%.
constexpr double kWeakPower = 0.1;
constexpr double kMostPower = 100;
constexpr double kMostStretch = 0.01;  // keeps a chunk within the spline, whatever a fit does

struct Rails {
  HWY_ALIGN float re[kChunk];
  HWY_ALIGN float im[kChunk];
};

Complex Turn(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::round(cycles)));
}

// Makes a ray's three shapes, a chunk at a time.
class Shaper {
 public:
  Shaper(const Waveform& waveform, Ray ray, size_t count)
      : waveform_(waveform),
        period_(waveform.spline.size() / 2),
        per_chip_(
            period_ / waveform.code_length *
            (1 + std::clamp(ray.doppler_hz / waveform.carrier_hz, -kMostStretch, kMostStretch))),
        per_sample_(per_chip_ * waveform.chip_rate_hz / waveform.sample_rate),
        delay_chips_(ray.delay_chips),
        cycles_((waveform.if_hz + ray.doppler_hz) / waveform.sample_rate),
        middle_((count - 1) / 2.0) {
    const Complex step = Turn(cycles_);
    for (size_t lane = 0; lane < hn::Lanes(Floats()); ++lane, stride_ *= step) {
      lane_re_[lane] = stride_.real();
      lane_im_[lane] = stride_.imag();
    }
  }

  // Lanes past `count` are zero, which keeps them out of every sum.
  void Fill(size_t first, size_t count, Rails* shapes) const {
    const Floats d;
    const hn::RebindToSigned<Floats> di;
    double start = first * per_sample_ - delay_chips_ * per_chip_ - 1;
    start -= period_ * std::floor(start / period_);
    const float* knots = waveform_.spline.data() + static_cast<size_t>(start);
    const auto fraction = hn::Set(d, start - std::floor(start));
    const auto last = hn::Set(d, count - 1), half = hn::Set(d, 0.5f);

    auto cos = hn::LoadU(d, lane_re_), sin = hn::LoadU(d, lane_im_);
    Rotate(Turn(cycles_ * (first - middle_)), cos, sin);
    for (size_t i = 0; i < count; i += hn::Lanes(d), Rotate(stride_, cos, sin)) {
      const auto sample = hn::Iota(d, i);
      const auto position = hn::MulAdd(hn::Min(sample, last), hn::Set(d, per_sample_), fraction);
      const auto knot = hn::ConvertTo(di, position);
      const auto x = hn::Sub(position, hn::ConvertTo(d, knot));
      const auto a = hn::GatherIndex(d, knots, knot), b = hn::GatherIndex(d, knots + 1, knot);
      const auto c = hn::GatherIndex(d, knots + 2, knot), e = hn::GatherIndex(d, knots + 3, knot);

      // The spline's value and its first three derivatives at the knot.
      const auto second = hn::Add(hn::Sub(a, b), hn::Sub(c, b));
      const auto third = hn::MulAdd(hn::Set(d, 3), hn::Sub(b, c), hn::Sub(e, a));
      const auto slope = hn::Mul(half, hn::Sub(c, a));
      const auto sixth = hn::Set(d, 1.0f / 6);
      const auto bend = hn::MulAdd(hn::Mul(third, sixth), x, hn::Mul(half, second));
      const auto code = hn::MulAdd(hn::MulAdd(bend, x, slope), x, hn::MulAdd(second, sixth, b));
      const auto rate = hn::MulAdd(hn::MulAdd(hn::Mul(third, half), x, second), x, slope);

      const auto time = hn::Mul(hn::Add(sample, hn::Set(d, first - middle_)),
                                hn::Set(d, 1 / waveform_.sample_rate));
      const auto store = [&](Rails& shape, hn::Vec<Floats> envelope) HWY_ATTR {
        envelope = hn::IfThenElseZero(hn::Le(sample, last), envelope);
        hn::Store(hn::Mul(envelope, cos), d, shape.re + i);
        hn::Store(hn::Mul(envelope, sin), d, shape.im + i);
      };
      store(shapes[0], code);
      store(shapes[1], hn::Mul(rate, hn::Set(d, -per_chip_)));
      store(shapes[2], hn::Mul(code, time));
    }
  }

 private:
  static HWY_INLINE void Rotate(Complex by, hn::Vec<Floats>& re, hn::Vec<Floats>& im) {
    const auto cos = hn::Set(Floats(), by.real()), sin = hn::Set(Floats(), by.imag());
    const auto turned = hn::MulSub(re, cos, hn::Mul(im, sin));
    im = hn::MulAdd(re, sin, hn::Mul(im, cos));
    re = turned;
  }

  const Waveform& waveform_;
  double period_, per_chip_, per_sample_;  // in knots of the spline
  double delay_chips_, cycles_, middle_;
  Complex stride_ = 1;
  float lane_re_[hn::MaxLanes(Floats())], lane_im_[hn::MaxLanes(Floats())];
};

// to = amplitude * shape, or to += that.
void Mix(Complex amplitude, const Rails& shape, size_t count, bool add, Rails& to) {
  const Floats d;
  const auto a = hn::Set(d, amplitude.real()), b = hn::Set(d, amplitude.imag());
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto re = hn::Load(d, shape.re + i), im = hn::Load(d, shape.im + i);
    const auto old_re = add ? hn::Load(d, to.re + i) : hn::Zero(d);
    const auto old_im = add ? hn::Load(d, to.im + i) : hn::Zero(d);
    hn::Store(hn::NegMulAdd(b, im, hn::MulAdd(a, re, old_re)), d, to.re + i);
    hn::Store(hn::MulAdd(b, re, hn::MulAdd(a, im, old_im)), d, to.im + i);
  }
}

// Replaces a rail of the signal by the mean of the noise behind each sample, and with
// kVariance gives each sample's curvature too.
template <Want kWant>
void Expect(const float* lower, const float* upper, float scale, size_t count, float* rail,
            float* weight) {
  const Floats d;
  const auto unit = hn::Set(d, scale);
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto signal = hn::Load(d, rail + i);
    const auto from = hn::MulSub(hn::LoadU(d, lower + i), unit, signal);
    auto mean = from, variance = hn::Zero(d), unused = variance;
    if (upper != lower) {
      const auto to = hn::MulSub(hn::LoadU(d, upper + i), unit, signal);
      CellMoments<kWant>(d, from, to, mean, variance, unused);
    }
    hn::Store(mean, d, rail + i);
    if constexpr (kWant == Want::kVariance) {
      hn::Store(hn::Sub(hn::Set(d, 1), variance), d, weight + i);
    }
  }
}

// sums[j] += the sum of x times the conjugate of shape j, for the three shapes of each ray.
void Correlate(const Rails& x, const Rails* shapes, size_t rays, size_t count, Complex* sums) {
  const Floats d;
  using V = hn::Vec<Floats>;
  for (size_t ray = 0; ray < rays; ++ray, shapes += kShapes, sums += kShapes) {
    V re0 = hn::Zero(d), im0 = re0, re1 = re0, im1 = re0, re2 = re0, im2 = re0;
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      const V a = hn::Load(d, x.re + i), b = hn::Load(d, x.im + i);
      const auto add = [&](const Rails& shape, V& re, V& im) HWY_ATTR {
        const V c = hn::Load(d, shape.re + i), s = hn::Load(d, shape.im + i);
        re = hn::MulAdd(b, s, hn::MulAdd(a, c, re));
        im = hn::NegMulAdd(a, s, hn::MulAdd(b, c, im));
      };
      add(shapes[0], re0, im0);
      add(shapes[1], re1, im1);
      add(shapes[2], re2, im2);
    }
    sums[0] += Complex(Total(d, re0), Total(d, im0));
    sums[1] += Complex(Total(d, re1), Total(d, im1));
    sums[2] += Complex(Total(d, re2), Total(d, im2));
  }
}

// One antenna's share of ArrayCorrelations::curvature.
void AddCurvature(const Rails& weight, const Rails* shapes, size_t rays, size_t count,
                  Complex* sums) {
  const Floats d;
  Rails weighted;
  for (size_t j = 0; j < 2 * kShapes * rays; ++j, sums += kShapes * rays) {
    Mix(j % 2 ? Complex(0, 1) : 1, shapes[j / 2], count, false, weighted);
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      hn::Store(hn::Mul(hn::Load(d, weighted.re + i), hn::Load(d, weight.re + i)), d,
                weighted.re + i);
      hn::Store(hn::Mul(hn::Load(d, weighted.im + i), hn::Load(d, weight.im + i)), d,
                weighted.im + i);
    }
    Correlate(weighted, shapes, rays, count, sums);
  }
}

// The signal's power over the noise's on each antenna, with a triangle for the code's correlation.
std::vector<double> Powers(const ArraySignal& signal, size_t antennas) {
  std::vector<double> powers(antennas);
  const size_t sounding = signal.amplitudes.size() / antennas;
  for (size_t k = 0; k < sounding; ++k) {
    for (size_t l = 0; l < sounding; ++l) {
      const double apart = std::abs(signal.rays[k].delay_chips - signal.rays[l].delay_chips);
      const Complex *a = &signal.amplitudes[k * antennas], *b = &signal.amplitudes[l * antennas];
      for (size_t m = 0; m < antennas; ++m) {
        powers[m] += std::max(1 - apart, 0.0) * (a[m] * std::conj(b[m])).real() / 2;
      }
    }
  }
  return powers;
}

}  // namespace

void CorrelateArray(const ArraySamples& samples, const Waveform& waveform,
                    const ArraySignal& signal, bool with_curvature, std::complex<float>* noise,
                    ArrayCorrelations& out) {
  const auto [antennas, length, rails, unit_holds_signal] = samples.layout();
  const size_t rays = signal.rays.size(), width = kShapes * rays, block = 2 * width * width;
  const std::vector<double> powers = Powers(signal, antennas);
  const bool each_sample = with_curvature && samples.quantized() &&
                           *std::max_element(powers.begin(), powers.end()) > kWeakPower;
  const auto expect = each_sample ? Expect<Want::kVariance> : Expect<Want::kMean>;

  std::vector<Shaper> shapers;
  for (Ray ray : signal.rays) shapers.emplace_back(waveform, ray, length);
  const std::unique_ptr<Rails[]> shapes(new Rails[width]);
  Rails x, weight;
  std::fill_n(weight.re, kChunk, 1.0f);
  std::fill_n(weight.im, kChunk, rails - 1.0f);
  out.scores.assign(signal.signs.size() * antennas * width, 0);
  out.curvature.assign(with_curvature ? antennas * block : 0, 0);

  for (size_t period = 0; period < signal.signs.size(); ++period) {
    const size_t end = signal.bounds[period + 1];
    for (size_t first = signal.bounds[period]; first < end; first += kChunk) {
      const size_t count = std::min(kChunk, end - first);
      for (size_t l = 0; l < rays; ++l) shapers[l].Fill(first, count, &shapes[kShapes * l]);
      for (size_t m = 0; m < antennas; ++m) {
        if (signal.amplitudes.empty()) x = {};
        for (size_t l = 0; l * antennas < signal.amplitudes.size(); ++l) {
          const Complex amplitude = signal.signs[period] * signal.amplitudes[l * antennas + m];
          Mix(amplitude, shapes[kShapes * l], count, l > 0, x);
        }
        const float scale = unit_holds_signal ? std::sqrt(1 + std::min(powers[m], kMostPower)) : 1;
        for (size_t rail = 0; rail < rails; ++rail) {
          expect(samples.lower(m, rail) + first, samples.upper(m, rail) + first, scale, count,
                 rail ? x.im : x.re, rail ? weight.im : weight.re);
        }
        if (rails == 1) std::fill_n(x.im, kChunk, 0.0f);
        Correlate(x, shapes.get(), rays, count, &out.scores[(period * antennas + m) * width]);
        if (each_sample || (with_curvature && m == 0)) {
          AddCurvature(weight, shapes.get(), rays, count, &out.curvature[m * block]);
        }
        for (size_t i = 0; noise && i < count; ++i) {
          noise[m * signal.bounds.back() + first + i] = {x.re[i], x.im[i]};
        }
      }
    }
  }
  // Under a weak signal the antennas differ only by a factor. The first one is scaled last.
  for (size_t m = antennas; with_curvature && !each_sample && m-- > 0;) {
    for (size_t i = 0; i < block; ++i) {
      out.curvature[m * block + i] = samples.information(m) * out.curvature[i];
    }
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(CorrelateArray);

ArrayCorrelations correlate_array(const ArraySamples& samples, const Waveform& waveform,
                                  const ArraySignal& signal, bool with_curvature,
                                  std::complex<float>* noise) {
  ArrayCorrelations out;
  HWY_DYNAMIC_DISPATCH(CorrelateArray)(samples, waveform, signal, with_curvature, noise, out);
  return out;
}

}  // namespace quantest
#endif
