#include <gnuradio/quantest/gnss/acquisition/search_grid.h>

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "gnss/acquisition/search_grid.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

constexpr size_t kLines = SearchGrid::kDelays, kThird = kLines / 3, kMaxLanes = 16;
using D = hn::CappedTag<float, kMaxLanes>;
using Vec = hn::Vec<D>;

HWY_INLINE void Multiply(Vec& re, Vec& im, Vec by_re, Vec by_im) {
  const Vec new_re = hn::NegMulAdd(im, by_im, hn::Mul(re, by_re));
  im = hn::MulAdd(im, by_re, hn::Mul(re, by_im));
  re = new_re;
}

// row[n] = lines[n] exp(2j pi cycles_per_line n), which moves the correlation.
void DelayLines(const float* lines, double cycles_per_line, float* row) {
  const D d;
  HWY_ALIGN float lane_re[kMaxLanes], lane_im[kMaxLanes];
  const auto per_line = std::polar(1.0, 2 * M_PI * cycles_per_line);
  std::complex<double> per_vector = 1;
  for (size_t lane = 0; lane < hn::Lanes(d); ++lane, per_vector *= per_line) {
    lane_re[lane] = per_vector.real();
    lane_im[lane] = per_vector.imag();
  }
  Vec ramp_re = hn::Load(d, lane_re), ramp_im = hn::Load(d, lane_im);
  const Vec turn_re = hn::Set(d, per_vector.real()), turn_im = hn::Set(d, per_vector.imag());
  for (size_t n = 0; n < kLines; n += hn::Lanes(d)) {
    Vec re, im;
    hn::LoadInterleaved2(d, lines + 2 * n, re, im);
    Multiply(re, im, ramp_re, ramp_im);
    Multiply(ramp_re, ramp_im, turn_re, turn_im);
    hn::Store(re, d, row + n);
    hn::Store(im, d, row + kLines + n);
  }
}

