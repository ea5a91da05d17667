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
        stretch_(waveform.stretch(replica.doppler_hz)),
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
    if (waveform_.is_complex()) Modulate<true>(first, count, all_three, shapes);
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

  // Calls visit(i, the three envelopes) for each vector of this part of the spline. The weights are
  // those of the chunk's middle, and the slope makes up for the stretch on either side of it.
  template <class Visit>
  HWY_INLINE void Interpolate(size_t part, size_t first, size_t count, Visit visit) const {
    const D d;
    const double per_sample = waveform_.knots_per_sample(), middle = (count - 1) / 2.0;
    const double per_chip = waveform_.knots_per_chip() * stretch_;
    const double excess = per_sample * (stretch_ - 1), period = waveform_.knots_per_period();
    double start = first * per_sample * stretch_ + middle * excess - delay_chips_ * per_chip - 1;
    start = std::clamp(start - period * std::floor(start / period), 0.0, period);
    const size_t knot = start;
    const auto weights = spline_weights(start - knot), slopes = spline_slope_weights(start - knot);
    const float* rows[4];
    Vec for_value[4], for_slope[4];
    for (size_t k = 0; k < 4; ++k) {
      rows[k] = waveform_.coefficients(part, knot + k);
      for_value[k] = hn::Set(d, weights[k]), for_slope[k] = hn::Set(d, -per_chip * slopes[k]);
    }

    const Vec lag_chips = hn::Set(d, -excess / per_chip), lanes = hn::Set(d, hn::Lanes(d));
    const Vec period_s = hn::Set(d, 1 / waveform_.sample_rate);
    const Vec middle_s = hn::Set(d, (first + middle - epoch_) / waveform_.sample_rate);
    Vec sample = hn::Sub(hn::Iota(d, 0), hn::Set(d, middle));
    const auto next = [&](size_t i, size_t remaining) HWY_ATTR {
      const Vec head = LoadUpTo(d, rows[0] + i, remaining);
      Vec value = hn::Mul(head, for_value[0]), slope = hn::Mul(head, for_slope[0]);
      HWY_UNROLL(3)
      for (size_t k = 1; k < 4; ++k) {
        const Vec coefficients = LoadUpTo(d, rows[k] + i, remaining);
        value = hn::MulAdd(coefficients, for_value[k], value);
        slope = hn::MulAdd(coefficients, for_slope[k], slope);
      }
      value = hn::MulAdd(slope, hn::Mul(sample, lag_chips), value);
      visit(i, value, slope, hn::Mul(value, hn::MulAdd(sample, period_s, middle_s)));
      sample = hn::Add(sample, lanes);
    };
    size_t i = 0;
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) next(i, hn::Lanes(d));
    if (i < count) next(i, count - i);
  }

  static HWY_INLINE void Rotate(Complex by, Vec& re, Vec& im) {
    Multiply(re, im, hn::Set(D(), by.real()), hn::Set(D(), by.imag()));
  }

  const Waveform& waveform_;
  double stretch_, delay_chips_, cycles_, epoch_;
  Complex stride_;
  float lane_re_[kMaxLanes], lane_im_[kMaxLanes];
};

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
