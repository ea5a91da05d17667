// The samples' side of a channel problem: everything that runs over observations.
//
// It hands the solvers a Gaussian approximation in each antenna's parameters, and the fault tests
// the residuals. A new noise model is another implementation of this interface.
#pragma once

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/core/observed_cells.h>

#include "channel/likelihood/pilot_design.h"
#include "channel/likelihood/residuals.h"

namespace quantest {

// The point at which an antenna's likelihood is expanded.
struct Point {
  const double* mean;                // of its parameters
  const double *covariance, *prior;  // of the same, in rows that lie `pitch` apart; a precision
  size_t pitch;
  double frequency, rail_noise;
};

// How a pass treats the uncertainty of the parameters.
struct Pass {
  enum Kind {
    kPlugIn,           // not at all: it expands the log-likelihood itself
    kUniformVariance,  // expectation propagation with one variance for all predictions
    kFirstSweep,       // expectation propagation, from flat sites
    kSweep,            // or from the last sweep's
  } kind;
  bool fits_noise;
  double variance = 0;  // for kUniformVariance
  double step = 1;      // the damping of a sweep
};

// The score, and the information in rows of `order`. They run over an antenna's parameters, then
// the frequency offset, then the logarithm of the noise.
struct Expansion {
  explicit Expansion(size_t parameters)
      : order(parameters + 2), score(order), information(order * order) {}

  size_t order;
  std::vector<double> score, information;
};

// Sums over an antenna's observations, as a linear receiver reads them.
struct MidpointSums {
  double dc[2] = {0, 0};  // the mean of each rail, if a DC offset is fitted; it is then taken out
  double energy = 0;
  double inner = 0, squared_widths = 0;  // over those in cells of finite width
  double reach = 0;                      // of the finite edges of the others
};

class Likelihood {
 public:
  virtual ~Likelihood() = default;

  virtual MidpointSums load(size_t antenna, const ObservedCells& cells) = 0;
  virtual void add_to_search(size_t antenna, FrequencyOffsetSearch& search) = 0;
  // Writes the sum of the midpoints times the pilots' regressors, rotated by this offset.
  virtual void correlate(size_t antenna, double frequency, double* correlation) = 0;

  virtual void expand(size_t antenna, const Point& point, const Pass& pass, Expansion& result) = 0;

  // The residuals at a point near the last expansion's.
  virtual void summarize(size_t antenna, const Point& point, Residuals& result) = 0;
  // Whether the pilots repeat often, and all the observations of each fell in one cell.
  virtual bool is_unanimous(size_t antenna) const = 0;
};

enum class Precision { kSingle, kDouble };

// White Gaussian noise ahead of the ADC.
std::unique_ptr<Likelihood> make_white_noise_likelihood(const PilotDesign& design,
                                                        const ChannelOptions& options,
                                                        size_t antennas, Precision precision);

// Adds the sum of weight[u] x_u x_u' to a square matrix.
void add_weighted_gram(const Regressors<double>& x, const double* weight, double* matrix);
// The largest x_u' C x_u.
double max_quadratic_form(const Regressors<double>& x, const double* matrix);

}  // namespace quantest
