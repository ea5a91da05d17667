// Products with the regressors x_u of a design. Arrays over u are padded to design.stride.
#pragma once

#include <gnuradio/quantest/channel/pilot_design.h>

namespace quantest {

// predicted[u] = x_u . coefficients
void predict(const Regressors& design, const double* coefficients, double* predicted);

// variance[u] = x_u' C x_u, for a symmetric C whose rows lie `pitch` apart.
void predict_variance(const Regressors& design, const double* covariance, size_t pitch,
                      double* variance);

// Adds the sum of values[u] x_u to `vector`.
void project(const Regressors& design, const double* values, double* vector);

// Adds the sum of weight[u] x_u x_u' to `matrix`, and that of slope[u] x_u to `vector`.
void accumulate(const Regressors& design, const double* weight, const double* slope, double* matrix,
                size_t pitch, double* vector);

// The sum of a[u] b[u] c[u], where a null `c` stands for ones. The product must be zero in the
// padding. `a_times_b`, if given, receives a[u] b[u].
double sum_of_products(size_t count, const double* a, const double* b, const double* c = nullptr,
                       double* a_times_b = nullptr);

}  // namespace quantest
