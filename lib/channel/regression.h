// Products with the regressors x_u of a design. Arrays over u are padded to design.stride().
#pragma once

#include <gnuradio/quantest/channel/channel.h>

namespace quantest {

// predicted[u] = x_u . coefficients
void predict(const PilotDesign& design, const double* coefficients, double* predicted);

// variance[u] = x_u' C x_u, for a symmetric C whose rows lie `pitch` apart.
void predict_variance(const PilotDesign& design, const double* covariance, size_t pitch,
                      double* variance);

// Adds the sum of weight[u] x_u x_u' to `matrix`, and that of pull[u] x_u to `vector`.
void accumulate(const PilotDesign& design, const double* weight, const double* pull, double* matrix,
                size_t pitch, double* vector);

}  // namespace quantest
