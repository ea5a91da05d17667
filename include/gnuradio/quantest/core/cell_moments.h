#pragma once

#include <cstddef>

namespace quantest {

// Log probability, mean and variance of a standard normal on each cell [lower[i], upper[i]).
// A null `upper` stands for infinity throughout: the one-bit case.
// Returns false, with the outputs undefined, unless lower[i] < upper[i] for every i.
bool cell_moments(const float* lower, const float* upper, size_t count, float* log_prob,
                  float* mean, float* variance);
bool cell_moments(const double* lower, const double* upper, size_t count, double* log_prob,
                  double* mean, double* variance);

// The mean alone, which is all that the paper's E-step needs.
bool cell_mean(const float* lower, const float* upper, size_t count, float* mean);
bool cell_mean(const double* lower, const double* upper, size_t count, double* mean);

}  // namespace quantest
