#include <gnuradio/quantest/gnss/interference/bursts.h>

#include <algorithm>
#include <memory>

namespace quantest {

void find_bursts(const float* evidence, size_t count, float penalty, bool* is_on) {
  const std::unique_ptr<float[]> before(new float[count]), after(new float[count]);
  float forward = -penalty, backward = -penalty;
  for (size_t n = 0, m = count - 1; n < count; ++n, --m) {  // the two chains overlap in the CPU
    before[n] = forward;
    after[m] = backward;
    forward = std::min(std::max(forward + evidence[n], -penalty), penalty);
    backward = std::min(std::max(backward + evidence[m], -penalty), penalty);
  }
  for (size_t n = 0; n < count; ++n) is_on[n] = before[n] + evidence[n] + after[n] > 0;
}

bool has_burst(const float* evidence, size_t count, float penalty) {
  float sum = 0;
  for (size_t n = 0; n < count; ++n) {
    sum = std::max(sum + evidence[n], 0.0f);
    if (sum > 2 * penalty) return true;
  }
  return false;
}

}  // namespace quantest
