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

inline size_t PackedLength(const ArraySamples& samples) {
  return samples.count + kMaxLanes;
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
    if (samples.packed) {
      cells_ = &samples.packed->cells[(antenna * rails_ + rail) * PackedLength(samples) + first];
      fits_vector_ = samples.packed->bits_in_use < hn::Lanes(D());
    } else {
      values_ = samples.values + (antenna * samples.count + first) * rails_ + rail;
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

  // The same on this rail and another, as visit(i, this one's vector, the other's).
  template <class Visit>
  HWY_INLINE void ExpectWithoutSignal(const Rail& other, Visit visit) const {
    WithRow(2, [&, count = count_, own = cells_, others = other.cells_](auto entries) HWY_ATTR {
      for (size_t i = 0; i < count; i += hn::Lanes(D()))
        visit(i, entries(own + i), entries(others + i));
    });
  }

 private:
  // Calls `use` with the quickest function from a vector of cells to their entries in this row.
  template <class Use>
  HWY_INLINE void WithRow(size_t row, Use use) const {
    const D d;
    const float* table = table_ + row * table_size_;
    const Vec head = hn::LoadU(d, table);
    const auto load = [](const uint16_t* cells) HWY_ATTR {
      return hn::PromoteTo(hn::RebindToSigned<D>(), hn::LoadU(hn::Rebind<uint16_t, D>(), cells));
    };
    if (fits_vector_) {
      use([=](const uint16_t* cells)
              HWY_ATTR { return hn::TableLookupLanes(head, hn::IndicesFromVec(d, load(cells))); });
    } else {
      use([=](const uint16_t* cells) HWY_ATTR { return hn::GatherIndex(d, table, load(cells)); });
    }
  }

  void LookUp(size_t row, float* HWY_RESTRICT to) const {
    WithRow(row, [=, count = count_, cells = cells_](auto entries) HWY_ATTR {
      for (size_t i = 0; i < count; i += hn::Lanes(D())) hn::Store(entries(cells + i), D(), to + i);
    });
  }

  const float* table_;
  size_t table_size_, rail_, rails_, count_;
  const uint16_t* cells_ = nullptr;
  const float* values_ = nullptr;
  bool fits_vector_ = false;  // the part of the table that is in use
};

}  // namespace
}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#endif
