// A pass over weak signals at baseband, which halves the products. Included once per SIMD target.
//
// The first replica's carrier is wiped off the samples, and leaves a real waveform's shapes real.
// Any other replica's carrier differs by a phase that is nearly constant over a chunk. Since the
// E-step is linear here, the signal is taken out of the sums, and not out of each sample.
#if defined(QUANTEST_BASEBAND_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_BASEBAND_INL_H_
#undef QUANTEST_BASEBAND_INL_H_
#else
#define QUANTEST_BASEBAND_INL_H_
#endif

#include <array>

#include "arrays/rail-inl.h"
#include "arrays/replica-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

// The RMS phase within a chunk that may be left out. It costs 0.25% of a path's power.
constexpr double kMostChunkRadians = 0.05;

inline bool SuitsBaseband(const Waveform& waveform, const ArraySamples& samples,
                          const ArraySignal& signal) {
  const double radians_per_hz = 2 * M_PI * kChunk / waveform.sample_rate / std::sqrt(12);
  const auto is_near = [&](const PathReplica& replica) {
    const double apart_hz = replica.doppler_hz - signal.replicas[0].doppler_hz;
    return std::abs(apart_hz) * radians_per_hz < kMostChunkRadians;
  };
  return samples.rails == 2 && !waveform.is_complex() && !signal.replicas.empty() &&
         std::all_of(signal.replicas.begin(), signal.replicas.end(), is_near);
}

// The products of four rows with three columns fill the registers of AVX2.
constexpr size_t kTileRows = 4, kTileColumns = 3;
using Tile = std::array<std::array<float, kTileColumns>, kTileRows>;

inline Tile MultiplyTile(const RealRail* rows, const RealRail* columns, size_t count) {
  const D d;
  Vec sums[kTileRows][kTileColumns];
  for (auto& row : sums) std::fill_n(row, kTileColumns, hn::Zero(d));
  for (size_t i = 0; i < count; i += hn::Lanes(d)) {
    const Vec a = hn::Load(d, columns[0].values + i), b = hn::Load(d, columns[1].values + i);
    const Vec c = hn::Load(d, columns[2].values + i);
    HWY_UNROLL(4)
    for (size_t r = 0; r < kTileRows; ++r) {
      const Vec x = hn::Load(d, rows[r].values + i);
      sums[r][0] = hn::MulAdd(x, a, sums[r][0]), sums[r][1] = hn::MulAdd(x, b, sums[r][1]);
      sums[r][2] = hn::MulAdd(x, c, sums[r][2]);
    }
  }
  Tile tile;
  HWY_UNROLL(4)
  for (size_t r = 0; r < kTileRows; ++r)
    tile[r] = {Total(d, sums[r][0]), Total(d, sums[r][1]), Total(d, sums[r][2])};
  return tile;
}

class BasebandPass {
 public:
  // `gram` is as for SpreadGram, and is empty unless the pass is for a fit.
  BasebandPass(const ArraySamples& samples, const ArraySignal& signal,
               const std::vector<ReplicaGenerator>& generators, std::vector<Complex>& gram,
               std::vector<RealRail>& envelopes)
      : samples_(samples),
        signal_(signal),
        generators_(generators),
        gram_(gram),
        each_(gram.empty() ? 1 : kShapes),
        width_(each_ * generators.size()),
        phasors_(width_),
        products_(width_ * width_) {
    envelopes.resize(std::max(envelopes.size(), width_ + kTileRows));  // tiles may overhang
    shapes_ = envelopes.data();
  }

  // Adds a chunk to its segment's scores, (antenna, shape).
  void Add(size_t first, size_t count, double sign, Complex* scores) {
    const double middle = first + (count - 1) / 2.0;
    for (size_t l = 0; l < generators_.size(); ++l) {
      generators_[l].FillEnvelopes(first, count, each_ > 1, shapes_ + each_ * l);
      const double cycles = generators_[l].CyclesAt(middle) - generators_[0].CyclesAt(middle);
      std::fill_n(&phasors_[each_ * l], each_, cycles ? Phasor(cycles) : 1);
    }
    generators_[0].FillCarrier(first, count, carrier_);
    for (size_t m = 0; m < samples_.antennas; m += kTileRows / 2) AddPair(m, first, count, scores);

    const size_t in_signal = each_ * signal_.amplitudes.size() / samples_.antennas;
    MultiplyShapes(gram_.empty() ? in_signal : width_, count);
    for (size_t k = 0; k < gram_.size(); ++k) gram_[k] += products_[k];
    for (size_t j = 0; j < in_signal; j += each_) {
      for (size_t m = 0; m < samples_.antennas; ++m) {
        const Complex amplitude =
            sign * samples_.information[m] * signal_.amplitudes[j / each_ * samples_.antennas + m];
        for (size_t i = 0; i < width_ && amplitude != 0.0; ++i)
          scores[m * width_ + i] -= amplitude * products_[j * width_ + i];
      }
    }
  }

 private:
  // For antenna m and the next, if there is one.
  void AddPair(size_t m, size_t first, size_t count, Complex* scores) {
    const size_t antennas = std::min(kTileRows / 2, samples_.antennas - m);
    for (size_t a = 0; a < antennas; ++a) WipeCarrier(m + a, first, count, &wiped_[2 * a]);
    for (size_t j = 0; j < width_; j += kTileColumns) {
      const Tile tile = MultiplyTile(wiped_, shapes_ + j, count);
      for (size_t a = 0; a < antennas; ++a) {
        for (size_t c = 0; c < std::min(kTileColumns, width_ - j); ++c) {
          scores[(m + a) * width_ + j + c] +=
              Complex(tile[2 * a][c], tile[2 * a + 1][c]) * std::conj(phasors_[j + c]);
        }
      }
    }
  }

  void WipeCarrier(size_t m, size_t first, size_t count, RealRail* to) const {
    const D d;
    Rail(samples_, m, 0, first, count)
        .ExpectBothWithoutSignal([&](size_t i, Vec x, Vec y) HWY_ATTR {
          const Vec cos = hn::Load(d, carrier_.re + i), sin = hn::Load(d, carrier_.im + i);
          hn::Store(hn::MulAdd(y, sin, hn::Mul(x, cos)), d, to[0].values + i);
          hn::Store(hn::NegMulAdd(x, sin, hn::Mul(y, cos)), d, to[1].values + i);
        });
  }

  // Sets the first rows of the shapes' Gram matrix.
  void MultiplyShapes(size_t rows, size_t count) {
    for (size_t j = 0; j < rows; j += kTileColumns) {
      for (size_t i = j; i < width_; i += kTileRows) {
        const Tile tile = MultiplyTile(shapes_ + i, shapes_ + j, count);
        for (size_t r = 0; r < std::min(kTileRows, width_ - i); ++r) {
          for (size_t c = 0; c < std::min(kTileColumns, width_ - j); ++c) {
            const Complex product =
                double(tile[r][c]) * phasors_[j + c] * std::conj(phasors_[i + r]);
            products_[(j + c) * width_ + i + r] = product;
            products_[(i + r) * width_ + j + c] = std::conj(product);
          }
        }
      }
    }
  }

  const ArraySamples& samples_;
  const ArraySignal& signal_;
  const std::vector<ReplicaGenerator>& generators_;
  std::vector<Complex>& gram_;
  const size_t each_, width_;
  std::vector<Complex> phasors_, products_;  // of the chunk at hand
  RealRail* shapes_;
  RealRail wiped_[kTileRows] = {};
  Rails carrier_;
};

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
