#include <gnuradio/quantest/arrays/array_correlator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "arrays/array_correlator.cc"
#include <hwy/foreach_target.h>

#include "arrays/baseband-inl.h"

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

// How far a signal's power lets the E-step be simplified.
struct Strength {
  Strength(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
           const ArrayCorrelator& correlator)
      : powers(Powers(signal, samples.antennas)) {
    const double most = *std::max_element(powers.begin(), powers.end());
    is_silent = most == 0;
    is_linear = samples.cells && (is_silent || (correlator.linearizes && most < kLinearPower));
    weighs_each_sample = for_fit && samples.cells && most > kWeakPower * correlator.waveform.duty;
  }

  std::vector<double> powers;
  bool is_silent, is_linear, weighs_each_sample;
};

// The pass for any waveform and strength: each replica is put on its carrier.
class CarrierPass {
 public:
  CarrierPass(const ArraySamples& samples, const ArraySignal& signal, const Strength& strength,
              const std::vector<ReplicaGenerator>& generators, std::vector<Complex>& gram,
              std::complex<float>* noise, ArrayCorrelator& out)
      : samples_(samples),
        signal_(signal),
        strength_(strength),
        generators_(generators),
        gram_(gram),
        noise_(noise),
        curvature_(out.curvature.data()),
        each_(gram.empty() ? 1 : kShapes),
        width_(each_ * generators.size()) {
    out.shapes.resize(std::max(out.shapes.size(), width_));
    shapes_ = out.shapes.data();
  }

  // Adds a chunk to its segment's scores, (antenna, shape).
  void Add(size_t first, size_t count, double sign, Complex* scores) {
    for (size_t l = 0; l < generators_.size(); ++l)
      generators_[l].Fill(first, count, each_ > 1, &shapes_[each_ * l]);
    for (size_t j = 0; each_ > 1 && !strength_.weighs_each_sample && j < width_; ++j)
      Correlate(shapes_[j], shapes_, j + 1, count, &gram_[j * width_]);
    for (size_t m = 0; m < samples_.antennas; ++m) {
      ExpectNoise(m, first, count, sign);
      if (samples_.rails == 1) std::fill_n(x_.im, kChunk, 0.0f);
      Correlate(x_, shapes_, width_, count, scores + m * width_);
      if (strength_.weighs_each_sample) {
        AddCurvature(weight_, shapes_, generators_.size(), count,
                     curvature_ + m * 2 * width_ * width_);
      }
      if (noise_) Interleave(x_, count, noise_ + m * signal_.bounds.back() + first);
    }
  }

 private:
  void ExpectNoise(size_t m, size_t first, size_t count, double sign) {
    if (strength_.is_linear) {
      for (size_t r = 0; r < samples_.rails; ++r)
        Rail(samples_, m, r, first, count).ExpectWithoutSignal(r ? x_.im : x_.re);
      return MixSignal(m, -sign * samples_.information[m], count, true);
    }
    if (strength_.is_silent) x_ = {};
    MixSignal(m, sign, count, false);
    const double power = std::min(strength_.powers[m], kMaxPower);
    const float scale = samples_.deviation_holds_signal ? std::sqrt(1 + power) : 1;
    for (size_t r = 0; r < samples_.rails; ++r) {
      const Rail rail(samples_, m, r, first, count);
      float* to = r ? x_.im : x_.re;
      if (samples_.values) {
        rail.Subtract(scale, to);
      } else if (strength_.weighs_each_sample) {
        rail.Expect<Want::kVariance>(scale, to, r ? weight_.im : weight_.re);
      } else {
        rail.Expect<Want::kMean>(scale, to, nullptr);
      }
    }
  }

  // Adds antenna m's signal, times a factor, to `x_` or else replaces `x_` by it.
  void MixSignal(size_t m, double factor, size_t count, bool add) {
    const size_t antennas = samples_.antennas;
    for (size_t l = 0; !strength_.is_silent && l * antennas < signal_.amplitudes.size(); ++l)
      Mix(factor * signal_.amplitudes[l * antennas + m], shapes_[each_ * l], count, add || l > 0,
          x_);
  }

  const ArraySamples& samples_;
  const ArraySignal& signal_;
  const Strength& strength_;
  const std::vector<ReplicaGenerator>& generators_;
  std::vector<Complex>& gram_;
  std::complex<float>* noise_;
  Complex* curvature_;
  const size_t each_, width_;
  Rails* shapes_;
  Rails x_{}, weight_{};
};

}  // namespace

void CorrelateArray(const ArraySamples& samples, const ArraySignal& signal, bool for_fit,
                    std::complex<float>* noise, ArrayCorrelator& out) {
  const size_t antennas = samples.antennas;
  const size_t width = (for_fit ? kShapes : 1) * signal.replicas.size();
  out.scores.assign(signal.signs.size() * antennas * width, 0);
  out.curvature.assign(for_fit ? antennas * 2 * width * width : 0, 0);
  std::vector<ReplicaGenerator> generators;
  for (PathReplica replica : signal.replicas)
    generators.emplace_back(out.waveform, replica, samples.count);
  std::vector<Complex> gram(for_fit ? width * width : 0);

  const auto run = [&](auto&& pass) HWY_ATTR {
    for (size_t segment = 0; segment < signal.signs.size(); ++segment) {
      const size_t end = signal.bounds[segment + 1];
      for (size_t first = signal.bounds[segment]; first < end; first += kChunk) {
        pass.Add(first, std::min(kChunk, end - first), signal.signs[segment],
                 out.scores.data() + segment * antennas * width);
      }
    }
  };
  const Strength strength(samples, signal, for_fit, out);
  if (out.linearizes && strength.is_linear && !noise &&
      SuitsBaseband(out.waveform, samples, signal)) {
    run(BasebandPass(samples, signal, generators, gram, out.envelopes));
  } else {
    run(CarrierPass(samples, signal, strength, generators, gram, noise, out));
  }
  if (for_fit && !strength.weighs_each_sample)
    SpreadGram(gram, width, samples, out.curvature.data());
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
