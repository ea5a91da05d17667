// Arrays run over observations, I and Q in turn. If x holds a signal and y holds j times that
// signal, then a x + b y holds it times a + j b, so no loop here needs to shuffle its lanes.
#include "channel/radio/radio_model.h"

#include <cmath>

#include "channel/solver/regression.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/radio/radio_model.cc"
#include <hwy/foreach_target.h>

#include "core/simd-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

using Doubles = hn::ScalableTag<double>;

// (x, y) becomes (a x + b y, a y - b x), times `first_scale` and `second_scale` where given.
void Turn(const double* a, const double* b, const double* x, const double* y, size_t count,
          const double* first_scale, const double* second_scale, double* first, double* second) {
  const Doubles d;
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const auto at = [&](const double* values) HWY_ATTR { return hn::LoadU(d, values + i); };
    const auto turned = hn::MulAdd(at(a), at(x), hn::Mul(at(b), at(y)));
    const auto ahead = hn::MulSub(at(a), at(y), hn::Mul(at(b), at(x)));
    hn::StoreU(first_scale ? hn::Mul(turned, at(first_scale)) : turned, d, first + i);
    hn::StoreU(second_scale ? hn::Mul(ahead, at(second_scale)) : ahead, d, second + i);
  }
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {
namespace {

HWY_EXPORT(Turn);

constexpr size_t kPhasorRun = 16;  // observations whose phasors come from the sine and cosine

}  // namespace

RadioModel::RadioModel(const PilotDesign& design, const RadioOptions& options)
    : design_(design), options_(options), times_j_(design.dims()) {
  if (!options.any()) return;
  const size_t stride = design.stride(), rails = design.rails();
  columns_.assign(design.regressors().columns,
                  design.regressors().columns + design.dims() * stride);
  for (size_t rail = 0; rail < rails * options.dc_offset; ++rail) {
    const Aligned<double>& constant = design.patterns().dc[rail];
    columns_.insert(columns_.end(), constant.begin(), constant.end());
  }
  columns_.resize(options.parameters(design) * stride);
  for (auto* values : {&frequency_slope_, &cos_, &sin_, &radians_, &in_phase_, &quadrature_,
                       &direct_, &crossed_}) {
    values->resize(stride);
  }
  for (size_t i = 0; i < stride; ++i) {
    radians_[i] = 2 * M_PI * (static_cast<double>(i / rails) - (design.samples() - 1) / 2.0);
  }
  set_frequency(0);
}

void RadioModel::set_frequency(double cycles_per_sample) {
  for (size_t i = 0; i < kPhasorRun; i += 2) {
    cos_[i] = cos_[i + 1] = std::cos(cycles_per_sample * radians_[i]);
    sin_[i] = sin_[i + 1] = std::sin(cycles_per_sample * radians_[i]);
  }
  for (size_t known = kPhasorRun; known < cos_.size(); known *= 2) {
    const double angle = M_PI * cycles_per_sample * known, c = std::cos(angle), s = std::sin(angle);
    for (size_t i = 0; i < std::min(known, cos_.size() - known); ++i) {
      cos_[known + i] = c * cos_[i] - s * sin_[i];
      sin_[known + i] = s * cos_[i] + c * sin_[i];
    }
  }
  turned_ = true;
}

Regressors RadioModel::turned_pilots() {
  Regressors pilots = design_.regressors();
  if (!options_.frequency()) return pilots;
  turn_columns(cos_.data(), sin_.data());
  pilots.columns = columns_.data();
  return pilots;
}

void RadioModel::turn_columns(const double* a, const double* b) {
  const Regressors pilots = design_.regressors();
  const size_t stride = pilots.stride;
  for (size_t k = 0; k < pilots.dims && (turned_ || options_.iq_image); k += 2) {
    const double* pilot = pilots.columns + k * stride;
    double* column = &columns_[k * stride];
    HWY_DYNAMIC_DISPATCH(Turn)(a, b, pilot, pilot + stride, stride, nullptr, nullptr, column,
                               column + stride);
  }
  turned_ = false;
}

Regressors RadioModel::linearize(const double* parameters, double* predicted) {
  const Regressors pilots = design_.regressors();
  const size_t dims = pilots.dims, stride = pilots.stride;
  const Regressors slopes{columns_.data(), options_.parameters(design_), pilots.count, stride};
  if (!options_.frequency() && !options_.iq_image) {
    predict(options_.any() ? slopes : pilots, parameters, predicted);
    return options_.any() ? slopes : pilots;
  }

  const auto turn = HWY_DYNAMIC_DISPATCH(Turn);
  const double *x = in_phase_.data(), *y = quadrature_.data();
  times_j(parameters, dims, times_j_.data());
  predict(pilots, parameters, in_phase_.data());
  predict(pilots, times_j_.data(), quadrature_.data());
  const double *a = cos_.data(), *b = sin_.data();
  if (options_.iq_image) {
    // On either rail, g conj(u) is plus or minus conj(g) u.
    const double *rail = design_.patterns().rail.data(), *g = parameters + slopes.dims - 2;
    double* image = &columns_[(slopes.dims - 2) * stride];
    turn(a, b, x, y, stride, rail, rail, image, image + stride);
    for (size_t i = 0; i < stride; ++i) {
      image[stride + i] = -image[stride + i];
      direct_[i] = a[i] + rail[i] * (g[0] * a[i] + g[1] * b[i]);
      crossed_[i] = b[i] + rail[i] * (g[0] * b[i] - g[1] * a[i]);
    }
    a = direct_.data();
    b = crossed_.data();
  }
  turn_columns(a, b);
  turn(a, b, x, y, stride, nullptr, radians_.data(), predicted, frequency_slope_.data());
  for (size_t i = 0; i < pilots.count && options_.dc_offset; ++i) {
    predicted[i] += parameters[dims + i % 2];
  }
  return slopes;
}

}  // namespace quantest
#endif
