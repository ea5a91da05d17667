#include <gnuradio/quantest/captures/unpack.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>

namespace quantest {
namespace {

constexpr size_t kTileValues = 4096;  // a tile's output stays in the L1 cache between fields
constexpr size_t kByteValues = 256;

void unpack_fields(const RecordFormat& format, const uint8_t* records, size_t count,
                   float* values) {
  const size_t record_bytes = format.bytes, field_count = format.fields.size();
  const size_t mask = format.codes - 1, tile = std::max<size_t>(kTileValues / field_count, 8);
  const float* levels = format.levels;
  for (size_t first = 0; first < count; first += tile) {
    const size_t end = std::min(first + tile, count);
    for (size_t f = 0; f < field_count; ++f) {
      const auto [bytes, shift] = format.fields[f];
      const uint8_t *high = records + bytes[0], *middle = records + bytes[1];
      const uint8_t* low = records + bytes[2];
      if ((mask << shift) < kByteValues) {
        for (size_t r = first; r < end; ++r) {
          values[r * field_count + f] = levels[(low[r * record_bytes] >> shift) & mask];
        }
        continue;
      }
      for (size_t r = first; r < end; ++r) {
        const size_t at = r * record_bytes, window = high[at] << 16 | middle[at] << 8 | low[at];
        values[r * field_count + f] = levels[(window >> shift) & mask];
      }
    }
  }
}

// A record of one byte has only 256 forms: unpack each once, then copy one vector a byte.
template <size_t kFields>
void unpack_bytes(const RecordFormat& format, const uint8_t* bytes, size_t count, float* values) {
  std::array<uint8_t, kByteValues> every_byte;
  std::iota(every_byte.begin(), every_byte.end(), 0);
  std::array<float, kByteValues * kFields> table;
  unpack_fields(format, every_byte.data(), kByteValues, table.data());
  for (size_t i = 0; i < count; ++i) {
    std::memcpy(values + i * kFields, &table[bytes[i] * kFields], kFields * sizeof(float));
  }
}

}  // namespace

void unpack(const RecordFormat& format, const uint8_t* records, size_t count, float* values) {
  const size_t per_byte = format.bytes == 1 ? format.fields.size() : 0;
  if (per_byte == 2) return unpack_bytes<2>(format, records, count, values);
  if (per_byte == 4) return unpack_bytes<4>(format, records, count, values);
  if (per_byte == 8) return unpack_bytes<8>(format, records, count, values);
  unpack_fields(format, records, count, values);
}

}  // namespace quantest
