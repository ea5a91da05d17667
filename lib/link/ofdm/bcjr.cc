#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/link/ofdm/bcjr.h>

#include <bitset>
#include <memory>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/ofdm/bcjr.cc"
#include <hwy/aligned_allocator.h>
#include <hwy/foreach_target.h>

#include "core/cell_moments-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

// A state is the last six input bits, the newest lowest. Butterfly i joins the states i and i + 32
// to 2i and 2i + 1. Both generators tap the newest and the oldest bit, so its two straight
// branches send one pair of coded bits and its two crossed branches the complement.
constexpr size_t kStates = 64, kButterflies = 32;
constexpr unsigned kGenerators[] = {0155, 0117};  // 133 and 171, newest bit lowest
// Together these keep every product a normal float; subnormal ones are very slow.
constexpr float kLargestLlr = 14, kLeastShare = 1e-12f;

using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;

struct StraightBits {
  HWY_ALIGN float of[2][kButterflies];
  StraightBits() {
    for (size_t output = 0; output < 2; ++output) {
      for (size_t i = 0; i < kButterflies; ++i) {
        of[output][i] = std::bitset<7>(2 * i & kGenerators[output]).count() % 2;
      }
    }
  }
};

// The probabilities of 0 and of 1 for each of a run of bits.
struct BitProbabilities {
  Aligned<float> zero, one;
  BitProbabilities(const float* llr, size_t count) : zero(count + 16), one(count + 16) {
    const Floats d;
    for (size_t i = 0; i < count; i += hn::Lanes(d)) {
      const Vector ratio = LoadUpTo(d, llr + i, count - i), unity = hn::Set(d, 1);
      const Vector odds =
          cell_detail::ExpNegative(d, hn::Min(hn::Abs(ratio), hn::Set(d, kLargestLlr)));
      const Vector likely = hn::Div(unity, hn::Add(unity, odds)), unlikely = hn::Mul(likely, odds);
      const auto positive = hn::Gt(ratio, hn::Zero(d));
      hn::Store(hn::IfThenElse(positive, unlikely, likely), d, zero.data() + i);
      hn::Store(hn::IfThenElse(positive, likely, unlikely), d, one.data() + i);
    }
  }
};

// The probability of one coded bit on the straight and the crossed branches of some butterflies.
HWY_INLINE hn::Mask<Floats> Branches(const float* straight_bits, const BitProbabilities& coded,
                                     size_t bit, Vector& straight, Vector& crossed) {
  const Floats d;
  const auto sends_one = hn::Gt(hn::Load(d, straight_bits), hn::Zero(d));
  const Vector zero = hn::Set(d, coded.zero[bit]), one = hn::Set(d, coded.one[bit]);
  straight = hn::IfThenElse(sends_one, one, zero);
  crossed = hn::IfThenElse(sends_one, zero, one);
  return sends_one;
}

HWY_INLINE void Normalize(float* states, Vector sums) {
  const Floats d;
  const Vector scale = hn::Div(hn::Set(d, 1), hn::SumOfLanes(d, sums));
  for (size_t i = 0; i < kStates; i += hn::Lanes(d)) {
    hn::Store(hn::MulAdd(hn::Load(d, states + i), scale, hn::Set(d, kLeastShare)), d, states + i);
  }
}

HWY_INLINE void Logarithms(float* values, size_t count) {
  const Floats d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    StoreUpTo(hn::Log(d, LoadUpTo(d, values + i, count - i, 1.0f)), d, values + i, count - i);
  }
}

HWY_INLINE float Odds(Vector one, Vector zero) {
  return (Total(Floats(), one) + 1e-36f) / (Total(Floats(), zero) + 1e-36f);
}

}  // namespace

