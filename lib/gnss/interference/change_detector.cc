#include <gnuradio/quantest/core/statistics.h>
#include <gnuradio/quantest/gnss/interference/change_detector.h>

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/interference/change_detector.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

size_t FirstAbove(const float* values, size_t count, float limit) {
  const hn::ScalableTag<float> d;
  const auto is_above = [&](size_t at) HWY_ATTR {
    return hn::Gt(hn::Abs(hn::LoadU(d, values + at)), hn::Set(d, limit));
  };
  size_t n = 0;
  for (const size_t run = 8 * hn::Lanes(d); n + run <= count; n += run) {
    auto any = is_above(n);
    for (size_t k = hn::Lanes(d); k < run; k += hn::Lanes(d)) any = hn::Or(any, is_above(n + k));
    if (!hn::AllFalse(d, any)) break;
  }
  while (n < count && !(std::abs(values[n]) > limit)) ++n;
  return n;
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

// For each rail of Gaussian noise, and for each feature of a snippet. An alarm costs a few blocks'
// examination, and these give one in hours at 10 Msps.
constexpr double kPeakFalseAlarm = 2.5e-12, kFeatureFalseAlarm = 2e-9;
constexpr float kLeastDeviation = 0.02f;  // of a feature, for the drift of a real front end
constexpr size_t kRun = 8;  // samples over which even a fast sweep keeps its frequency

std::complex<float> times_conjugate(std::complex<float> a, std::complex<float> b) {
  return {a.real() * b.real() + a.imag() * b.imag(), a.imag() * b.real() - a.real() * b.imag()};
}

}  // namespace

HWY_EXPORT(FirstAbove);

ChangeDetector::ChangeDetector(const float* first, const float* second, size_t count, size_t rails,
                               size_t interval)
    : rails_(rails), interval_(interval), first_(kSnippet), second_(kSnippet) {
  double energy = 0, peak = 0;
  for (size_t n = 0; n < count * rails; ++n) {
    if (!std::isfinite(first[n])) continue;
    energy += double{first[n]} * first[n];
    peak = std::max<double>(peak, std::abs(first[n]));
  }
  const double rms = std::sqrt(energy / (count * rails));
  peak_limit_ = std::min(std::max(normal_threshold(kPeakFalseAlarm) * rms, 1.2 * peak), 3e38);
  scale_ = 1 / std::max(rms, 1e-37);

  Features squares{};
  size_t snippets = 0;
  for (size_t n = 0; n + kSnippet <= count; n += kSnippet) {
    store(first + n * rails, second + n * rails, kSnippet, 0);
    const Features found = features();
    if (!std::isfinite(found[0])) continue;
    ++snippets;
    for (size_t k = 0; k < found.size(); ++k) {
      const float step = found[k] - mean_[k];
      mean_[k] += step / snippets;
      squares[k] += step * (found[k] - mean_[k]);
    }
  }
  for (size_t k = 0; k < squares.size(); ++k) {
    const float deviation = std::sqrt(squares[k] / std::max<size_t>(snippets, 1));
    tolerance_[k] = normal_threshold(kFeatureFalseAlarm) * std::hypot(deviation, kLeastDeviation);
  }
}

size_t ChangeDetector::scan(const float* first, const float* second, size_t count) {
  const size_t quiet =
      HWY_DYNAMIC_DISPATCH(FirstAbove)(first, count * rails_, peak_limit_) / rails_;
  for (size_t n = 0; n < quiet;) {
    const size_t snippet_start = interval_ - kSnippet;
    const bool in_snippet = phase_ >= snippet_start;
    const size_t step = std::min(quiet - n, (in_snippet ? interval_ : snippet_start) - phase_);
    if (in_snippet) store(first + n * rails_, second + n * rails_, step, phase_ - snippet_start);
    n += step;
    phase_ = (phase_ + step) % interval_;
    if (phase_ == 0 && has_changed()) return n - 1;
  }
  return quiet;
}

void ChangeDetector::store(const float* first, const float* second, size_t count, size_t at) {
  const float imaginary = rails_ == 2 ? scale_ : 0;
  for (size_t n = 0; n < count; ++n, first += rails_, second += rails_) {
    first_[at + n] = {scale_ * first[0], imaginary * first[rails_ - 1]};
    second_[at + n] = {scale_ * second[0], imaginary * second[rails_ - 1]};
  }
}

ChangeDetector::Features ChangeDetector::features() const {
  float power = 1e-20f, other_power = 1e-20f, runs = 0;
  std::complex<float> lag_one, lag_two, cross, lagged_cross;
  for (size_t start = 2; start + kRun <= kSnippet; start += kRun) {
    std::complex<float> run;
    for (size_t n = start; n < start + kRun; ++n) {
      power += std::norm(first_[n]);
      other_power += std::norm(second_[n]);
      run += times_conjugate(first_[n], first_[n - 1]);
      lag_two += times_conjugate(first_[n], first_[n - 2]);
      cross += times_conjugate(first_[n], second_[n]);
      lagged_cross += times_conjugate(first_[n - 1], second_[n]);
    }
    lag_one += run;
    runs += std::norm(run);
  }
  const float both = std::sqrt(power) * std::sqrt(other_power);
  return {std::log(power),           lag_one.real() / power,
          lag_one.imag() / power,    lag_two.real() / power,
          lag_two.imag() / power,    runs / power / power * (kSnippet / kRun),
          cross.real() / both,       cross.imag() / both,
          lagged_cross.real() / both};  // in real samples, this stands in for the imaginary part
}

bool ChangeDetector::has_changed() const {
  const Features found = features();
  for (size_t k = 0; k < found.size(); ++k) {
    if (std::abs(found[k] - mean_[k]) > tolerance_[k]) return true;
  }
  return false;
}

}  // namespace quantest
#endif
