#include <gnuradio/quantest/arrays/array_correlator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "arrays/array_correlator.cc"
#include <hwy/foreach_target.h>

#include "arrays/replica-inl.h"
#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

// Below this SNR every sample of an antenna carries the same information, to within 4%.
constexpr double kWeakPower = 0.1;
constexpr double kMaxPower = 100;

// to = amplitude * shape, or to += that.
void Mix(Complex amplitude, const Rails& shape, size_t count, bool add, Rails& to) {
  const D d;
  const auto a = hn::Set(d, amplitude.real()), b = hn::Set(d, amplitude.imag());
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto re = hn::Load(d, shape.re + i), im = hn::Load(d, shape.im + i);
    const auto old_re = add ? hn::Load(d, to.re + i) : hn::Zero(d);
    const auto old_im = add ? hn::Load(d, to.im + i) : hn::Zero(d);
    hn::Store(hn::NegMulAdd(b, im, hn::MulAdd(a, re, old_re)), d, to.re + i);
    hn::Store(hn::MulAdd(b, re, hn::MulAdd(a, im, old_im)), d, to.im + i);
  }
}

// Copies one rail out of interleaved samples, and pads it to whole vectors.
template <typename T>
HWY_INLINE void Unpack(const T* HWY_RESTRICT from, size_t rails, size_t count, T* HWY_RESTRICT to) {
  const hn::ScalableTag<T> d;
  hn::Store(hn::Zero(d), d, to + (count - 1) / hn::Lanes(d) * hn::Lanes(d));
  if (rails == 1) {
    std::copy_n(from, count, to);
  } else {
    for (size_t i = 0; i < count; ++i) to[i] = from[2 * i];
  }
}

// The E-step on a chunk of one antenna's rail. Each method leaves in `x` the mean of the noise
// behind each sample.
class Rail {
 public:
  Rail(const ArraySamples& samples, size_t antenna, size_t rail, size_t first, size_t count)
      : samples_(samples),
        table_(samples.tables + antenna * 3 * samples.table_size),
        rail_(rail),
        start_((antenna * samples.count + first) * samples.rails + rail),
        count_(count) {}

  // `x` holds the signal on entry.
  void Subtract(float scale, float* x) const {
    const D d;
    HWY_ALIGN float values[kChunk];
    Unpack(samples_.values + start_, samples_.rails, count_, values);
    const auto offset = hn::Set(d, table_[rail_]), unit = hn::Set(d, table_[2] * scale);
    for (size_t i = 0; i < count_; i += hn::Lanes(d)) {
      const auto value = hn::Sub(hn::Load(d, values + i), offset);
      hn::Store(hn::MulSub(value, unit, hn::Load(d, x + i)), d, x + i);
    }
  }

  // `x` holds the signal on entry. With kVariance, `weight` receives each sample's curvature.
  template <Want kWant>
  void Expect(float scale, float* x, float* weight) const {
    const D d;
    HWY_ALIGN float lower[kChunk], upper[kChunk];
    LookUp({{0, lower}, {1, upper}});
    const auto unit = hn::Set(d, scale);
    for (size_t i = 0; i < count_; i += hn::Lanes(d)) {
      const auto signal = hn::Load(d, x + i);
      auto mean = hn::Zero(d), variance = mean, unused = mean;
      CellMoments<kWant>(d, hn::MulSub(hn::Load(d, lower + i), unit, signal),
                         hn::MulSub(hn::Load(d, upper + i), unit, signal), mean, variance, unused);
      hn::Store(mean, d, x + i);
      if constexpr (kWant == Want::kVariance) {
        hn::Store(hn::Sub(hn::Set(d, 1), variance), d, weight + i);
      }
    }
  }

  void ExpectWithoutSignal(float* x) const { LookUp({{2, x}}); }

