#include <gnuradio/quantest/gnss/tracking/correlator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/tracking/correlator.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// So many samples span fewer chips than a window of the code holds.
constexpr size_t kMaxLanes = 16;
constexpr int kFractionBits = 24;
constexpr uint32_t kOneChip = 1u << kFractionBits;

// Early minus late is a trapezoid around each edge at which the code flips. But near two samples a
// chip, only one sample lies on either side of an edge, and any trapezoid is up to 0.015 chips off.
// The arch (1 - 4 x^2) (1 - 0.75 x^2) balances the two on a band-limited edge wherever they fall.
constexpr double kSparseChips = 0.45;
constexpr double kArchSlope = 1.14;  // of its response to a delay, which the loop takes to be 1

using D = hn::CappedTag<float, kMaxLanes>;
using DU = hn::RebindToUnsigned<D>;
using DI = hn::RebindToSigned<D>;
using Vec = hn::Vec<D>;

HWY_INLINE void Rotate(Vec& re, Vec& im, Vec by_re, Vec by_im) {
  const Vec new_re = hn::NegMulAdd(im, by_im, hn::Mul(re, by_re));
  im = hn::MulAdd(im, by_re, hn::Mul(re, by_im));
  re = new_re;
}

HWY_INLINE std::complex<double> Conjugate(double cycles) {
  return std::polar(1.0, -2 * M_PI * (cycles - std::floor(cycles)));
}

template <bool kSparse>
Correlation CorrelateWithGate(const float* i, const float* q, size_t count, const uint32_t* windows,
                              const Replica& replica) {
  const D d;
  const DU du;
  const DI di;
  const size_t lanes = hn::Lanes(d);

  HWY_ALIGN float lane_re[kMaxLanes], lane_im[kMaxLanes];
  HWY_ALIGN uint32_t lane_chips[kMaxLanes];
  const auto per_sample = Conjugate(replica.cycles_per_sample);
  std::complex<double> per_vector = 1;
  for (size_t lane = 0; lane < lanes; ++lane, per_vector *= per_sample) {
    lane_re[lane] = per_vector.real();
    lane_im[lane] = per_vector.imag();
    lane_chips[lane] = static_cast<uint32_t>(lane * replica.chips_per_sample * kOneChip);
  }
  Vec carrier_re = hn::Load(d, lane_re), carrier_im = hn::Load(d, lane_im);
  const Vec turn_re = hn::Set(d, per_vector.real()), turn_im = hn::Set(d, per_vector.imag());
  const auto lane_offsets = hn::Load(du, lane_chips);

  // In 32.32 fixed point and half a chip on, so that the whole part is the nearest chip edge.
  auto position = static_cast<uint64_t>((replica.chips + 0.5) * 0x1p32);
  const auto stride = static_cast<uint64_t>(lanes * replica.chips_per_sample * 0x1p32);
  const double ramp_chips = std::min(replica.chips_per_sample, replica.spacing_chips);
  const Vec to_ramp = hn::Set(d, 2 / ramp_chips / kOneChip), middle = hn::Set(d, 1 / ramp_chips);
  const Vec zero = hn::Zero(d), half = hn::Set(d, 0.5f), one = hn::Set(d, 1.0f);
  const Vec reach = hn::Set(d, 0.5 + 0.5 * replica.spacing_chips / ramp_chips);
  const Vec steep = hn::Set(d, ramp_chips * ramp_chips),
            gentle = hn::Mul(steep, hn::Set(d, 0.75f / 4));
  const auto gate_at = [&](Vec distance) HWY_ATTR {
    if constexpr (kSparse) {
      const Vec square = hn::Mul(distance, distance);
      return hn::Mul(hn::NegMulAdd(square, steep, one), hn::NegMulAdd(square, gentle, one));
    } else {
      return hn::Clamp(hn::NegMulAdd(hn::Abs(distance), half, reach), zero, one);
    }
  };

  Vec prompt_re = zero, prompt_im = zero, gate_re = zero, gate_im = zero;
  const auto accumulate = [&](Vec re, Vec im) HWY_ATTR {
    const auto fraction = static_cast<uint32_t>(position) >> (32 - kFractionBits);
    const auto chips = hn::Add(hn::Set(du, fraction), lane_offsets);
    const auto before = hn::Set(du, windows[position >> 32])
                        << hn::ShiftRight<kFractionBits>(chips);
    const auto after = hn::Add(before, before);
    const auto flips = hn::RebindMask(d, hn::BitCast(di, hn::Xor(before, after)) < hn::Zero(di));
    const Vec sign = hn::And(hn::BitCast(d, after), hn::SignBit(d));

    // The distance from the edge, in half ramps.
    const auto within = hn::BitCast(di, hn::And(chips, hn::Set(du, kOneChip - 1)));
    const Vec distance = hn::MulSub(hn::ConvertTo(d, within), to_ramp, middle);
    const Vec ramp = hn::Clamp(distance, hn::Neg(one), one);
    const Vec prompt = hn::Xor(hn::IfThenElse(flips, ramp, one), sign);
    const Vec gate = hn::Xor(hn::IfThenElseZero(flips, gate_at(distance)), sign);

    Rotate(re, im, carrier_re, carrier_im);
    Rotate(carrier_re, carrier_im, turn_re, turn_im);
    prompt_re = hn::MulAdd(re, prompt, prompt_re);
    prompt_im = hn::MulAdd(im, prompt, prompt_im);
    gate_re = hn::MulAdd(re, gate, gate_re);
    gate_im = hn::MulAdd(im, gate, gate_im);
    position += stride;
  };
  size_t n = 0;
  for (; n + lanes <= count; n += lanes) accumulate(hn::LoadU(d, i + n), hn::LoadU(d, q + n));
  if (n < count) accumulate(LoadUpTo(d, i + n, count - n), LoadUpTo(d, q + n, count - n));

  // Half of the edges flip, and a ramp has a third of a chip's power.
  const auto scale = Conjugate(replica.cycles) / (1 - ramp_chips / 3);
  return {scale * std::complex<double>(Total(d, prompt_re), Total(d, prompt_im)),
          scale / (kSparse ? kArchSlope : 1) *
              std::complex<double>(Total(d, gate_re), Total(d, gate_im))};
}

Correlation Correlate(const float* i, const float* q, size_t count, const uint32_t* windows,
                      const Replica& replica) {
  return replica.chips_per_sample < kSparseChips
             ? CorrelateWithGate<false>(i, q, count, windows, replica)
             : CorrelateWithGate<true>(i, q, count, windows, replica);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Correlate);

SpreadingCode::SpreadingCode(const std::vector<float>& chips) : windows_(chips.size() + 2) {
  for (size_t k = 0; k < windows_.size(); ++k) {
    for (size_t bit = 0; bit < 32; ++bit) {
      windows_[k] = windows_[k] << 1 | (chips[(k + bit + chips.size() - 1) % chips.size()] < 0);
    }
  }
}

Correlation correlate(const float* i, const float* q, size_t count, const SpreadingCode& code,
                      const Replica& replica) {
  return HWY_DYNAMIC_DISPATCH(Correlate)(i, q, count, code.windows(), replica);
}

}  // namespace quantest
#endif
