// Where a stream is in the rarer of two states.
#pragma once

#include <cstddef>

namespace quantest {

// The most likely states, given each sample's log-likelihood ratio of "on" against "off" and the
// `penalty` for a change of state: the max-log forward-backward algorithm on two states.
void find_bursts(const float* evidence, size_t count, float penalty, bool* is_on);
// Whether any of those states is "on": Page's CUSUM, which can stop at the first.
bool has_burst(const float* evidence, size_t count, float penalty);

}  // namespace quantest