void DecodeConvolutional(const float* llr, const float* input_llr, size_t steps, float* decoded,
                         float* extrinsic) {
  const Floats d;
  const StraightBits bits;
  const BitProbabilities coded(llr, 2 * steps), input(input_llr, steps);

  const auto forward = hwy::AllocateAligned<float>((steps + 1) * kStates);
  std::fill_n(forward.get(), kStates, kLeastShare);
  forward[0] = 1;
  for (size_t step = 0; step < steps; ++step) {
    float *from = forward.get() + step * kStates, *to = from + kStates;
    const Vector zero = hn::Set(d, input.zero[step]), one = hn::Set(d, input.one[step]);
    Vector sums = hn::Zero(d);
    for (size_t i = 0; i < kButterflies; i += hn::Lanes(d)) {
      Vector straight_a, crossed_a, straight_b, crossed_b;
      Branches(bits.of[0] + i, coded, 2 * step, straight_a, crossed_a);
      Branches(bits.of[1] + i, coded, 2 * step + 1, straight_b, crossed_b);
      const Vector straight = hn::Mul(straight_a, straight_b);
      const Vector crossed = hn::Mul(crossed_a, crossed_b);
      const Vector low = hn::Load(d, from + i), high = hn::Load(d, from + i + kButterflies);
      const Vector even = hn::Mul(zero, hn::MulAdd(low, straight, hn::Mul(high, crossed)));
      const Vector odd = hn::Mul(one, hn::MulAdd(low, crossed, hn::Mul(high, straight)));
      hn::StoreInterleaved2(even, odd, d, to + 2 * i);
      sums = hn::Add(sums, hn::Add(even, odd));
    }
    Normalize(to, sums);
  }

  HWY_ALIGN float backward[2][kStates];
  std::fill_n(backward[steps % 2], kStates, 1.0f / kStates);
  for (size_t step = steps; step-- > 0;) {
    const float *from = forward.get() + step * kStates, *later = backward[(step + 1) % 2];
    float* earlier = backward[step % 2];
    Vector sums = hn::Zero(d), input_0 = sums, input_1 = sums;
    Vector a_0 = sums, a_1 = sums, b_0 = sums, b_1 = sums;
    for (size_t i = 0; i < kButterflies; i += hn::Lanes(d)) {
      Vector straight_a, crossed_a, straight_b, crossed_b, even, odd;
      const auto a = Branches(bits.of[0] + i, coded, 2 * step, straight_a, crossed_a);
      const auto b = Branches(bits.of[1] + i, coded, 2 * step + 1, straight_b, crossed_b);
      const Vector straight = hn::Mul(straight_a, straight_b);
      const Vector crossed = hn::Mul(crossed_a, crossed_b);
      hn::LoadInterleaved2(d, later + 2 * i, even, odd);
      even = hn::Mul(even, hn::Set(d, input.zero[step]));
      odd = hn::Mul(odd, hn::Set(d, input.one[step]));
      const Vector to_low = hn::MulAdd(even, straight, hn::Mul(odd, crossed));
      const Vector to_high = hn::MulAdd(even, crossed, hn::Mul(odd, straight));
      hn::Store(to_low, d, earlier + i);
      hn::Store(to_high, d, earlier + i + kButterflies);
      sums = hn::Add(sums, hn::Add(to_low, to_high));

      const Vector low = hn::Load(d, from + i), high = hn::Load(d, from + i + kButterflies);
      input_0 = hn::MulAdd(even, hn::MulAdd(low, straight, hn::Mul(high, crossed)), input_0);
      input_1 = hn::MulAdd(odd, hn::MulAdd(low, crossed, hn::Mul(high, straight)), input_1);
      const Vector via_straight = hn::MulAdd(low, even, hn::Mul(high, odd));
      const Vector via_crossed = hn::MulAdd(low, odd, hn::Mul(high, even));
      const auto tally = [&](hn::Mask<Floats> sends_one, Vector other_straight,
                             Vector other_crossed, Vector& zeros, Vector& ones) HWY_ATTR {
        const Vector s = hn::Mul(via_straight, other_straight);
        const Vector c = hn::Mul(via_crossed, other_crossed);
        zeros = hn::Add(zeros, hn::IfThenElse(sends_one, c, s));
        ones = hn::Add(ones, hn::IfThenElse(sends_one, s, c));
      };
      tally(a, straight_b, crossed_b, a_0, a_1);
      tally(b, straight_a, crossed_a, b_0, b_1);
    }
    Normalize(earlier, sums);
    decoded[step] = Odds(input_1, input_0);
    extrinsic[2 * step] = Odds(a_1, a_0);
    extrinsic[2 * step + 1] = Odds(b_1, b_0);
  }
  Logarithms(decoded, steps);
  Logarithms(extrinsic, 2 * steps);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(DecodeConvolutional);

void ofdm::decode_convolutional(const float* llr, const Interleaver& interleaver,
                                const float* input_llr, size_t steps, float* decoded,
                                float* extrinsic) {
  const auto& [order, sent, period] = interleaver;
  std::vector<float> coded(2 * steps), coded_extrinsic(2 * steps);
  for (size_t first = 0; first < coded.size(); first += period) {
    for (size_t i = 0; i < sent; ++i) coded[first + order[i]] = *llr++;
  }
  HWY_DYNAMIC_DISPATCH(DecodeConvolutional)
  (coded.data(), input_llr, steps, decoded, coded_extrinsic.data());
  for (size_t first = 0; first < coded.size(); first += period) {
    for (size_t i = 0; i < sent; ++i) *extrinsic++ = coded_extrinsic[first + order[i]];
  }
}

}  // namespace quantest
#endif
