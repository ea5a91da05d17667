#include <gnuradio/quantest/gnss/tracking/correlator.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/tracking/correlator.cc"
#include <hwy/foreach_target.h>

#include "core/phasor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr int kFractionBits = 24;
constexpr uint32_t kOneChip = 1u << kFractionBits;

// Early minus late is a trapezoid around each edge at which the code flips. But near two samples a
// chip, only one sample lies on either side of an edge, and any trapezoid is up to 0.015 chips off.
// The arch (1 - 4 x^2) (1 - 0.75 x^2) balances the two on a band-limited edge wherever they fall.
constexpr double kSparseChips = 0.45;
constexpr double kArchSlope = 1.14;  // of its response to a delay, which the loop takes to be 1

// A vector's samples span fewer chips than a window of the code holds.
template <bool kSparse>
void GenerateWithGate(const uint32_t* windows, const CodePhase& phase, double ramp_chips,
                      size_t count, float* out) {
  const D d;
  const hn::RebindToUnsigned<D> du;
  const hn::RebindToSigned<D> di;
  const size_t lanes = hn::Lanes(d);
  const auto lane_offsets = hn::Mul(
      hn::Iota(du, 0), hn::Set(du, static_cast<uint32_t>(phase.chips_per_sample * kOneChip)));

  // In 32.32 fixed point and half a chip on, so that the whole part is the nearest chip edge.
  auto position = static_cast<uint64_t>((phase.chips + 0.5) * 0x1p32);
  const auto stride = static_cast<uint64_t>(lanes * phase.chips_per_sample * 0x1p32);
  const Vec to_ramp = hn::Set(d, 2 / ramp_chips / kOneChip), middle = hn::Set(d, 1 / ramp_chips);
  const Vec zero = hn::Zero(d), half = hn::Set(d, 0.5f), one = hn::Set(d, 1.0f);
  const Vec reach = hn::Set(d, 0.5 + 0.5 * phase.spacing_chips / ramp_chips);
  const Vec steep = hn::Set(d, ramp_chips * ramp_chips),
            gentle = hn::Mul(steep, hn::Set(d, 0.75f / 4));

  for (size_t n = 0; n < count; n += lanes, position += stride) {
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
    const Vec ramp = hn::Clamp(distance, hn::Neg(one), one), square = hn::Mul(distance, distance);
    const Vec gate =
        kSparse ? hn::Mul(hn::NegMulAdd(square, steep, one), hn::NegMulAdd(square, gentle, one))
                : hn::Clamp(hn::NegMulAdd(hn::Abs(distance), half, reach), zero, one);
    hn::Store(hn::Xor(hn::IfThenElse(flips, ramp, one), sign), d, out + 4 * n);
    hn::Store(hn::Xor(hn::IfThenElseZero(flips, gate), sign), d, out + 4 * n + lanes);
  }
}

// Returns the gate's slope against that of a trapezoid.
double Generate(const uint32_t* windows, CodePhase phase, double ramp_chips, size_t count,
                float* out) {
  const bool is_sparse = phase.chips_per_sample >= kSparseChips;
  const auto generate = is_sparse ? GenerateWithGate<true> : GenerateWithGate<false>;
  generate(windows, phase, ramp_chips, count / 2, out);
  phase.chips += count / 2 * phase.chips_per_sample;
  generate(windows, phase, ramp_chips, count - count / 2, out + 2 * hn::Lanes(D()));
  return is_sparse ? kArchSlope : 1;
}