 private:
  // Fills each array from the table's row of that number.
  void LookUp(std::initializer_list<std::pair<size_t, float*>> rows) const {
    const D d;
    const hn::RebindToSigned<D> di;
    HWY_ALIGN int32_t cells[kChunk];
    Unpack(samples_.cells + start_, samples_.rails, count_, cells);
    // Masking keeps any value within the table, whose size is a power of two.
    const auto in_table = hn::Set(di, samples_.table_size - 1);
    const auto in_vector = hn::Set(di, hn::Lanes(d) - 1);
    for (const auto& [row, to] : rows) {
      const float* table = table_ + row * samples_.table_size;
      const auto head = hn::LoadU(d, table);
      for (size_t i = 0; i < count_; i += hn::Lanes(d)) {
        const auto cell = hn::And(hn::Load(di, cells + i), in_table);
        hn::Store(hn::AllFalse(di, hn::Gt(cell, in_vector))
                      ? hn::TableLookupLanes(head, hn::IndicesFromVec(d, cell))
                      : hn::GatherIndex(d, table, cell),
                  d, to + i);
      }
    }
  }

  const ArraySamples& samples_;
  const float* table_;
  size_t rail_, start_, count_;
};

// sums[j] += the sum of x times the conjugate of shape j, for the first kCount shapes of each
// replica.
template <size_t kCount = kShapes>
void Correlate(const Rails& x, const Rails* shapes, size_t replicas, size_t count, Complex* sums) {
  const D d;
  for (size_t replica = 0; replica < replicas; ++replica, shapes += kCount, sums += kCount) {
    Vec re0 = hn::Zero(d), im0 = re0, re1 = re0, im1 = re0, re2 = re0, im2 = re0;
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      const Vec a = hn::Load(d, x.re + i), b = hn::Load(d, x.im + i);
      const auto add = [&](const Rails& shape, Vec& re, Vec& im) HWY_ATTR {
        const Vec c = hn::Load(d, shape.re + i), s = hn::Load(d, shape.im + i);
        re = hn::MulAdd(b, s, hn::MulAdd(a, c, re));
        im = hn::NegMulAdd(a, s, hn::MulAdd(b, c, im));
      };
      add(shapes[0], re0, im0);
      if constexpr (kCount > 1) add(shapes[1], re1, im1), add(shapes[2], re2, im2);
    }
    sums[0] += Complex(Total(d, re0), Total(d, im0));
    if constexpr (kCount > 1) {
      sums[1] += Complex(Total(d, re1), Total(d, im1));
      sums[2] += Complex(Total(d, re2), Total(d, im2));
    }
  }
}

// One antenna's share of ArrayCorrelator::curvature, with a weight for each sample.
void AddCurvature(const Rails& weight, const Rails* shapes, size_t replicas, size_t count,
                  Complex* sums) {
  const D d;
  Rails weighted;
  for (size_t j = 0; j < 2 * kShapes * replicas; ++j, sums += kShapes * replicas) {
    Mix(j % 2 ? Complex(0, 1) : 1, shapes[j / 2], count, false, weighted);
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      hn::Store(hn::Mul(hn::Load(d, weighted.re + i), hn::Load(d, weight.re + i)), d,
                weighted.re + i);
      hn::Store(hn::Mul(hn::Load(d, weighted.im + i), hn::Load(d, weight.im + i)), d,
                weighted.im + i);
    }
    Correlate(weighted, shapes, replicas, count, sums);
  }
}

// The curvature under a weak signal, from the lower triangle of the shapes' Gram matrix. A real
// rail holds half of it.
void SpreadGram(const std::vector<Complex>& gram, size_t width, const ArraySamples& samples,
                Complex* curvature) {
  for (size_t m = 0; m < samples.antennas; ++m) {
    const double weight = samples.information[m] * samples.rails / 2;
    for (size_t j = 0; j < width; ++j, curvature += 2 * width) {
      for (size_t i = 0; i < width; ++i) {
        curvature[i] = weight * (i <= j ? gram[j * width + i] : std::conj(gram[i * width + j]));
        curvature[width + i] = {-curvature[i].imag(), curvature[i].real()};
      }
    }
  }
}

