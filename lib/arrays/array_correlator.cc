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
HWY_INLINE void Unpack(const float* HWY_RESTRICT from, size_t rails, size_t count,
                       float* HWY_RESTRICT to) {
  const D d;
  hn::Store(hn::Zero(d), d, to + (count - 1) / hn::Lanes(d) * hn::Lanes(d));
  if (rails == 1) {
    std::copy_n(from, count, to);
  } else {
    for (size_t i = 0; i < count; ++i) to[i] = from[2 * i];
  }
}

size_t PackedLength(const ArraySamples& samples) {
  return samples.count + kMaxLanes;
}

// The E-step on a chunk of one antenna's rail. Each method leaves in `x` the mean of the noise
// behind each sample.
class Rail {
 public:
  Rail(const ArraySamples& samples, size_t antenna, size_t rail, size_t first, size_t count)
      : samples_(samples),
        table_(samples.tables + antenna * 3 * samples.table_size),
        rail_(rail),
        start_(samples.cells ? (antenna * samples.rails + rail) * PackedLength(samples) + first
                             : (antenna * samples.count + first) * samples.rails + rail),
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
    LookUp(0, lower);
    LookUp(1, upper);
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

  void ExpectWithoutSignal(float* x) const { LookUp(2, x); }

 private:
  // Each sample's entry in this row of the table.
  void LookUp(size_t row, float* HWY_RESTRICT to) const {
    const D d;
    const hn::RebindToSigned<D> di;
    const hn::Rebind<uint16_t, D> narrow;
    const float* table = table_ + row * samples_.table_size;
    const uint16_t* cells = samples_.cells + start_;
    const auto in_vector = hn::Set(di, hn::Lanes(d) - 1);
    const auto head = hn::LoadU(d, table);
    for (size_t i = 0, count = count_; i < count; i += hn::Lanes(d)) {
      const auto cell = hn::PromoteTo(di, hn::LoadU(narrow, cells + i));
      hn::Store(hn::AllFalse(di, hn::Gt(cell, in_vector))
                    ? hn::TableLookupLanes(head, hn::IndicesFromVec(d, cell))
                    : hn::GatherIndex(d, table, cell),
                d, to + i);
    }
  }

  const ArraySamples& samples_;
  const float* table_;
  size_t rail_, start_, count_;
};

void Interleave(const Rails& x, size_t count, std::complex<float>* HWY_RESTRICT to) {
  const D d;
  size_t i = 0;
  for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
    hn::StoreInterleaved2(hn::Load(d, x.re + i), hn::Load(d, x.im + i), d,
                          reinterpret_cast<float*>(to + i));
  }
  for (; i < count; ++i) to[i] = {x.re[i], x.im[i]};
}

// sums[j] += the sum of x times the conjugate of shape j, for kCount shapes. Each of the four
// products has a sum of its own, so that none waits for another.
template <size_t kCount>
HWY_INLINE void CorrelateFew(const Rails& x, const Rails* shapes, size_t count, Complex* sums) {
  const D d;
  const Vec zero = hn::Zero(d);
  Vec ac0 = zero, bs0 = zero, bc0 = zero, as0 = zero, ac1 = zero, bs1 = zero, bc1 = zero;
  Vec as1 = zero, ac2 = zero, bs2 = zero, bc2 = zero, as2 = zero;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const Vec a = hn::Load(d, x.re + i), b = hn::Load(d, x.im + i);
    const auto add = [&](const Rails& shape, Vec& ac, Vec& bs, Vec& bc, Vec& as) HWY_ATTR {
      const Vec c = hn::Load(d, shape.re + i), s = hn::Load(d, shape.im + i);
      ac = hn::MulAdd(a, c, ac), bs = hn::MulAdd(b, s, bs);
      bc = hn::MulAdd(b, c, bc), as = hn::MulAdd(a, s, as);
    };
    add(shapes[0], ac0, bs0, bc0, as0);
    if constexpr (kCount > 1) add(shapes[1], ac1, bs1, bc1, as1);
    if constexpr (kCount > 2) add(shapes[2], ac2, bs2, bc2, as2);
  }
  const auto total = [&](Vec ac, Vec bs, Vec bc, Vec as) HWY_ATTR {
    return Complex(Total(d, hn::Add(ac, bs)), Total(d, hn::Sub(bc, as)));
  };
  sums[0] += total(ac0, bs0, bc0, as0);
  if constexpr (kCount > 1) sums[1] += total(ac1, bs1, bc1, as1);
  if constexpr (kCount > 2) sums[2] += total(ac2, bs2, bc2, as2);
}

