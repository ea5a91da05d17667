#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

namespace quantest {

// Where one value lies in a record. The three bytes, most significant first, make a 24-bit window,
// and the value's code is the window's low bits after a right shift.
struct BitField {
  int32_t bytes[3];
  int32_t shift;
};

// Writes levels[code] for each field of each record, in that order. There are `codes` levels, a
// power of two up to 65,536.
void unpack(const uint8_t* records, size_t record_count, size_t record_bytes,
            const BitField* fields, size_t field_count, const float* levels, size_t codes,
            float* values);

// Exchanges I and Q in so many pairs. Real is float or double.
template <typename Real>
void swap_rails(Real* rails, size_t pairs) {
  for (size_t n = 0; n < pairs; ++n) std::swap(rails[2 * n], rails[2 * n + 1]);
}

}  // namespace quantest
