// The likelihood for white Gaussian noise. Each pass takes the regressors a tile at a time through
// the radio, the E-step and the sums.
#include "channel/likelihood/likelihood.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "channel/likelihood/white_noise.cc"
#include <hwy/foreach_target.h>

#include "channel/likelihood/radio_model-inl.h"
#include "channel/likelihood/residuals-inl.h"

HWY_BEFORE_NAMESPACE();
namespace quantest {
namespace HWY_NAMESPACE {

template <typename T>
class WhiteNoise final : public Likelihood {
 public:
  WhiteNoise(const PilotDesign& design, const ChannelOptions& options, size_t antennas)
      : design_(design),
        options_(options),
        size_(options.parameters()),
        radio_(design, options),
        summary_(design, options),
        antennas_(antennas),
        parameters_(size_),
        step_(size_ + 1) {}

  MidpointSums load(size_t a, const ObservedCells& cells) override {
    Sites<T>& sites = antennas_[a].sites;
    if (!sites.count(design_, cells)) sites.list(design_, cells);
    antennas_[a].terms.reset(sites, cells.quantizer());
    antennas_[a].are_signs = cells.are_signs();
    MidpointSums sums;
    if (cells.has_one_threshold()) {  // its midpoints have no scale, so they are signs
      for (size_t s = 0; s < sites.size(); ++s)
        sites.midpoint[s] = sites.upper[s] < HUGE_VALF ? -1 : 1;
    }
    if (options_.radio.dc_offset) remove_dc(sites, sums.dc);
    add_up_midpoints(sites, antennas_[a].terms.slope, sums);
    return sums;
  }

  void add_to_search(size_t a, FrequencyOffsetSearch& search) override {
    search.add_antenna(antennas_[a].sites.midpoint.data());
  }

  void correlate(size_t a, double frequency, double* correlation) override {
    const Antenna& antenna = antennas_[a];
    std::fill_n(correlation, design_.dims(), 0);
    std::fill(parameters_.begin(), parameters_.end(), 0);
    for_tiles(antenna.sites, frequency, [&](size_t first, Regressors<T> x) HWY_ATTR {
      x.dims = design_.dims();
      Project(x, antenna.sites.by_regressor(antenna.terms.slope, first, x.count, slopes_),
              correlation);
    });
  }

  void expand(size_t a, const Point& point, const Pass& pass, Expansion& result) override {
    const Sites<T>& sites = antennas_[a].sites;
    SiteTerms<T>& terms = antennas_[a].terms;
    Expanded& last = antennas_[a].last;
    last.mean.assign(point.mean, point.mean + size_);
    last.frequency = point.frequency, last.rail_noise = point.rail_noise;
    last.noise = {}, last.has_noise = pass.fits_noise;
    std::copy_n(point.mean, size_, parameters_.begin());
    std::fill(result.score.begin(), result.score.end(), 0);
    std::fill(result.information.begin(), result.information.end(), 0);
    double* noise_row = &result.information[(size_ + 1) * result.order];

    const bool propagates = pass.kind >= Pass::kFirstSweep;
    // A linearised fault can take up all of one site's variance, and its cavity is then improper.
    const double least_rest = options_.radio.any() ? 0.1 : 1e-12;
    if (propagates) terms.begin_sweep(design_, point.rail_noise, pass.kind == Pass::kFirstSweep);
    for_tiles(sites, point.frequency, [&](size_t first, const Regressors<T> x) HWY_ATTR {
      const Regressors<T> own{x.columns, size_, x.count, x.stride};
      for (size_t u = 0; propagates && u < x.count; u += hn::Lanes(d)) {
        hn::Store(QuadraticForm(own, u, point.covariance, point.pitch), d, variances_ + u);
      }
      sites.for_layers(first, x.count, [&](size_t s, size_t count) HWY_ATTR {
        if (propagates) {
          terms.propagate(s, count, predicted_, variances_, point.rail_noise, pass.step,
                          least_rest);
        } else {
          terms.expand(s, count, predicted_, point.rail_noise, pass.variance);
        }
        if (pass.fits_noise) terms.differentiate_in_noise(s, count, point.rail_noise, last.noise);
      });
      Accumulate(x, sites.by_regressor(terms.weight, first, x.count, weights_),
                 sites.by_regressor(terms.slope, first, x.count, slopes_),
                 {result.information.data(), result.order, result.score.data()});
      if (pass.fits_noise)
        Project(x, sites.by_regressor(terms.cross, first, x.count, slopes_), noise_row);
    });
    result.score.back() = last.noise.slope, result.information.back() = last.noise.information;
  }