// The product of two rows, after the first radix-3 step of its inverse FFT. The transform of third
// r then gives the delays 3 k + r. FFTW takes half as long over these as over the whole.
void FilterIntoThirds(const float* row, const float* filter, const float* twiddles, float* thirds) {
  const D d;
  const Vec half = hn::Set(d, 0.5f), sine = hn::Set(d, 0.8660254f);
  for (size_t n = 0; n < kThird; n += hn::Lanes(d)) {
    const auto product = [&](size_t at, Vec& re, Vec& im) HWY_ATTR {
      re = hn::Load(d, row + at);
      im = hn::Load(d, row + kLines + at);
      Multiply(re, im, hn::Load(d, filter + at), hn::Load(d, filter + kLines + at));
    };
    const auto store = [&](size_t third, Vec re, Vec im) HWY_ATTR {
      const float* twiddle = twiddles + (third - 1) * 2 * kThird + n;
      Multiply(re, im, hn::Load(d, twiddle), hn::Load(d, twiddle + kThird));
      hn::StoreInterleaved2(re, im, d, thirds + 2 * (third * kThird + n));
    };
    Vec a_re, a_im, b_re, b_im, c_re, c_im;
    product(n, a_re, a_im);
    product(n + kThird, b_re, b_im);
    product(n + 2 * kThird, c_re, c_im);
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
void AddSquares(const float* correlation, float* squares) {
  const D d;
  for (size_t n = 0; n < 2 * kThird; n += hn::Lanes(d)) {
    const Vec value = hn::Load(d, correlation + n);
    hn::Store(hn::MulAdd(value, value, hn::Load(d, squares + n)), d, squares + n);
  }
}

double PeakOverMean(const float* squares) {
  const D d;
  Vec peak = hn::Zero(d), sum = hn::Zero(d);
  for (size_t n = 0; n < 2 * kLines; n += 2 * hn::Lanes(d)) {
    Vec re, im;
    hn::LoadInterleaved2(d, squares + n, re, im);
    peak = hn::Max(peak, hn::Add(re, im));
    sum = hn::Add(sum, hn::Add(re, im));
  }
  return hn::GetLane(hn::MaxOfLanes(d, peak)) / (Total(d, sum) / kLines + 1e-15);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(DelayLines);
HWY_EXPORT(FilterIntoThirds);
HWY_EXPORT(AddSquares);
HWY_EXPORT(PeakOverMean);

namespace {

constexpr size_t kThird = SearchGrid::kDelays / 3, kRow = 2 * SearchGrid::kDelays;
constexpr size_t kBatchTerms = 20;  // their rows stay in the cache while the codes take turns

float* rails(std::complex<float>* values) {
  return reinterpret_cast<float*>(values);
}

}  // namespace

SearchGrid::SearchGrid(const std::complex<float>* filters, size_t codes)
    : codes_(codes),
      filters_(codes * kRow),
      twiddles_(4 * kThird),
      powers_(codes * kRow),
      thirds_(kDelays),
      correlation_(kThird),
      best_rows_(codes * kDelays),
      best_ratios_(codes),
      best_shifts_(codes),
      forward_(kBlockSamples, Fft::Direction::kForward),
      inverse_(kThird, Fft::Direction::kInverse) {
  for (size_t code = 0; code < codes; ++code) {
    for (size_t n = 0; n < kDelays; ++n, ++filters) {
      filters_[code * kRow + n] = filters->real();
      filters_[code * kRow + kDelays + n] = filters->imag();
    }
  }
  for (size_t n = 0; n < kThird; ++n) {
    const auto once = std::polar(1.0, 2 * M_PI * n / kDelays), twice = once * once;
    twiddles_[n] = once.real();
    twiddles_[kThird + n] = once.imag();
    twiddles_[2 * kThird + n] = twice.real();
    twiddles_[3 * kThird + n] = twice.imag();
  }
}

void SearchGrid::load(const std::complex<float>* blocks, size_t antennas, size_t periods,
                      double fraction) {
  periods_ = periods;
  terms_ = antennas * periods;
  fraction_ = fraction;
  spectra_.resize(terms_ * kBlockSamples);
  batch_.resize(std::min(terms_, kBatchTerms) * kRow);

  // Half a cycle a sample more puts the line 0 in the middle.
  Aligned<std::complex<float>> carrier(kBlockSamples), mixed(kBlockSamples);
  const auto turn = -std::polar(1.0, -2 * M_PI * fraction / kBlockSamples);
  std::complex<double> phasor = 1 / std::sqrt(kBlockSamples);
  for (size_t n = 0; n < kBlockSamples; ++n, phasor *= turn) carrier[n] = phasor;
  for (size_t term = 0; term < terms_; ++term, blocks += kBlockSamples) {
    for (size_t n = 0; n < kBlockSamples; ++n) {
      const auto a = blocks[n], b = carrier[n];  // the operator would check for NaN
      mixed[n] = {a.real() * b.real() - a.imag() * b.imag(),
                  a.real() * b.imag() + a.imag() * b.real()};
    }
    forward_(mixed.data(), &spectra_[term * kBlockSamples]);
  }
}

void SearchGrid::scan(int shift, double drift) {
  const auto delay_lines = HWY_DYNAMIC_DISPATCH(DelayLines);
  for (size_t first = 0; first < terms_; first += kBatchTerms) {
    const size_t terms = std::min(kBatchTerms, terms_ - first);
    for (size_t term = first; term < first + terms; ++term) {
      delay_lines(rails(&spectra_[term * kBlockSamples + (kMaxShift + shift)]),
                  -drift * (term % periods_), &batch_[(term - first) * kRow]);
    }
    for (size_t code = 0; code < codes_; ++code) {
      if (first == 0) std::fill_n(&powers_[code * kRow], kRow, 0.0f);
      add_powers(code, terms);
      if (first + terms == terms_) keep_if_best(code, shift + fraction_);
    }
  }
}

void SearchGrid::add_powers(size_t code, size_t terms) {
  const auto filter = HWY_DYNAMIC_DISPATCH(FilterIntoThirds);
  const auto add_squares = HWY_DYNAMIC_DISPATCH(AddSquares);
  for (size_t term = 0; term < terms; ++term) {
    filter(&batch_[term * kRow], &filters_[code * kRow], twiddles_.data(), rails(thirds_.data()));
    for (size_t third = 0; third < 3; ++third) {
      inverse_(&thirds_[third * kThird], correlation_.data());
      add_squares(rails(correlation_.data()), &powers_[code * kRow + 2 * third * kThird]);
    }
  }
}

// By the ratio, because a tone lifts a whole row.
void SearchGrid::keep_if_best(size_t code, double shift) {
  const float* squares = &powers_[code * kRow];
  const double ratio = HWY_DYNAMIC_DISPATCH(PeakOverMean)(squares);
  if (!(ratio > best_ratios_[code])) return;
  best_ratios_[code] = ratio;
  best_shifts_[code] = shift;
  const float scale = 1.0f / terms_;
  for (size_t third = 0; third < 3; ++third) {
    float* row = &best_rows_[code * kDelays + third];
    for (size_t k = 0; k < kThird; ++k, squares += 2)
      row[3 * k] = (squares[0] + squares[1]) * scale;
  }
}

}  // namespace quantest
#endif