// The signal's power over the noise's on each antenna, with a triangle for the autocorrelation.
std::vector<double> Powers(const ArraySignal& signal, size_t antennas) {
  std::vector<double> powers(antennas);
  const size_t in_signal = signal.amplitudes.size() / antennas;
  for (size_t k = 0; k < in_signal; ++k) {
    for (size_t l = 0; l < in_signal; ++l) {
      const double apart =
          std::abs(signal.replicas[k].delay_chips - signal.replicas[l].delay_chips);
      const Complex *a = &signal.amplitudes[k * antennas], *b = &signal.amplitudes[l * antennas];
      for (size_t m = 0; m < antennas; ++m) {
        powers[m] += std::max(1 - apart, 0.0) * (a[m] * std::conj(b[m])).real() / 2;
      }
    }
  }
  return powers;
}

}  // namespace

void CorrelateArray(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
                    std::complex<float>* noise, ArrayCorrelator& out) {
  const size_t antennas = samples.antennas;
  const size_t replicas = signal.replicas.size(), each = for_fit ? kShapes : 1;
  const size_t width = each * replicas, block = 2 * width * width;
  const auto correlate = for_fit ? Correlate<kShapes> : Correlate<1>;
  const std::vector<double> powers = Powers(signal, antennas);
  const double strongest = *std::max_element(powers.begin(), powers.end());
  const bool each_sample = for_fit && samples.cells && strongest > kWeakPower * out.waveform.duty;

  std::vector<ReplicaGenerator> generators;
  for (PathReplica replica : signal.replicas)
    generators.emplace_back(out.waveform, replica, samples.count);
  if (out.shapes.size() < width) out.shapes.resize(width);
  Rails* const shapes = out.shapes.data();
  std::vector<Complex> gram(for_fit ? width * width : 0);
  Rails x, weight{};
  out.scores.assign(signal.signs.size() * antennas * width, 0);
  out.curvature.assign(for_fit ? antennas * block : 0, 0);

  for (size_t segment = 0; segment < signal.signs.size(); ++segment) {
    const size_t end = signal.bounds[segment + 1];
    for (size_t first = signal.bounds[segment]; first < end; first += kChunk) {
      const size_t count = std::min(kChunk, end - first);
      for (size_t l = 0; l < replicas; ++l)
        generators[l].Fill(first, count, for_fit, &shapes[each * l]);
      for (size_t j = 0; for_fit && !each_sample && j < width; ++j) {
        Correlate(shapes[j], shapes, j / kShapes + 1, count, &gram[j * width]);
      }
      for (size_t m = 0; m < antennas; ++m) {
        if (strongest == 0 && samples.values) x = {};
        for (size_t l = 0; strongest != 0 && l * antennas < signal.amplitudes.size(); ++l) {
          const Complex amplitude = signal.signs[segment] * signal.amplitudes[l * antennas + m];
          Mix(amplitude, shapes[each * l], count, l > 0, x);
        }
        const double power = samples.deviation_holds_signal ? std::min(powers[m], kMaxPower) : 0;
        const float scale = std::sqrt(1 + power);
        for (size_t r = 0; r < samples.rails; ++r) {
          const Rail rail(samples, m, r, first, count);
          float* to = r ? x.im : x.re;
          if (samples.values) {
            rail.Subtract(scale, to);
          } else if (strongest == 0) {
            rail.ExpectWithoutSignal(to);
          } else if (each_sample) {
            rail.Expect<Want::kVariance>(scale, to, r ? weight.im : weight.re);
          } else {
            rail.Expect<Want::kMean>(scale, to, nullptr);
          }
        }
        if (samples.rails == 1) std::fill_n(x.im, kChunk, 0.0f);
        correlate(x, shapes, replicas, count, out.scores.data() + (segment * antennas + m) * width);
        if (each_sample) {
          AddCurvature(weight, shapes, replicas, count, &out.curvature[m * block]);
        }
        for (size_t i = 0; noise && i < count; ++i) {
          noise[m * signal.bounds.back() + first + i] = {x.re[i], x.im[i]};
        }
      }
    }
  }
  if (for_fit && !each_sample) SpreadGram(gram, width, samples, out.curvature.data());
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(CorrelateArray);

void ArrayCorrelator::run(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
                          std::complex<float>* noise) {
  HWY_DYNAMIC_DISPATCH(CorrelateArray)(samples, signal, for_fit, noise, *this);
}

}  // namespace quantest
#endif