  void summarize(size_t a, const Point& point, Residuals& result) override {
    const Sites<T>& sites = antennas_[a].sites;
    SiteTerms<T>& terms = antennas_[a].terms;
    const Expanded& last = antennas_[a].last;
    std::copy_n(point.mean, size_, parameters_.begin());
    for (size_t k = 0; k < size_; ++k) step_[k] = point.mean[k] - last.mean[k];
    step_[size_] = point.frequency - last.frequency;
    const double noise_step = last.has_noise ? std::log(point.rail_noise / last.rail_noise) : 0;

    summary_.begin(sites, point, noise_step, result);
    result.noise = last.noise;
    double* noise_row = &result.mixed_information[Residuals::kNoise * size_];
    for_tiles(sites, point.frequency, [&](size_t first, Regressors<T> x) HWY_ATTR {
      Predict(x, step_.data(), variances_);
      x.dims = size_;
      if (!antennas_[a].are_signs) {
        sites.for_layers(first, x.count, [&](size_t s, size_t count) HWY_ATTR {
          if (!last.has_noise)
            terms.differentiate_in_noise(s, count, last.rail_noise, result.noise);
        });
        Project(x, sites.by_regressor(terms.cross, first, x.count, slopes_), noise_row);
      }
      summary_.add_tile(sites, terms, first, x, predicted_, variances_, result);
    });
    // A sweep's slope has the parameters integrated out, so it does not follow them.
    for (size_t k = 0; k < size_ && !terms.are_propagated(); ++k)
      result.noise.slope -= noise_row[k] * step_[k];
    summary_.finish(sites, result);
  }

  bool is_unanimous(size_t a) const override {
    constexpr size_t kManyRepeats = 4;
    const Sites<T>& sites = antennas_[a].sites;
    const size_t occupied =
        sites.size() - std::count(&sites.counts[0], &sites.counts[0] + sites.size(), 0);
    return occupied == sites.table->count && occupied * kManyRepeats <= design_.observations();
  }

 private:
  using Vector = hn::Vec<Padded<T>>;
  static constexpr Padded<T> d{};

  struct Expanded {
    std::vector<double> mean;
    double frequency, rail_noise;
    bool has_noise;
    Score<> noise;
  };
  struct Antenna {
    Sites<T> sites;
    SiteTerms<T> terms;
    Expanded last;
    bool are_signs;
  };

  // Calls visit(first regressor, derivatives) for each tile, with `predicted_` at `parameters_`.
  template <class Visit>
  HWY_INLINE void for_tiles(const Sites<T>& sites, double frequency, Visit visit) {
    radio_.set_frequency(frequency);
    for (size_t first = 0, end = sites.lengths[0]; first < end; first += kTile<T>) {
      const size_t count = std::min(kTile<T>, end - first);
      visit(first, radio_.linearize(*sites.table, first, count, parameters_.data(), predicted_));
    }
  }

  void remove_dc(Sites<T>& sites, double* dc) const {
    const Regressors<T> rails{sites.table->template row<T>(RegressorTable::kDcI), design_.rails(),
                              sites.lengths[0], sites.table->stride};
    Project(rails, sites.midpoint.data(), dc);
    for (size_t rail = 0; rail < rails.dims; ++rail) {
      const T mean = dc[rail] /= design_.samples(), *pattern = rails.row(rail);
      for (size_t s = 0; s < rails.count; ++s) sites.midpoint[s] -= mean * pattern[s];
    }
  }

