#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace quantest {

// Where one value lies in a record. The three bytes, most significant first, make a 24-bit window,
// and the value's code is the window's low bits after a right shift.
struct BitField {
  int32_t bytes[3];
  int32_t shift;
};

struct RecordFormat {
  size_t bytes;
  std::vector<BitField> fields;
  const float* levels;
  size_t codes;  // the number of levels: a power of two up to 65,536
};

// Writes levels[code] for each field of each record, in that order.
void unpack(const RecordFormat& format, const uint8_t* records, size_t count, float* values);

// Exchanges I and Q in so many pairs. Real is float or double.
template <typename Real>
void swap_rails(Real* rails, size_t pairs) {
  for (size_t n = 0; n < pairs; ++n) std::swap(rails[2 * n], rails[2 * n + 1]);
}

}  // namespace quantest
