// The radio between the channel and the ADC, linearised for the solvers.
//
// With u = (h . p) exp(2 pi j f t) and t counted from the middle of the frame, the ADC sees
// u + g conj(u) + d. That is linear in h and d, but not in the image g or the offset f.
//
// Arrays run over observations, I and Q in turn. If x holds a signal and y holds j times that
// signal, then a x + b y holds it times a + j b, so no loop here needs to shuffle its lanes.
#if defined(QUANTEST_RADIO_MODEL_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_RADIO_MODEL_INL_H_
#undef QUANTEST_RADIO_MODEL_INL_H_
#else
#define QUANTEST_RADIO_MODEL_INL_H_
#endif

#include <cmath>
#include <complex>

#include "channel/likelihood/regression-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

// The real coefficients of j h, for those of h.
template <typename T>
HWY_INLINE void TimesJ(const T* coefficients, size_t dims, T* result) {
  for (size_t k = 0; k + 1 < dims; k += 2) {
    result[k] = -coefficients[k + 1], result[k + 1] = coefficients[k];
  }
}

template <typename T>
class RadioModel {
 public:
  RadioModel(const PilotDesign& design, const ChannelOptions& options)
      : radio_(options.radio), size_(options.parameters()), times_j_(options.dims) {
    if (is_linear()) return;
    const size_t count = padded(design.observations());
    columns_.resize((size_ + 1) * kStride);
    cos_.assign(count, 1), sin_.assign(count, 0), radians_.resize(count);
    for (size_t i = 0; i < count; ++i) radians_[i] = M_PI * (i / 2 * 2.0 - (design.samples() - 1));
  }

  void set_frequency(double cycles_per_sample) {
    if (cycles_per_sample == frequency_) return;
    frequency_ = cycles_per_sample;
    const Padded<T> d;
    std::complex<double> turn = std::polar(1.0, 2 * M_PI * frequency_);
    std::complex<double> phasor = std::polar(1.0, frequency_ * radians_[0]);
    for (size_t i = 0; i < kPadding; i += 2, phasor *= turn) {
      cos_[i] = cos_[i + 1] = phasor.real(), sin_[i] = sin_[i + 1] = phasor.imag();
    }
    // Each round doubles the part that is known, so rounding grows only with its logarithm.
    turn = std::polar(1.0, M_PI * frequency_ * kPadding);
    for (size_t known = kPadding; known < cos_.size(); known *= 2, turn *= turn) {
      const Vector c = hn::Set(d, turn.real()), s = hn::Set(d, turn.imag());
      for (size_t i = 0; i < std::min(known, cos_.size() - known); i += hn::Lanes(d)) {
        const auto [ahead, turned] = Turn(c, s, hn::Load(d, &sin_[i]), hn::Load(d, &cos_[i]));
        hn::Store(turned, d, &cos_[known + i]), hn::Store(ahead, d, &sin_[known + i]);
      }
    }
  }

  // For a tile of the table's regressors, writes the noiseless observations and returns their
  // derivatives in the antenna's parameters and then in any offset. They last until the next call.
  Regressors<T> linearize(const RegressorTable& table, size_t first, size_t count,
                          const T* parameters, T* HWY_RESTRICT predicted) {
    Regressors<T> pilots = table.pilots<T>(first, count);
    if (is_linear()) {
      pilots.dims = size_;  // the table's next rows are the derivatives in the DC offset
      Predict(pilots, parameters, predicted);
      return pilots;
    }
    const Padded<T> d;
    const size_t dims = pilots.dims, image = size_ - 2;
    const T *rails = table.row<T>(RegressorTable::kRail) + first, *times_j = times_j_.data();
    const T *cos = &cos_[first], *sin = &sin_[first], *radians = &radians_[first];
    const bool has_image = radio_.iq_image, has_dc = radio_.dc_offset;
    T* HWY_RESTRICT columns = columns_.data();
    TimesJ(parameters, dims, times_j_.data());
    for (size_t u = 0; u < count; u += hn::Lanes(d)) {
      const auto at = [&](const T* values) HWY_ATTR { return hn::Load(d, values + u); };
      const auto put = [&](size_t k, Vector value)
                           HWY_ATTR { hn::Store(value, d, columns + k * kStride + u); };
      Vector a = at(cos), b = at(sin), x = hn::Zero(d), y = x;
      if (has_image) {  // on either rail, g conj(u) is plus or minus conj(g) u
        const Vector g0 = hn::Mul(hn::Set(d, parameters[image]), at(rails));
        const Vector g1 = hn::Mul(hn::Set(d, parameters[image + 1]), at(rails));
        std::tie(a, b) = Turn(hn::Add(g0, hn::Set(d, 1)), g1, a, b);
      }
      for (size_t k = 0; k < dims; k += 2) {
        const Vector real = at(pilots.row(k)), imaginary = at(pilots.row(k + 1));
        const auto [turned, ahead] = Turn(a, b, real, imaginary);
        put(k, turned), put(k + 1, ahead);
        x = hn::MulAdd(real, hn::Set(d, parameters[k]), x);
        y = hn::MulAdd(real, hn::Set(d, times_j[k]), y);
        x = hn::MulAdd(imaginary, hn::Set(d, parameters[k + 1]), x);
        y = hn::MulAdd(imaginary, hn::Set(d, times_j[k + 1]), y);
      }
      auto [signal, ahead] = Turn(a, b, x, y);
      put(size_, hn::Mul(ahead, at(radians)));
      if (has_image) {
        const auto [clean, clean_ahead] = Turn(at(cos), at(sin), x, y);
        put(image, hn::Mul(clean, at(rails)));
        put(image + 1, hn::Neg(hn::Mul(clean_ahead, at(rails))));
      }
      for (size_t k = dims; has_dc && k < dims + 2; ++k) {
        put(k, at(pilots.row(k)));
        signal = hn::MulAdd(at(pilots.row(k)), hn::Set(d, parameters[k]), signal);
      }
      hn::Store(signal, d, predicted + u);
    }
    return {columns, size_ + radio_.frequency(), count, kStride};
  }

 private:
  using Vector = hn::Vec<Padded<T>>;
  static constexpr size_t kStride = kTile<T> + kPadding;

  bool is_linear() const { return !radio_.frequency() && !radio_.iq_image; }

  // (a x + b y, a y - b x)
  static HWY_INLINE std::pair<Vector, Vector> Turn(Vector a, Vector b, Vector x, Vector y) {
    return {hn::MulAdd(a, x, hn::Mul(b, y)), hn::MulSub(a, y, hn::Mul(b, x))};
  }

  const RadioOptions radio_;
  const size_t size_;
  double frequency_ = 0;
  Aligned<T> columns_, cos_, sin_, radians_;
  std::vector<T> times_j_;
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
