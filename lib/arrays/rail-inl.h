// The E-step on one rail of an antenna. Included once per SIMD target.
#if defined(QUANTEST_RAIL_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef QUANTEST_RAIL_INL_H_
#undef QUANTEST_RAIL_INL_H_
#else
#define QUANTEST_RAIL_INL_H_
#endif

#include <gnuradio/quantest/arrays/array_correlator.h>

#include "core/cell_moments-inl.h"
#include "core/phasor-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {
namespace {

// Copies one rail out of interleaved samples, and pads it to whole vectors.
HWY_INLINE void Unpack(const float* HWY_RESTRICT from, size_t rails, size_t count,
                       float* HWY_RESTRICT to) {
  const D d;
  hn::Store(hn::Zero(d), d, to + (count - 1) / hn::Lanes(d) * hn::Lanes(d));
  if (rails == 1) {
    std::copy_n(from, count, to);
  } else {
    for (size_t i = 0; i < count; ++i) to[i] = from[2 * i];
  }
}

// The E-step on a chunk of one antenna's rail. Each method leaves in `x` the mean of the noise
// behind each sample.
class Rail {
 public:
  Rail(const ArraySamples& samples, size_t antenna, size_t rail, size_t first, size_t count)
      : table_(samples.tables + antenna * 3 * samples.table_size),
        table_size_(samples.table_size),
        rail_(rail),
        rails_(samples.rails),
        count_(count) {
    const size_t at = (antenna * samples.stride + first) * rails_;
    if (samples.cells) {
      cells_ = samples.cells + at;
    } else {
      values_ = samples.values + at + rail;
    }
  }

  // `x` holds the signal on entry.
  void Subtract(float scale, float* x) const {
    const D d;
    HWY_ALIGN float values[kChunk];
    Unpack(values_, rails_, count_, values);
    const auto offset = hn::Set(d, table_[rail_]), unit = hn::Set(d, table_[2] * scale);
    for (size_t i = 0; i < count_; i += hn::Lanes(d)) {
      const auto value = hn::Sub(hn::Load(d, values + i), offset);
      hn::Store(hn::MulSub(value, unit, hn::Load(d, x + i)), d, x + i);
    }
  }

  // `x` holds the signal on entry. With kVariance, `weight` receives each sample's curvature.
  template <Want kWant>
  void Expect(float scale, float* x, float* weight) const {
    const D d;
    HWY_ALIGN float lower[kChunk], upper[kChunk];
    LookUp(0, lower);
    LookUp(1, upper);
    const auto unit = hn::Set(d, scale);
    for (size_t i = 0; i < count_; i += hn::Lanes(d)) {
      const auto signal = hn::Load(d, x + i);
      auto mean = hn::Zero(d), variance = mean, unused = mean;
      CellMoments<kWant>(d, hn::MulSub(hn::Load(d, lower + i), unit, signal),
                         hn::MulSub(hn::Load(d, upper + i), unit, signal), mean, variance, unused);
      hn::Store(mean, d, x + i);
      if constexpr (kWant == Want::kVariance) {
        hn::Store(hn::Sub(hn::Set(d, 1), variance), d, weight + i);
      }
    }
  }

  void ExpectWithoutSignal(float* x) const { LookUp(2, x); }

  // The same on both rails of complex samples, as visit(i, a vector of I, one of Q).
  template <class Visit>
  HWY_INLINE void ExpectBothWithoutSignal(Visit visit) const {
    WithRow(2, [&](auto entries) HWY_ATTR {
      ForEachVector<2>([&](size_t i, Words words) HWY_ATTR {
        visit(i, entries(words), entries(hn::ShiftRight<16>(words)));
      });
    });
  }

 private:
  // A lane holds a sample. On a little-endian CPU, I's cell is its low half and Q's its high half.
  using DW = hn::RebindToUnsigned<D>;
  using Words = hn::Vec<DW>;

  template <size_t kRails, class Visit>
  HWY_INLINE void ForEachVector(Visit visit) const {
    const auto load = [](const uint16_t* cells, size_t count) HWY_ATTR {
      if constexpr (kRails == 1) {
        return hn::PromoteTo(DW(), LoadUpTo(hn::Rebind<uint16_t, D>(), cells, count));
      } else {
        return LoadUpTo(DW(), reinterpret_cast<const uint32_t*>(cells), count);
      }
    };
    const uint16_t* cells = cells_;
    const size_t count = count_, lanes = hn::Lanes(D());
    size_t i = 0;
    for (; i + lanes <= count; i += lanes) visit(i, load(cells + kRails * i, lanes));
    if (i < count) visit(i, load(cells + kRails * i, count - i));
  }

  // Calls `use` with the quickest function from the words' low cells to their entries in this row.
  template <class Use>
  HWY_INLINE void WithRow(size_t row, Use use) const {
    const D d;
    const float* table = table_ + row * table_size_;
    const auto index = [mask = hn::Set(DW(), table_size_ - 1)](Words words) HWY_ATTR {
      return hn::BitCast(hn::RebindToSigned<D>(), hn::And(words, mask));
    };
    if (table_size_ == 2) {
      use([d, low = hn::Set(d, table[0]), high = hn::Set(d, table[1])](Words words) HWY_ATTR {
        return hn::IfThenElse(hn::RebindMask(d, hn::TestBit(words, hn::Set(DW(), 1))), high, low);
      });
    } else if (table_size_ <= hn::Lanes(d)) {
      use([=, all = LoadUpTo(d, table, table_size_)](Words words)
              HWY_ATTR { return hn::TableLookupLanes(all, hn::IndicesFromVec(d, index(words))); });
    } else {
      use([=](Words words) HWY_ATTR { return hn::GatherIndex(d, table, index(words)); });
    }
  }

  void LookUp(size_t row, float* HWY_RESTRICT to) const {
    WithRow(row, [&](auto entries) HWY_ATTR {
      const auto store = [=, shift = 16 * int(rail_)](size_t i, Words words) HWY_ATTR {
        hn::Store(entries(hn::ShiftRightSame(words, shift)), D(), to + i);
      };
      rails_ == 1 ? ForEachVector<1>(store) : ForEachVector<2>(store);
    });
  }

  const float* table_;
  size_t table_size_, rail_, rails_, count_;
  const uint16_t* cells_ = nullptr;
  const float* values_ = nullptr;
};

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
