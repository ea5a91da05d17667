// The log-likelihood of every vector of symbols. A hypothesis is numbered by its labels, with
// transmitter 0 in the highest bits, and each SIMD lane holds one.
//
// While the phase and the gains stay the same, a rail's log-likelihoods depend only on its cell. So
// they are tabulated as the cells turn up, and a vector of samples costs one sum of table rows.
#if defined(QUANTEST_LIKELIHOOD_TABLE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_LIKELIHOOD_TABLE_INL_H_
#undef QUANTEST_LIKELIHOOD_TABLE_INL_H_
#else
#define QUANTEST_LIKELIHOOD_TABLE_INL_H_
#endif

#include <gnuradio/quantest/core/aligned.h>
#include <gnuradio/quantest/link/symbol_detection.h>

#include <algorithm>
#include <vector>

#include "link/symbols/rail_likelihood-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

class LikelihoodTable {
 public:
  // `size` is the number of hypotheses, rounded up to whole vectors. Spare lanes repeat them.
  LikelihoodTable(const SymbolProblem& problem, size_t size)
      : p_(problem),
        size_(size),
        symbols_(2 * p_.transmitters * size),
        signal_(p_.rails * size),
        per_std_(signal_.size()),
        phasors_(p_.transmitters),
        indices_(p_.rails),
        rows_(p_.rails) {
    for (size_t t = 0; t < p_.transmitters; ++t) {
      const size_t shift = (p_.transmitters - 1 - t) * p_.bits_per_symbol;
      for (size_t h = 0; h < size_; ++h) {
        const auto point = p_.points[h >> shift & (p_.points.size() - 1)];
        symbols_[2 * t * size_ + h] = point.real();
        symbols_[(2 * t + 1) * size_ + h] = point.imag();
      }
    }
  }

  // Takes up the problem's next frame.
  void load() {
    const auto has_fixed_cells = [](const ObservedCells& antenna) {
      return antenna.quantizer() && !antenna.dither();
    };
    const bool repeats =
        p_.length > 1 && std::all_of(p_.cells.begin(), p_.cells.end(), has_fixed_cells);
    cells_ = repeats ? p_.most_cells() : 0;
    if (signal_.size() * cells_ > kMostTabulated || p_.carriers > 1) cells_ = 0;
    if (p_.phase) quadrature_.resize(signal_.size());
    rail_rows_.resize(signal_.size() * std::max<size_t>(cells_, 1));
    rail_epochs_.resize(p_.rails * cells_);
    for (size_t rail = 0; cells_ && rail < p_.rails; ++rail) {
      indices_[rail] = p_.antenna_of(rail).indices() + p_.index_of(rail, 0);
    }
    ++epoch_, time_ = 0;
    predict();
    choose_groups();
  }

  void log_likelihoods(size_t time, float* out) {
    if (!cells_ || !has_settings_of(time)) ++epoch_;
    time_ = time;
    if (group_size_ > 1) return sum(group_rows(), group_count_, out);
    for (size_t rail = 0; rail < p_.rails; ++rail) rows_[rail] = rail_row(rail);
    sum(rows_.data(), p_.rails, out);
  }

 private:
  static constexpr size_t kMostTabulated = size_t{1} << 23;  // floats
  static constexpr size_t kMostGrouped = size_t{1} << 16;    // floats, to stay in the cache
  static constexpr size_t kMostCombinations = 16;