// Both halves run side by side on one carrier, which starts at the phase 0 in each.
std::array<Correlation, 2> Correlate(const float* i, const float* q, const float* values,
                                     size_t count, double cycles_per_sample) {
  const D d;
  const size_t lanes = hn::Lanes(d), half = count / 2;
  Vec carrier_re, carrier_im;
  const auto turn = StartCarrier(-cycles_per_sample, carrier_re, carrier_im);
  const Vec turn_re = hn::Set(d, turn.real()), turn_im = hn::Set(d, turn.imag());

  // The prompt's and the gate's real and imaginary parts, in the halves a and b.
  Vec a0 = hn::Zero(d), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  const auto add = [&](size_t at, size_t left, Vec& s0, Vec& s1, Vec& s2, Vec& s3) HWY_ATTR {
    Vec re = hn::LoadU(d, i + at), im = hn::LoadU(d, q + at);
    const Vec prompt = hn::Load(d, values), gate = hn::Load(d, values + lanes);
    HWY_FENCE;  // or the compiler loads each twice
    if (left < lanes) {
      re = hn::IfThenElseZero(hn::FirstN(d, left), re);
      im = hn::IfThenElseZero(hn::FirstN(d, left), im);
    }
    Multiply(re, im, carrier_re, carrier_im);
    values += 2 * lanes;
    s0 = hn::MulAdd(re, prompt, s0), s1 = hn::MulAdd(im, prompt, s1);
    s2 = hn::MulAdd(re, gate, s2), s3 = hn::MulAdd(im, gate, s3);
  };
  size_t n = 0;
  for (; n + lanes <= half; n += lanes) {
    add(n, lanes, a0, a1, a2, a3);
    add(half + n, lanes, b0, b1, b2, b3);
    Multiply(carrier_re, carrier_im, turn_re, turn_im);
  }
  add(n, half - n, a0, a1, a2, a3);
  add(half + n, count - half - n, b0, b1, b2, b3);
  return {{{{Total(d, a0), Total(d, a1)}, {Total(d, a2), Total(d, a3)}},
           {{Total(d, b0), Total(d, b1)}, {Total(d, b2), Total(d, b3)}}}};
}

void SplitRails(const float* rails, size_t count, std::complex<float> offset, float* i, float* q) {
  const D d;
  size_t n = 0;
  for (; n + hn::Lanes(d) <= count; n += hn::Lanes(d)) {
    Vec re, im;
    hn::LoadInterleaved2(d, rails + 2 * n, re, im);
    hn::StoreU(hn::Sub(re, hn::Set(d, offset.real())), d, i + n);
    hn::StoreU(hn::Sub(im, hn::Set(d, offset.imag())), d, q + n);
  }
  for (; n < count; ++n)
    i[n] = rails[2 * n] - offset.real(), q[n] = rails[2 * n + 1] - offset.imag();
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Generate);
HWY_EXPORT(Correlate);
HWY_EXPORT(SplitRails);

SpreadingCode::SpreadingCode(const std::vector<float>& chips) : windows_(chips.size() + 3) {
  uint32_t window = 0;
  for (size_t k = 0; k < windows_.size() + 31; ++k) {
    window = window << 1 | (chips[(k + chips.size() - 1) % chips.size()] < 0);
    if (k >= 31) windows_[k - 31] = window;
  }
  for (size_t k = 0; k < chips.size(); ++k) side_lobe_ += chips[k] * chips[(k + 1) % chips.size()];
  side_lobe_ /= chips.size();
}

void Replica::generate(const SpreadingCode& code, const CodePhase& phase, size_t count) {
  count_ = count;
  values_.resize(4 * (count / 2 + kPadding));
  const double ramp_chips = std::min(phase.chips_per_sample, phase.spacing_chips);
  const double slope =
      HWY_DYNAMIC_DISPATCH(Generate)(code.windows(), phase, ramp_chips, count, values_.data());
  prompt_scale_ = 1 / (1 - phase.flip_share * ramp_chips * 2 / 3);  // a ramp has 1/3 of the power
  gate_scale_ = prompt_scale_ / (2 * phase.flip_share * slope);
}

std::array<Correlation, 2> Replica::correlate(const float* i, const float* q, double cycles,
                                              double cycles_per_sample) const {
  auto halves = HWY_DYNAMIC_DISPATCH(Correlate)(i, q, values_.data(), count_, cycles_per_sample);
  for (Correlation& sums : halves) {
    const auto angle = static_cast<float>(-2 * M_PI * (cycles - std::floor(cycles)));
    const std::complex<double> start = std::polar(1.0f, angle);
    sums = {prompt_scale_ * start * sums.prompt, gate_scale_ * start * sums.half_early_minus_late};
    cycles += count_ / 2 * cycles_per_sample;
  }
  return halves;
}

void split_rails(const float* rails, size_t count, std::complex<float> offset, float* i, float* q) {
  HWY_DYNAMIC_DISPATCH(SplitRails)(rails, count, offset, i, q);
}

}  // namespace quantest
#endif
