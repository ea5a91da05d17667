#pragma once

#include <cstdint>

namespace quantest {

// Why a channel estimate is not trusted. estimators/channel/reasons.py puts each into words.
enum Cause : uint32_t {
  kUndetected = 1 << 0,
  kStuck = 1 << 1,
  kDrift = 1 << 2,
  kAmbiguous = 1 << 3,
  kImage = 1 << 4,
  kDc = 1 << 5,
  kTone = 1 << 6,
  kNoise = 1 << 7,
  kPrior = 1 << 8,
  kSaturated = 1 << 9,
  kUnconverged = 1 << 10,
};

}  // namespace quantest