  // Each hypothesis' noiseless value on each rail, that in quadrature, and its noise.
  void predict() {
    const Floats d;
    for (size_t rail = 0; rail < p_.rails; ++rail) {
      const float* row = p_.matrix + rail * 2 * p_.transmitters;
      for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
        Vector signal = hn::Zero(d), quadrature = signal,
               noise = hn::Set(d, p_.noise_variance[rail]);
        for (size_t t = 0; t < p_.transmitters; ++t) {
          const Vector i = hn::Load(d, &symbols_[2 * t * size_ + h]);
          const Vector q = hn::Load(d, &symbols_[(2 * t + 1) * size_ + h]);
          const Vector from_i = hn::Set(d, row[2 * t]), from_q = hn::Set(d, row[2 * t + 1]);
          signal = hn::MulAdd(from_i, i, hn::MulAdd(from_q, q, signal));
          quadrature = hn::NegMulAdd(from_i, q, hn::MulAdd(from_q, i, quadrature));
          noise = hn::MulAdd(hn::Set(d, p_.channel_variance[rail * p_.transmitters + t]),
                             hn::MulAdd(i, i, hn::Mul(q, q)), noise);
        }
        hn::Store(signal, d, &signal_[rail * size_ + h]);
        if (p_.phase) hn::Store(quadrature, d, &quadrature_[rail * size_ + h]);
        hn::Store(hn::Div(hn::Set(d, 1), hn::Sqrt(noise)), d, &per_std_[rail * size_ + h]);
      }
    }
  }

  // On a steady link with few cells, one row serves for each combination of several rails' cells.
  void choose_groups() {
    group_size_ = 1;
    if (!cells_ || p_.phase || p_.has_gains()) return;
    for (size_t next = cells_ * cells_; next <= kMostCombinations && 4 * next <= p_.length &&
                                        p_.rails * next * size_ <= (group_size_ + 1) * kMostGrouped;
         next *= std::max<size_t>(cells_, 2)) {
      combinations_ = next;
      ++group_size_;
    }
    group_count_ = hwy::DivCeil(p_.rails, group_size_);
    group_rows_.resize(group_count_ * combinations_ * size_);
    has_group_row_.assign(group_count_ * combinations_, false);
  }

  bool has_settings_of(size_t time) const {
    bool same = !p_.phase || p_.phase[time] == p_.phase[time_];
    for (size_t rail = 0; p_.has_gains() && rail < p_.rails; rail += p_.rails_per_sample) {
      const ObservedCells& cells = p_.antenna_of(rail);
      same &= cells.inverse_gain(p_.index_of(0, time)) == cells.inverse_gain(p_.index_of(0, time_));
    }
    return same;
  }

  const float* rail_row(size_t rail) {
    const size_t index =
        cells_ ? rail * cells_ + indices_[rail][time_ * p_.rails_per_sample] : rail;
    float* row = &rail_rows_[index * size_];
    if (!cells_ || std::exchange(rail_epochs_[index], epoch_) != epoch_) compute(rail, row);
    return row;
  }

  const float* const* group_rows() {
    const size_t rails = p_.rails, at = time_ * p_.rails_per_sample;
    for (size_t group = 0, first = 0; first < rails; ++group, first += group_size_) {
      const size_t count = std::min(group_size_, rails - first);
      size_t index = 0;
      for (size_t k = 0; k < count; ++k) index = index * cells_ + indices_[first + k][at];
      index += group * combinations_;
      rows_[group] = &group_rows_[index * size_];
      if (std::exchange(has_group_row_[index], true)) continue;
      const float* members[kMostCombinations];
      for (size_t k = 0; k < count; ++k) members[k] = rail_row(first + k);
      sum(members, count, &group_rows_[index * size_]);
    }
    return rows_.data();
  }

  HWY_NOINLINE void compute(size_t rail, float* row) {
    const Floats d;
    if (p_.phase && std::exchange(phasor_epoch_, epoch_) != epoch_) {
      for (size_t t = 0; t < p_.carriers; ++t)
        phasors_[t] = std::polar(1.0f, p_.phase_of(t)[time_]);
    }
    if (p_.carriers > 1) turn_each_transmitter(rail);
    const bool has_common_phase = p_.phase && p_.carriers == 1;
    const std::complex<float> phasor = phasors_[0];
    const auto [lower, upper] = p_.cell(rail, time_);
    const bool is_quantized = p_.is_quantized(rail);
    for (size_t h = 0, at = rail * size_; h < size_; h += hn::Lanes(d), at += hn::Lanes(d)) {
      Vector signal = hn::Load(d, &signal_[at]);
      if (has_common_phase) {
        signal = hn::MulAdd(hn::Load(d, &quadrature_[at]), hn::Set(d, phasor.imag()),
                            hn::Mul(signal, hn::Set(d, phasor.real())));
      }
      const Vector per_std = hn::Load(d, &per_std_[at]);
      hn::Store(LogLikelihood(is_quantized, lower, upper, signal, per_std), d, row + h);
    }
  }

  // Predicts a rail's noiseless values afresh, since no one rotation serves all transmitters.
  void turn_each_transmitter(size_t rail) {
    const Floats d;
    const float* row = p_.matrix + rail * 2 * p_.transmitters;
    float* signal = &signal_[rail * size_];
    for (size_t t = 0; t < p_.transmitters; ++t) {
      const float cosine = phasors_[t].real(), sine = phasors_[t].imag();
      const Vector from_i = hn::Set(d, row[2 * t] * cosine + row[2 * t + 1] * sine);
      const Vector from_q = hn::Set(d, row[2 * t + 1] * cosine - row[2 * t] * sine);
      const float *i = &symbols_[2 * t * size_], *q = i + size_;
      for (size_t h = 0; h < size_; h += hn::Lanes(d)) {
        const Vector sum =
            hn::MulAdd(from_q, hn::Load(d, q + h), t ? hn::Load(d, signal + h) : hn::Zero(d));
        hn::Store(hn::MulAdd(from_i, hn::Load(d, i + h), sum), d, signal + h);
      }
    }
  }

  template <size_t kVectors>
  static HWY_INLINE void sum_at(size_t h, const float* const* rows, size_t count, float* out) {
    const Floats d;
    Vector sums[kVectors];
    for (size_t k = 0; k < kVectors; ++k) sums[k] = hn::Load(d, rows[0] + h + k * hn::Lanes(d));
    for (size_t row = 1; row < count; ++row) {
      for (size_t k = 0; k < kVectors; ++k) {
        sums[k] = hn::Add(sums[k], hn::Load(d, rows[row] + h + k * hn::Lanes(d)));
      }
    }
    for (size_t k = 0; k < kVectors; ++k) hn::Store(sums[k], d, out + h + k * hn::Lanes(d));
  }

  void sum(const float* const* rows, size_t count, float* out) const {
    const size_t lanes = hn::Lanes(Floats()), size = size_;
    size_t h = 0;
    for (; h + 8 * lanes <= size; h += 8 * lanes) sum_at<8>(h, rows, count, out);
    for (; h < size; h += lanes) sum_at<1>(h, rows, count, out);
  }

  const SymbolProblem& p_;
  const size_t size_;
  size_t cells_ = 0;                              // zero if nothing is tabulated
  Aligned<float> symbols_;                        // (transmitter, I or Q, hypothesis)
  Aligned<float> signal_, quadrature_, per_std_;  // (rail, hypothesis)
  Aligned<float> rail_rows_;                      // (rail, cell, hypothesis)
  Aligned<float> group_rows_;                     // (group, combination, hypothesis)
  // An epoch lasts while the phase and the gains do. A row holds for the epoch in which it was
  // made.
  std::vector<size_t> rail_epochs_;
  size_t epoch_ = 1, phasor_epoch_ = 0, time_ = 0;
  std::vector<std::complex<float>> phasors_;  // (carrier)
  size_t group_size_ = 1, group_count_ = 0, combinations_ = 0;
  std::vector<uint8_t> has_group_row_;
  std::vector<const int32_t*> indices_;  // of each rail's first cell
  std::vector<const float*> rows_;       // those of the present time
};

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
