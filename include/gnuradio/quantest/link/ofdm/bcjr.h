// Soft decoding of the rate-1/2, 64-state convolutional code with the generators 133 and 171.
#pragma once

#include <cstddef>
#include <cstdint>

namespace quantest::ofdm {

// Puncturing and interleaving: of each `period` coded bits, those at `order` are sent.
struct Interleaver {
  const int64_t* order;
  size_t sent, period;
};

// The forward-backward algorithm of Bahl, Cocke, Jelinek and Raviv (1974), on probabilities.
//
// `llr` holds the log-likelihood ratios of the bits as sent, positive for a 1. `input_llr` is what
// is known of each of the `steps` input bits beforehand. The encoder starts in state zero. Writes
// each input bit's posterior ratio to `decoded`, and to `extrinsic` what everything else says about
// each bit that was sent.
void decode_convolutional(const float* llr, const Interleaver& interleaver, const float* input_llr,
                          size_t steps, float* decoded, float* extrinsic);

}  // namespace quantest::ofdm