  // Also leaves each site's sum of midpoints in `site_sums`, for `correlate`.
  static void add_up_midpoints(const Sites<T>& sites, Aligned<T>& site_sums, MidpointSums& sums) {
    Vector energy = hn::Zero(d), inner = energy, squared_widths = energy, reach = energy;
    sites.for_layers(0, sites.lengths[0], [&](size_t first, size_t length) HWY_ATTR {
      for (size_t s = first; s < first + length; s += hn::Lanes(d)) {
        const Vector count = hn::Load(d, &sites.counts[s]),
                     midpoint = hn::Load(d, &sites.midpoint[s]);
        const Vector lower = hn::Load(d, &sites.lower[s]), upper = hn::Load(d, &sites.upper[s]);
        const auto is_inner = hn::Lt(hn::Sub(upper, lower), hn::Set(d, HUGE_VALF));
        const Vector width = hn::IfThenElseZero(is_inner, hn::Sub(upper, lower));
        const Vector edge = hn::IfThenZeroElse(is_inner, hn::Abs(hn::Max(lower, hn::Neg(upper))));
        hn::Store(hn::Mul(count, midpoint), d, &site_sums[s]);
        energy = hn::MulAdd(hn::Mul(count, midpoint), midpoint, energy);
        inner = hn::Add(inner, hn::IfThenElseZero(is_inner, count));
        squared_widths = hn::MulAdd(hn::Mul(count, width), width, squared_widths);
        reach = hn::MulAdd(count, edge, reach);
      }
    });
    sums.energy = Total(d, energy), sums.inner = Total(d, inner);
    sums.squared_widths = Total(d, squared_widths), sums.reach = Total(d, reach);
  }

  const PilotDesign& design_;
  const ChannelOptions& options_;
  const size_t size_;
  RadioModel<T> radio_;
  ResidualSummary<T> summary_;
  std::vector<Antenna> antennas_;
  std::vector<T> parameters_, step_;
  alignas(64) T predicted_[kTile<T>], variances_[kTile<T>], weights_[kTile<T>], slopes_[kTile<T>];
};

Likelihood* NewWhiteNoise(const PilotDesign& design, const ChannelOptions& options, size_t antennas,
                          Precision precision) {
  if (precision == Precision::kSingle) return new WhiteNoise<float>(design, options, antennas);
  return new WhiteNoise<double>(design, options, antennas);
}

void AddWeightedGram(const Regressors<double>& x, const double* weight, double* matrix) {
  std::vector<double> unused(x.dims);
  for (size_t first = 0; first < x.count; first += kTile<double>) {
    const size_t count = std::min(kTile<double>, x.count - first);
    Accumulate(Regressors<double>{x.columns + first, x.dims, count, x.stride}, weight + first,
               weight + first, {matrix, x.dims, unused.data()});
  }
}

double MaxLeverage(const Regressors<double>& x, const double* matrix) {
  return MaxQuadraticForm(x, matrix, x.dims);
}

}  // namespace HWY_NAMESPACE
}  // namespace quantest
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace quantest {

HWY_EXPORT(NewWhiteNoise);
HWY_EXPORT(AddWeightedGram);
HWY_EXPORT(MaxLeverage);

std::unique_ptr<Likelihood> make_white_noise_likelihood(const PilotDesign& design,
                                                        const ChannelOptions& options,
                                                        size_t antennas, Precision precision) {
  return std::unique_ptr<Likelihood>(
      HWY_DYNAMIC_DISPATCH(NewWhiteNoise)(design, options, antennas, precision));
}

void add_weighted_gram(const Regressors<double>& x, const double* weight, double* matrix) {
  HWY_DYNAMIC_DISPATCH(AddWeightedGram)(x, weight, matrix);
}

double max_quadratic_form(const Regressors<double>& x, const double* matrix) {
  return HWY_DYNAMIC_DISPATCH(MaxLeverage)(x, matrix);
}

}  // namespace quantest
#endif
