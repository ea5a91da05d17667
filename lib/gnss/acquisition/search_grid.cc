#include <gnuradio/quantest/gnss/acquisition/search_grid.h>
#include <gnuradio/quantest/gnss/acquisition/waveforms.h>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/acquisition/search_grid.cc"
#include <hwy/foreach_target.h>

#include "core/phasor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// out[n] = a[n] b[n], with real and imaginary parts in turn.
void Mix(const float* a, const float* b, size_t count, float* out) {
  const D d;
  for (size_t n = 0; n < 2 * count; n += 2 * hn::Lanes(d)) {
    Vec re, im, by_re, by_im;
    hn::LoadInterleaved2(d, a + n, re, im);
    hn::LoadInterleaved2(d, b + n, by_re, by_im);
    Multiply(re, im, by_re, by_im);
    hn::StoreInterleaved2(re, im, d, out + n);
  }
}

// row[n] = spectrum[n] exp(2j pi cycles_per_line n), which moves the correlation.
void DelayLines(const float* spectrum, size_t lines, double cycles_per_line, float* row) {
  const D d;
  Vec ramp_re, ramp_im;
  const auto turn = StartCarrier(cycles_per_line, ramp_re, ramp_im);
  const Vec turn_re = hn::Set(d, turn.real()), turn_im = hn::Set(d, turn.imag());
  for (size_t n = 0; n < lines; n += hn::Lanes(d)) {
    Vec re, im;
    hn::LoadInterleaved2(d, spectrum + 2 * n, re, im);
    Multiply(re, im, ramp_re, ramp_im);
    Multiply(ramp_re, ramp_im, turn_re, turn_im);
    hn::Store(re, d, row + n);
    hn::Store(im, d, row + lines + n);
  }
}

// The product of two rows, after the first radix-3 step of its inverse FFT. The transform of third
// r then gives the delays 3 k + r. FFTW takes half as long over these as over the whole.
void FilterIntoThirds(const float* row, const float* filter, const float* twiddles, size_t lines,
                      float* thirds) {
  const D d;
  const size_t third = lines / 3;
  const Vec half = hn::Set(d, 0.5f), sine = hn::Set(d, 0.8660254f);
  for (size_t n = 0; n < third; n += hn::Lanes(d)) {
    const auto product = [&](size_t at, Vec& re, Vec& im) HWY_ATTR {
      re = hn::Load(d, row + at);
      im = hn::Load(d, row + lines + at);
      Multiply(re, im, hn::Load(d, filter + at), hn::Load(d, filter + lines + at));
    };
    const auto store = [&](size_t r, Vec re, Vec im) HWY_ATTR {
      const float* twiddle = twiddles + (r - 1) * 2 * third + n;
      Multiply(re, im, hn::Load(d, twiddle), hn::Load(d, twiddle + third));
      hn::StoreInterleaved2(re, im, d, thirds + 2 * (r * third + n));
    };
    Vec a_re, a_im, b_re, b_im, c_re, c_im;
    product(n, a_re, a_im);
    product(n + third, b_re, b_im);
    product(n + 2 * third, c_re, c_im);
    const Vec sum_re = hn::Add(b_re, c_re), sum_im = hn::Add(b_im, c_im);
    const Vec gap_re = hn::Sub(b_re, c_re), gap_im = hn::Sub(b_im, c_im);
    const Vec mid_re = hn::NegMulAdd(half, sum_re, a_re),
              mid_im = hn::NegMulAdd(half, sum_im, a_im);
    hn::StoreInterleaved2(hn::Add(a_re, sum_re), hn::Add(a_im, sum_im), d, thirds + 2 * n);
    store(1, hn::NegMulAdd(sine, gap_im, mid_re), hn::MulAdd(sine, gap_re, mid_im));
    store(2, hn::MulAdd(sine, gap_im, mid_re), hn::NegMulAdd(sine, gap_re, mid_im));
  }
}

// The squares of the real and the imaginary parts stay apart, which spares a shuffle.
void AddPowers(const float* correlation, size_t count, float* squares) {
  const D d;
  for (size_t n = 0; n < 2 * count; n += hn::Lanes(d)) {
    const Vec value = hn::Load(d, correlation + n);
    hn::Store(hn::MulAdd(value, value, hn::Load(d, squares + n)), d, squares + n);
  }
}

