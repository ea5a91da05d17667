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

inline Complex Phasor(double cycles) {
  return std::polar(1.0, 2 * M_PI * (cycles - std::round(cycles)));
}

// Makes a replica's three shapes, a chunk at a time.
class ReplicaGenerator {
 public:
  ReplicaGenerator(const Waveform& waveform, PathReplica replica, size_t count)
      : waveform_(waveform),
        per_chip_(waveform.knots / waveform.length_chips * waveform.stretch(replica.doppler_hz)),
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
    Modulate<false>(first, count, all_three, shapes);
    if (waveform_.splines.size() > 1) Modulate<true>(first, count, all_three, shapes);
  }

  // The same without the carrier, for a real waveform.
  void FillEnvelopes(size_t first, size_t count, bool all_three, RealRail* shapes) const {
    Interpolate(0, first, count, [&](size_t i, Vec value, Vec slope, Vec timed) HWY_ATTR {
      hn::Store(value, D(), shapes[0].values + i);
      if (!all_three) return;
      hn::Store(slope, D(), shapes[1].values + i), hn::Store(timed, D(), shapes[2].values + i);
    });
  }

  void FillCarrier(size_t first, size_t count, Rails& carrier) const {
    const D d;
    Vec cos = hn::LoadU(d, lane_re_), sin = hn::LoadU(d, lane_im_);
    Rotate(Phasor(CyclesAt(first)), cos, sin);
    for (size_t i = 0; i < count; i += hn::Lanes(d), Rotate(stride_, cos, sin)) {
      hn::Store(cos, d, carrier.re + i), hn::Store(sin, d, carrier.im + i);
    }
  }

  double CyclesAt(double sample) const { return cycles_ * (sample - epoch_); }

 private:
  // Stores the waveform's real part on the carrier, or adds its imaginary part in quadrature.
  template <bool kImaginary>
  void Modulate(size_t first, size_t count, bool all_three, Rails* shapes) const {
    const D d;
    Vec cos = hn::LoadU(d, lane_re_), sin = hn::LoadU(d, lane_im_);
    Rotate(Phasor(CyclesAt(first)), cos, sin);
    Interpolate(kImaginary, first, count, [&](size_t i, Vec value, Vec slope, Vec timed) HWY_ATTR {
      const auto store = [&](Rails& shape, Vec envelope) HWY_ATTR {
        if constexpr (kImaginary) {
          hn::Store(hn::NegMulAdd(envelope, sin, hn::Load(d, shape.re + i)), d, shape.re + i);
          hn::Store(hn::MulAdd(envelope, cos, hn::Load(d, shape.im + i)), d, shape.im + i);
        } else {
          hn::Store(hn::Mul(envelope, cos), d, shape.re + i);
          hn::Store(hn::Mul(envelope, sin), d, shape.im + i);
        }
      };
      store(shapes[0], value);
      if (all_three) store(shapes[1], slope), store(shapes[2], timed);
      Rotate(stride_, cos, sin);
    });
  }

  // Calls visit(i, the three envelopes) for each vector of this part of the spline.
  template <class Visit>
  HWY_INLINE void Interpolate(size_t part, size_t first, size_t count, Visit visit) const {
    const D d;
    const hn::RebindToSigned<D> di;
    double start = first * per_sample_ - delay_chips_ * per_chip_ - 1;
    start -= waveform_.knots * std::floor(start / waveform_.knots);
    const float* knots = waveform_.splines[part].data() + static_cast<size_t>(start);
    const Vec fraction = hn::Set(d, start - std::floor(start)), pace = hn::Set(d, per_sample_);
    const Vec last = hn::Set(d, count - 1), lanes = hn::Set(d, hn::Lanes(d));

    // A sample's four knots are neighbours, so one copy does the work of four gathers.
    const size_t padded = hwy::RoundUpTo(count, hn::Lanes(d));
    HWY_ALIGN int32_t indices[kChunk];
    HWY_ALIGN float fractions[kChunk], around[4 * kChunk];
    Vec sample = hn::Iota(d, 0);
    for (size_t i = 0; i < padded; i += hn::Lanes(d), sample = hn::Add(sample, lanes)) {
      const Vec position = hn::MulAdd(hn::Min(sample, last), pace, fraction);
      const auto index = hn::ConvertTo(di, position);
      hn::Store(index, di, indices + i);
      hn::Store(hn::Sub(position, hn::ConvertTo(d, index)), d, fractions + i);
    }
    HWY_UNROLL(4)
    for (size_t i = 0; i < count; ++i) hwy::CopyBytes<16>(knots + indices[i], around + 4 * i);
    std::fill(around + 4 * count, around + 4 * padded, 0);

    const Vec half = hn::Set(d, 0.5f), sixth = hn::Set(d, 1.0f / 6);
    const Vec per_chip = hn::Set(d, -per_chip_), period_s = hn::Set(d, 1 / waveform_.sample_rate);
    sample = hn::Add(hn::Iota(d, 0), hn::Set(d, first - epoch_));
    for (size_t i = 0; i < count; i += hn::Lanes(d), sample = hn::Add(sample, lanes)) {
      const Vec x = hn::Load(d, fractions + i);
      Vec a, b, c, e;
      hn::LoadInterleaved4(d, around + 4 * i, a, b, c, e);

      // The spline's value and its first three derivatives at the knot.
      const Vec second = hn::Add(hn::Sub(a, b), hn::Sub(c, b));
      const Vec third = hn::MulAdd(hn::Set(d, 3), hn::Sub(b, c), hn::Sub(e, a));
      const Vec slope = hn::Mul(half, hn::Sub(c, a));
      const Vec bend = hn::MulAdd(hn::Mul(third, sixth), x, hn::Mul(half, second));
      const Vec value = hn::MulAdd(hn::MulAdd(bend, x, slope), x, hn::MulAdd(second, sixth, b));
      const Vec rate = hn::MulAdd(hn::MulAdd(hn::Mul(third, half), x, second), x, slope);
      visit(i, value, hn::Mul(rate, per_chip), hn::Mul(value, hn::Mul(sample, period_s)));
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