void Correlate(const Rails& x, const Rails* shapes, size_t width, size_t count, Complex* sums) {
  size_t j = 0;
  for (; j + 3 <= width; j += 3) CorrelateFew<3>(x, shapes + j, count, sums + j);
  if (width - j == 2) CorrelateFew<2>(x, shapes + j, count, sums + j);
  if (width - j == 1) CorrelateFew<1>(x, shapes + j, count, sums + j);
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
    Correlate(weighted, shapes, kShapes * replicas, count, sums);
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

std::vector<uint16_t> PackCells(const int32_t* HWY_RESTRICT cells, const ArraySamples& shape) {
  const size_t count = shape.count, length = PackedLength(shape);
  const int32_t mask = shape.table_size - 1;
  std::vector<uint16_t> packed(shape.antennas * shape.rails * length);
  for (size_t m = 0; m < shape.antennas; ++m, cells += shape.rails * count) {
    uint16_t* HWY_RESTRICT to = &packed[m * shape.rails * length];
    if (shape.rails == 1) {
      for (size_t i = 0; i < count; ++i) to[i] = cells[i] & mask;
    } else {
      for (size_t i = 0; i < count; ++i) to[i] = cells[2 * i] & mask;
      for (size_t i = 0; i < count; ++i) to[length + i] = cells[2 * i + 1] & mask;
    }
  }
  return packed;
}

void CorrelateArray(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
                    std::complex<float>* noise, ArrayCorrelator& out) {
  const size_t antennas = samples.antennas;
  const size_t replicas = signal.replicas.size(), each = for_fit ? kShapes : 1;
  const size_t width = each * replicas, block = 2 * width * width;
  const std::vector<double> powers = Powers(signal, antennas);
  const double strongest = *std::max_element(powers.begin(), powers.end());
  const bool each_sample = for_fit && samples.cells && strongest > kWeakPower * out.waveform.duty;
  const bool is_linear =
      samples.cells && (strongest == 0 || (out.linearizes && strongest < kLinearPower));

  std::vector<ReplicaGenerator> generators;
  for (PathReplica replica : signal.replicas)
    generators.emplace_back(out.waveform, replica, samples.count);
  if (out.shapes.size() < width) out.shapes.resize(width);
  Rails* const shapes = out.shapes.data();
  std::vector<Complex> gram(for_fit ? width * width : 0);
  Rails x{}, weight{};
  out.scores.assign(signal.signs.size() * antennas * width, 0);
  out.curvature.assign(for_fit ? antennas * block : 0, 0);

  for (size_t segment = 0; segment < signal.signs.size(); ++segment) {
    const size_t end = signal.bounds[segment + 1];
    for (size_t first = signal.bounds[segment]; first < end; first += kChunk) {
      const size_t count = std::min(kChunk, end - first);
      for (size_t l = 0; l < replicas; ++l)
        generators[l].Fill(first, count, for_fit, &shapes[each * l]);
      for (size_t j = 0; for_fit && !each_sample && j < width; ++j) {
        Correlate(shapes[j], shapes, j + 1, count, &gram[j * width]);
      }
      for (size_t m = 0; m < antennas; ++m) {
        // Adds the signal, times a factor, to x or else replaces x by it.
        const auto mix = [&](double factor, bool add) {
          for (size_t l = 0; strongest != 0 && l * antennas < signal.amplitudes.size(); ++l) {
            const Complex amplitude = signal.signs[segment] * signal.amplitudes[l * antennas + m];
            Mix(factor * amplitude, shapes[each * l], count, add || l > 0, x);
          }
        };
        if (is_linear) {
          for (size_t r = 0; r < samples.rails; ++r) {
            Rail(samples, m, r, first, count).ExpectWithoutSignal(r ? x.im : x.re);
          }
          mix(-samples.information[m], true);
        } else {
          if (strongest == 0) x = {};
          mix(1, false);
        }
        const double power = samples.deviation_holds_signal ? std::min(powers[m], kMaxPower) : 0;
        const float scale = std::sqrt(1 + power);
        for (size_t r = 0; r < samples.rails && !is_linear; ++r) {
          const Rail rail(samples, m, r, first, count);
          float* to = r ? x.im : x.re;
          if (samples.values) {
            rail.Subtract(scale, to);
          } else if (each_sample) {
            rail.Expect<Want::kVariance>(scale, to, r ? weight.im : weight.re);
          } else {
            rail.Expect<Want::kMean>(scale, to, nullptr);
          }
        }
        if (samples.rails == 1) std::fill_n(x.im, kChunk, 0.0f);
        Correlate(x, shapes, width, count, out.scores.data() + (segment * antennas + m) * width);
        if (each_sample) {
          AddCurvature(weight, shapes, replicas, count, &out.curvature[m * block]);
        }
        if (noise) Interleave(x, count, noise + m * signal.bounds.back() + first);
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

HWY_EXPORT(PackCells);
HWY_EXPORT(CorrelateArray);

std::vector<uint16_t> pack_cells(const int32_t* cells, const ArraySamples& shape) {
  return HWY_DYNAMIC_DISPATCH(PackCells)(cells, shape);
}

void ArrayCorrelator::run(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
                          std::complex<float>* noise) {
  HWY_DYNAMIC_DISPATCH(CorrelateArray)(samples, signal, for_fit, noise, *this);
}

}  // namespace quantest
#endif