double PeakOverMean(const float* squares, size_t lines) {
  const D d;
  Vec peak = hn::Zero(d), sum = hn::Zero(d);
  for (size_t n = 0; n < 2 * lines; n += 2 * hn::Lanes(d)) {
    Vec re, im;
    hn::LoadInterleaved2(d, squares + n, re, im);
    peak = hn::Max(peak, hn::Add(re, im));
    sum = hn::Add(sum, hn::Add(re, im));
  }
  return hn::GetLane(hn::MaxOfLanes(d, peak)) / (Total(d, sum) / lines + 1e-15);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(Mix);
HWY_EXPORT(DelayLines);
HWY_EXPORT(FilterIntoThirds);
HWY_EXPORT(AddPowers);
HWY_EXPORT(PeakOverMean);

namespace {

constexpr size_t kBatchTerms = 20;  // their rows stay in the cache while the codes take turns

float* rails(std::complex<float>* values) {
  return reinterpret_cast<float*>(values);
}

}  // namespace

SearchGrid::SearchGrid(const std::complex<float>* filters, size_t codes, size_t lines)
    : codes_(codes),
      lines_(lines),
      filters_(codes * 2 * lines),
      twiddles_(block_samples()),
      powers_(codes * 2 * lines),
      carrier_(block_samples()),
      mixed_(block_samples()),
      thirds_(lines),
      correlation_(lines / 3),
      best_rows_(codes * lines),
      best_ratios_(codes),
      best_shifts_(codes),
      forward_(block_samples(), Fft::Direction::kForward),
      inverse_(lines / 3, Fft::Direction::kInverse) {
  const auto split = [](const std::complex<float>* values, size_t count, float* row) {
    for (size_t n = 0; n < count; ++n) row[n] = values[n].real(), row[count + n] = values[n].imag();
  };
  for (size_t code = 0; code < codes; ++code) {
    split(filters + code * lines, lines, &filters_[code * 2 * lines]);
  }
  for (size_t r : {1, 2}) {
    make_carrier(static_cast<double>(r) / lines, lines / 3, carrier_.data());
    split(carrier_.data(), lines / 3, &twiddles_[(r - 1) * twiddles_.size() / 2]);
  }
}

void SearchGrid::load(const std::complex<float>* blocks, size_t antennas, size_t periods,
                      double fraction) {
  const size_t length = block_samples();
  periods_ = periods;
  terms_ = antennas * periods;
  fraction_ = fraction;
  spectra_.resize(terms_ * length);
  batch_.resize(std::min(terms_, kBatchTerms) * 2 * lines_);

  // Half a cycle a sample more puts the line 0 in the middle.
  make_carrier(0.5 - fraction / length, length, carrier_.data());
  const auto mix = HWY_DYNAMIC_DISPATCH(Mix);
  for (size_t term = 0; term < terms_; ++term, blocks += length) {
    mix(reinterpret_cast<const float*>(blocks), rails(carrier_.data()), length,
        rails(mixed_.data()));
    forward_(mixed_.data(), &spectra_[term * length]);
  }
}

void SearchGrid::scan(int shift, double drift) {
  const auto delay_lines = HWY_DYNAMIC_DISPATCH(DelayLines);
  for (size_t first = 0; first < terms_; first += kBatchTerms) {
    const size_t terms = std::min(kBatchTerms, terms_ - first);
    for (size_t term = first; term < first + terms; ++term) {
      delay_lines(rails(&spectra_[term * block_samples() + (max_shift() + shift)]), lines_,
                  -drift * (term % periods_), &batch_[(term - first) * 2 * lines_]);
    }
    for (size_t code = 0; code < codes_; ++code) {
      if (first == 0) std::fill_n(&powers_[code * 2 * lines_], 2 * lines_, 0.0f);
      add_powers(code, terms);
      if (first + terms == terms_) keep_if_best(code, shift + fraction_);
    }
  }
}

void SearchGrid::add_powers(size_t code, size_t terms) {
  const auto filter = HWY_DYNAMIC_DISPATCH(FilterIntoThirds);
  const auto add_squares = HWY_DYNAMIC_DISPATCH(AddPowers);
  for (size_t term = 0; term < terms; ++term) {
    filter(&batch_[term * 2 * lines_], &filters_[code * 2 * lines_], twiddles_.data(), lines_,
           rails(thirds_.data()));
    for (size_t r = 0, third = lines_ / 3; r < 3; ++r) {
      inverse_(&thirds_[r * third], correlation_.data());
      add_squares(rails(correlation_.data()), third, &powers_[2 * (code * lines_ + r * third)]);
    }
  }
}

// By the ratio, because a tone lifts a whole row.
void SearchGrid::keep_if_best(size_t code, double shift) {
  const float* squares = &powers_[code * 2 * lines_];
  const double ratio = HWY_DYNAMIC_DISPATCH(PeakOverMean)(squares, lines_);
  if (!(ratio > best_ratios_[code])) return;
  best_ratios_[code] = ratio;
  best_shifts_[code] = shift;
  const float scale = 1.0f / (terms_ * block_samples());
  for (size_t r = 0; r < 3; ++r) {
    for (size_t delay = r; delay < lines_; delay += 3, squares += 2) {
      best_rows_[code * lines_ + delay] = (squares[0] + squares[1]) * scale;
    }
  }
}

}  // namespace quantest
#endif
