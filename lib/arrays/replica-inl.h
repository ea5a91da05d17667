// A delayed waveform on its carrier, and its derivatives. Included once per SIMD target.
#if defined(QUANTEST_REPLICA_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_REPLICA_INL_H_
#undef QUANTEST_REPLICA_INL_H_
#else
#define QUANTEST_REPLICA_INL_H_
#endif

#include <gnuradio/quantest/arrays/array_correlator.h>

#include <cmath>

#include "core/phasor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

using Complex = std::complex<double>;

Complex Phasor(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::round(cycles)));
}

// Makes a replica's three shapes, a chunk at a time.
class ReplicaGenerator {
 public:
  ReplicaGenerator(const Waveform& waveform, PathReplica replica, size_t count)
      : waveform_(waveform),
        per_chip_(
            waveform.knots / waveform.length_chips *
            (1 + std::clamp(replica.doppler_hz / waveform.carrier_hz, -kMaxStretch, kMaxStretch))),
        per_sample_(per_chip_ * waveform.chip_rate_hz / waveform.sample_rate),
        delay_chips_(replica.delay_chips),
        cycles_((waveform.if_hz + replica.doppler_hz) / waveform.sample_rate),
        epoch_((count - 1) / 2.0 + replica.epoch_s * waveform.sample_rate) {
    Vec re, im;
    stride_ = StartCarrier(cycles_, re, im);
    hn::StoreU(re, D(), lane_re_);
    hn::StoreU(im, D(), lane_im_);
  }

  // Lanes past `count` are zero, which keeps them out of every sum.
  void Fill(size_t first, size_t count, bool all_three, Rails* shapes) const {
    FillPart<false>(first, count, all_three, shapes);
    if (waveform_.splines.size() > 1) FillPart<true>(first, count, all_three, shapes);
  }

 private:
  // Stores the waveform's real part on the carrier, or adds its imaginary part in quadrature.
  template <bool kImaginary>
  void FillPart(size_t first, size_t count, bool all_three, Rails* shapes) const {
    const D d;
    const hn::RebindToSigned<D> di;
    double start = first * per_sample_ - delay_chips_ * per_chip_ - 1;
    start -= waveform_.knots * std::floor(start / waveform_.knots);
    const float* knots = waveform_.splines[kImaginary].data() + static_cast<size_t>(start);
    const auto fraction = hn::Set(d, start - std::floor(start));
    const auto last = hn::Set(d, count - 1), half = hn::Set(d, 0.5f);
    const auto position = [&](size_t i) HWY_ATTR {
      return hn::MulAdd(hn::Min(hn::Iota(d, i), last), hn::Set(d, per_sample_), fraction);
    };

    // A sample's four knots are neighbours, so one copy does the work of four gathers.
    const size_t padded = hwy::RoundUpTo(count, hn::Lanes(d));
    HWY_ALIGN int32_t indices[kChunk];
    HWY_ALIGN float around[4 * kChunk];
    for (size_t i = 0; i < padded; i += hn::Lanes(d)) {
      hn::Store(hn::ConvertTo(di, position(i)), di, indices + i);
    }
    for (size_t i = 0; i < padded; ++i) hwy::CopyBytes<16>(knots + indices[i], around + 4 * i);

    auto cos = hn::LoadU(d, lane_re_), sin = hn::LoadU(d, lane_im_);
    Rotate(Phasor(cycles_ * (first - epoch_)), cos, sin);
    for (size_t i = 0; i < count; i += hn::Lanes(d), Rotate(stride_, cos, sin)) {
      const auto sample = hn::Iota(d, i);
      const auto x = hn::Sub(position(i), hn::ConvertTo(d, hn::Load(di, indices + i)));
      Vec a, b, c, e;
      hn::LoadInterleaved4(d, around + 4 * i, a, b, c, e);

      // The spline's value and its first three derivatives at the knot.
      const auto second = hn::Add(hn::Sub(a, b), hn::Sub(c, b));
      const auto third = hn::MulAdd(hn::Set(d, 3), hn::Sub(b, c), hn::Sub(e, a));
      const auto slope = hn::Mul(half, hn::Sub(c, a));
      const auto sixth = hn::Set(d, 1.0f / 6);
      const auto bend = hn::MulAdd(hn::Mul(third, sixth), x, hn::Mul(half, second));
      const auto value = hn::MulAdd(hn::MulAdd(bend, x, slope), x, hn::MulAdd(second, sixth, b));
      const auto rate = hn::MulAdd(hn::MulAdd(hn::Mul(third, half), x, second), x, slope);

      const auto time = hn::Mul(hn::Add(sample, hn::Set(d, first - epoch_)),
                                hn::Set(d, 1 / waveform_.sample_rate));
      const auto store = [&](Rails& shape, Vec envelope) HWY_ATTR {
        envelope = hn::IfThenElseZero(hn::Le(sample, last), envelope);
        if constexpr (kImaginary) {
          hn::Store(hn::NegMulAdd(envelope, sin, hn::Load(d, shape.re + i)), d, shape.re + i);
          hn::Store(hn::MulAdd(envelope, cos, hn::Load(d, shape.im + i)), d, shape.im + i);
        } else {
          hn::Store(hn::Mul(envelope, cos), d, shape.re + i);
          hn::Store(hn::Mul(envelope, sin), d, shape.im + i);
        }
      };
      store(shapes[0], value);
      if (!all_three) continue;
      store(shapes[1], hn::Mul(rate, hn::Set(d, -per_chip_)));
      store(shapes[2], hn::Mul(value, time));
    }
  }

  static HWY_INLINE void Rotate(Complex by, Vec& re, Vec& im) {
    Multiply(re, im, hn::Set(D(), by.real()), hn::Set(D(), by.imag()));
  }

  const Waveform& waveform_;
  double per_chip_, per_sample_;  // in knots of the spline
  double delay_chips_, cycles_, epoch_;
  Complex stride_;
  float lane_re_[kMaxLanes], lane_im_[kMaxLanes];
};

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
