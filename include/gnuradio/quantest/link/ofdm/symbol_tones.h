// The tone side of the receiver: one OFDM symbol's constellation points, given its DFT.
#pragma once

#include <gnuradio/quantest/core/propagation.h>
#include <gnuradio/quantest/link/ofdm/channel_fit.h>
#include <gnuradio/quantest/link/ofdm/demapper.h>

#include <memory>

namespace quantest::ofdm {

// What the symbols of one round say about the disturbances at one antenna.
struct NoiseEvidence {
  Score<double> noise;
  Score<std::complex<double>> dc_offset;
  std::vector<float> idle_power, idle_count;  // for each bin: over the noise, while it is empty
};

// Scratch that the symbols of a frame share.
struct ToneWorkspace {
  std::vector<Complex> sent, signal;  // (transmitter, bin)
  std::vector<Complex> by_pair;       // (pair, bin)
  std::vector<Complex> residuals;     // (antenna or interferer, bin)
  std::vector<float> weight;
  std::vector<char> idle;
};

// At antenna r, bin k of the DFT is
//
//   observed[r][k] = sum over t of response[r][t][k] * ramp[t][k] * (point[t][k] + distortion)
//                    + noise + an error of variance observed_variance[r].
//
// The phase ramp holds transmitter t's phase and delay. Its distortion is Gaussian, and unlike
// noise it reaches all antennas alike. The transmitters are told apart by expectation propagation.
//
// A channel that was fitted to this symbol leans towards its present decisions, and would confirm
// them. So the points are detected as if the fit had left the symbol out: its residual grows by
// 1 / (1 - leverage), and the channel's error counts as noise.
class SymbolTones {
 public:
  // Symbol `index` of a frame, of whose data carriers only the first `points` are used.
  SymbolTones(const Format& format, size_t index, size_t points, size_t antennas,
              std::shared_ptr<const Constellation> constellation);

  size_t points() const { return points_; }
  size_t bits() const { return constellation_->bits; }
  float& llr(size_t t, size_t point, size_t bit) {
    return llr_[(t * bits() + bit) * stride_ + point];
  }
  float& prior(size_t t, size_t point, size_t bit) {
    return prior_[(t * bits() + bit) * stride_ + point];
  }
  // The mean power of the signal in a sample at this antenna.
  float power(const Antenna& antenna) const;

  // `ramp` holds the phasor of each bin, from the most negative one up.
  void set_phase_ramp(size_t transmitter, const Complex* ramp);
  // Writes the points' means, turned by their ramps, to `workspace.sent`.
  void place_means(ToneWorkspace& workspace) const;
  // Follows that. Writes what each transmitter adds at an antenna to `workspace.signal`, and notes
  // how far the symbol has pulled the channel's fit. `observed` must be as the fit saw it.
  void leave_out(size_t r, const Antenna& antenna, ToneWorkspace& workspace);
  bool is_fitted() const { return fitted_; }
  // Combines the antennas. Call it after any change of `observed`, the channel or the ramps.
  void combine(const ChannelFit& channel, ToneWorkspace& workspace);
  // Finds the points' posteriors. `distortion` is each transmitter's, relative to its power.
  void detect(const std::vector<float>& distortion);

  // The first transmitter's points, on the bins in use.
  struct Posterior {
    const std::vector<int>& bins;
    const Complex *ramp, *cavity, *mean;
    const float *cavity_variance, *variance;
    float distortion;
  };
  Posterior posterior() const {
    return {bins_,
            ramp_.data(),
            cavity_.data(),
            mean_.data(),
            cavity_variance_.data(),
            variance_.data(),
            distortion_[0]};
  }

  // The rest follows `detect`.
  void score_phase_ramp(size_t transmitter, Score<double>& phase, Score<double>& slope) const;
  Score<double> score_pilots_phase(size_t transmitter) const;
  void score_distortion(size_t transmitter, Score<double>& distortion,
                        bool of_pilots = false) const;
  // Moves `predicted` towards the extrinsic message to the samples: what the tones say
  // about them beyond `observed`. `dc_tones` is the DFT of a unit DC offset.
  void predict(const ChannelFit& channel, const Complex* dc_tones, Damping damping,
               std::vector<NoiseEvidence>& evidence, ToneWorkspace& workspace);
  // `distorted` is the power of the transmitters' distortion in each bin, at a typical antenna.
  void add_evidence(const std::vector<Antenna>& antennas, const std::vector<float>& distorted,
                    ToneEvidence& evidence, ToneWorkspace& workspace);

  std::vector<Complex> observed, predicted;  // (antenna, bin)
  std::vector<float> observed_variance, predicted_variance;

 private:
  float variance_at(size_t r, const Antenna& antenna) const;
  float leverage(size_t r, const Antenna& antenna) const;
  void load_observed(size_t rows, ToneWorkspace& workspace) const;
  void place_posterior(ToneWorkspace& workspace) const;
  void separate();
  void update_sites();
  void distorted_moments(size_t at, size_t transmitter, Complex& mean, float& variance) const;

  const Format& format_;
  std::shared_ptr<const Constellation> constellation_;
  size_t transmitters_, points_, stride_;
  bool fitted_ = false;            // whether the channel estimate has seen this symbol
  std::vector<int> bins_;          // those in use: data, then pilots
  const Complex* pilots_;          // (transmitter, pilot)
  std::vector<float> distortion_;  // variance, for each transmitter
  std::vector<Complex> pull_;      // (antenna, bin): by how much that has shrunk the residual
  // These are (transmitter, stride). The cavity is what the antennas alone say of a point.
  std::vector<Complex> ramp_, cavity_, mean_;
  std::vector<float> cavity_variance_, variance_, prior_, llr_;
  // For several transmitters: each tone's normal equations, each distorted point's Gaussian
  // stand-in (its site), and the joint posterior that they give.
  std::vector<Complex> gram_, matched_, site_precision_mean_, joint_mean_, joint_covariance_;
  std::vector<float> site_precision_;
};

}  // namespace quantest::ofdm
