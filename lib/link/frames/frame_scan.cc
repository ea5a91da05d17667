#include "link/frames/frame_scan.h"

#include <algorithm>
#include <cmath>

#include "core/complex_sums.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "link/frames/frame_scan.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// Every count below is a multiple of 16.
using ScanTag = hn::CappedTag<float, 16>;

void MultiplySpectra(const float* first, const float* second, size_t count, float* product) {
  const ScanTag d;
  for (size_t i = 0; i < 2 * count; i += 2 * hn::Lanes(d)) {
    hn::Vec<ScanTag> a, b, c, s;
    hn::LoadInterleaved2(d, first + i, a, b);
    hn::LoadInterleaved2(d, second + i, c, s);
    hn::StoreInterleaved2(hn::NegMulAdd(b, s, hn::Mul(a, c)), hn::MulAdd(b, c, hn::Mul(a, s)), d,
                          product + i);
  }
}

// values = scale (values - weight other)
void RemoveAndScale(const float* other, std::complex<float> weight, float scale, size_t count,
                    float* values) {
  const ScanTag d;
  const auto c = hn::Set(d, scale * weight.real()), s = hn::Set(d, scale * weight.imag());
  for (size_t i = 0; i < 2 * count; i += 2 * hn::Lanes(d)) {
    hn::Vec<ScanTag> a, b, re, im;
    hn::LoadInterleaved2(d, other + i, a, b);
    hn::LoadInterleaved2(d, values + i, re, im);
    re = hn::MulAdd(b, s, hn::MulSub(re, hn::Set(d, scale), hn::Mul(a, c)));
    im = hn::NegMulAdd(a, s, hn::MulSub(im, hn::Set(d, scale), hn::Mul(b, c)));
    hn::StoreInterleaved2(re, im, d, values + i);
  }
}

void AddWeightedPower(const float* values, const float* weights, size_t count, float* sums) {
  const ScanTag d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    hn::Vec<ScanTag> re, im;
    hn::LoadInterleaved2(d, values + 2 * i, re, im);
    const auto power = hn::MulAdd(re, re, hn::Mul(im, im));
    hn::Store(hn::MulAdd(power, hn::Load(d, weights + i), hn::Load(d, sums + i)), d, sums + i);
  }
}

