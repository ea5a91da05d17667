// The radio between the channel and the ADC, linearised for the solvers.
//
// With u = (h . p) exp(2 pi j f t) and t counted from the middle of the frame, the ADC sees
// u + g conj(u) + d. That is linear in h and d, but not in the image g or the offset f.
#pragma once

#include <gnuradio/quantest/channel/channel.h>

namespace quantest {

class RadioModel {
 public:
  RadioModel(const PilotDesign& design, const RadioOptions& options);

  void set_frequency(double cycles_per_sample);

  // Writes the noiseless observations for one antenna's parameters, and returns their derivatives
  // in those parameters. Both the result and `frequency_slope` last until the next call.
  Regressors linearize(const double* parameters, double* predicted);
  // The pilots' own regressors, turned by the offset.
  Regressors turned_pilots();
  const double* frequency_slope() const { return frequency_slope_.data(); }

 private:
  void turn_columns(const double* a, const double* b);

  const PilotDesign& design_;
  const RadioOptions options_;
  bool turned_ = true;  // the frequency has changed since the columns were written
  Aligned<double> columns_, frequency_slope_, cos_, sin_, radians_, in_phase_, quadrature_;
  Aligned<double> direct_, crossed_;
  std::vector<double> times_j_;
};

// The real coefficients of j h, for those of h.
inline void times_j(const double* coefficients, size_t dims, double* result) {
  for (size_t k = 0; k < dims; k += 2) {
    result[k] = -coefficients[k + 1];
    result[k + 1] = coefficients[k];
  }
}

}  // namespace quantest