// Sums the power over `taps` lags, and keeps the sum and `label` wherever it beats `best`.
void KeepBestSums(const float* power, size_t count, size_t taps, float label, float* best,
                  float* labels) {
  const ScanTag d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    auto sum = hn::Load(d, power + i);
    for (size_t tap = 1; tap < taps; ++tap) sum = hn::Add(sum, hn::LoadU(d, power + i + tap));
    const auto before = hn::Load(d, best + i);
    const auto better = hn::Gt(sum, before);
    hn::Store(hn::IfThenElse(better, sum, before), d, best + i);
    hn::Store(hn::IfThenElse(better, hn::Set(d, label), hn::Load(d, labels + i)), d, labels + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

constexpr double kGridStep = 0.75;  // times 1 / length: a loss of 2.1 dB halfway between points
constexpr double kMargin = 0.85;    // for the scan's other approximations
constexpr double kRoundingFloor = 1e-10;  // of a block's energy: a window below it is silent
constexpr double kLeastShared = 0.02;     // of an antenna's power: less is not worth removing
constexpr double kLeastOwn = 1e-5;        // an antenna may be a copy of another

bool is_finite(std::complex<float> x) {
  return std::isfinite(x.real()) && std::isfinite(x.imag());
}

}  // namespace

HWY_EXPORT(MultiplySpectra);
HWY_EXPORT(RemoveAndScale);
HWY_EXPORT(AddWeightedPower);
HWY_EXPORT(KeepBestSums);

FrameScan::FrameScan(const FrameSearchPlan& plan)
    : length_(plan.length),
      taps_(plan.taps),
      size_(fft_length_for(std::max<size_t>(4 * (length_ + taps_), 512))),
      hop_((size_ - length_ - taps_ + 1) / 16 * 16),
      step_(std::lround(kGridStep * size_ / length_)),
      group_size_(std::min(plan.group_size(), plan.antennas)),
      forward_(size_, Fft::Direction::kForward),
      inverse_(size_, Fft::Direction::kInverse),
      blocks_(group_size_, Samples(size_)),
      spectra_(plan.antennas, Samples(2 * size_)),
      weights_(plan.antennas, Aligned<float>(size_)),
      in_(size_),
      out_(size_),
      power_(size_),
      best_(hop_),
      best_shift_(hop_) {
  const int count = std::max(1.0, std::ceil(2 * plan.max_frequency_offset / frequency_step()));
  for (int i = 0; i < count; ++i) shifts_.push_back(std::lround((i - (count - 1) / 2.0) * step_));

  const double worst = M_PI * length_ * std::min(frequency_step() / 2, plan.max_frequency_offset);
  const double scalloping = worst > 0 ? std::pow(std::sin(worst) / worst, 2) : 1;
  const double by_chance = plan.antennas * (plan.basis.size() / length_) / (length_ - 1.0);
  threshold_ = by_chance + kMargin * scalloping * (plan.threshold - by_chance);

  for (size_t first = 0; first < plan.transmitters.size(); first += length_) {
    std::copy_n(&plan.transmitters[first], length_, in_.begin());
    Samples& filter = filters_.emplace_back(size_);
    forward_(in_.data(), filter.data());
    for (auto& value : filter) value = std::conj(value) / static_cast<float>(size_);
  }
}

void FrameScan::operator()(const std::vector<const std::complex<float>*>& rows) {
  for (size_t antenna = 0; antenna < rows.size(); ++antenna) {
    load(rows[antenna], blocks_[antenna % group_size_]);
    decorrelate(antenna % group_size_);
    transform(antenna);
  }
  const auto multiply = HWY_DYNAMIC_DISPATCH(MultiplySpectra);
  const auto add_power = HWY_DYNAMIC_DISPATCH(AddWeightedPower);
  const auto keep_best = HWY_DYNAMIC_DISPATCH(KeepBestSums);
  const size_t lags = (hop_ + taps_ + 14) / 16 * 16;
  std::fill(best_.begin(), best_.end(), 0.0f);
  for (const int shift : shifts_) {
    std::fill_n(power_.begin(), lags, 0.0f);
    for (size_t antenna = 0; antenna < rows.size(); ++antenna) {
      for (Samples& filter : filters_) {
        multiply(rails(spectra_[antenna]) + 2 * ((size_ + shift) % size_), rails(filter), size_,
                 rails(in_));
        inverse_(in_.data(), out_.data());
        add_power(rails(out_), weights_[antenna].data(), lags, power_.data());
      }
    }
    keep_best(power_.data(), hop_, taps_, shift, best_.data(), best_shift_.data());
  }
}

// One antenna's block, without its mean and at unit energy.
void FrameScan::load(const std::complex<float>* row, Samples& block) const {
  std::complex<double> total = 0;
  double energy = 0, present = 0;
  for (size_t i = 0; i < size_; ++i) {
    if (!is_finite(row[i])) continue;
    const std::complex<double> x = row[i];
    total += x, energy += std::norm(x), ++present;
  }
  const std::complex<double> mean = total / std::max(present, 1.0);
  const double varying = energy - present * std::norm(mean);
  const double scale = varying > 1e-12 * energy ? 1 / std::sqrt(varying) : 0;
  for (size_t i = 0; i < size_; ++i) {
    block[i] = is_finite(row[i]) ? scale * (std::complex<double>(row[i]) - mean) : 0;
  }
}

// A step of Gram and Schmidt: takes out what the earlier antennas of the group hold too.
void FrameScan::decorrelate(size_t place) {
  Samples& block = blocks_[place];
  for (size_t earlier = 0; earlier < place; ++earlier) {
    const auto weight = inner_product(blocks_[earlier].data(), block.data(), size_);
    if (std::norm(weight) < kLeastShared) continue;
    const double own = 1 - std::norm(weight);
    HWY_DYNAMIC_DISPATCH(RemoveAndScale)(rails(blocks_[earlier]), std::complex<float>(weight),
                                         own > kLeastOwn ? 1 / std::sqrt(own) : 0, size_,
                                         rails(block));
  }
}

void FrameScan::transform(size_t antenna) {
  const Samples& block = blocks_[antenna % group_size_];
  Samples& spectrum = spectra_[antenna];
  forward_(block.data(), spectrum.data());
  std::copy_n(spectrum.begin(), size_, spectrum.begin() + size_);

  std::complex<double> total = 0;
  double energy = 0;
  for (size_t i = 0; i + 1 < length_; ++i) {
    const std::complex<double> x = block[i];
    total += x, energy += std::norm(x);
  }
  const double per_sample = 1.0 / length_;
  for (size_t lag = 0; lag + length_ <= size_; ++lag) {
    const std::complex<double> entering = block[lag + length_ - 1], leaving = block[lag];
    const float window = energy + std::norm(entering) - per_sample * std::norm(total + entering);
    weights_[antenna][lag] = window > kRoundingFloor ? 1 / window : 0;
    total += entering - leaving, energy += std::norm(entering) - std::norm(leaving);
  }
}

}  // namespace quantest
#endif
