// The channel, carrier and noise of one frame, from its preamble and then from its symbols too.
#pragma once

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/ofdm/sample_sites.h>
#include <gnuradio/quantest/link/ofdm/tap_model.h>

namespace quantest::ofdm {

// Relative to the power of the preamble as received. It is what single precision resolves.
constexpr float kLeastNoise = 1e-5f;

// What is known of one antenna, in units of `scale`.
struct Antenna {
  double scale;
  Complex dc_offset;
  std::vector<Complex> taps;      // (transmitter, tap)
  std::vector<Complex> response;  // (transmitter, bin): their DFT
  float channel_error;            // the variance that their errors add to a sample
  float noise;                    // the variance of a sample or a tone
  std::vector<float> spurs;       // for each bin, further variance while it carries nothing
};

// The normal equations that the symbols give for one antenna's response, bin by bin.
struct ToneEvidence {
  std::vector<Complex> precision;       // (transmitter, transmitter, bin)
  std::vector<Complex> precision_mean;  // (transmitter, bin)
  double weight = 0;                    // the sum over the tones of 1 / their noise variance
};

// The taps have a Gaussian prior whose delay profile is learned with them, by
// expectation-maximization over all antennas. That smooths the response as far as the channel
// allows.
class ChannelFit {
 public:
  // Fits the preamble that begins at `start`, and refines the frequency offset (cycles a sample).
  ChannelFit(const TapModel& model, const Quantizer* quantizer, const Recordings& recordings,
             ptrdiff_t start, double frequency_offset);

  // One more round on the preamble, together with each antenna's evidence from the symbols.
  void refit(const std::vector<ToneEvidence>& evidence);

  double frequency_offset() const { return frequency_; }
  double frequency_variance() const { return frequency_variance_; }
  // The carrier's phase at a time in samples from the frame's start.
  double carrier_phase(double time) const { return kTwoPi * frequency_ * (time - middle_); }
  // The variance of the phase of one transmitter's channel.
  double phase_variance(size_t transmitter) const;
  // Each tap's share of the received power.
  std::vector<float> delay_profile() const;

  std::vector<Antenna> antennas;
  SampleSites samples;

 private:
  struct Preamble {  // at one antenna
    CellBounds cells;
    std::vector<Complex> predicted, observed;
    std::vector<Complex> arrivals;  // (transmitter, row): the fit
    float predicted_variance = 1, observed_variance = 0, noise = 0.03f;

    float variance() const { return observed_variance + noise; }
  };

  Prediction prediction(size_t antenna) const;
  void set_frequency(double frequency);
  void fit_taps(const std::vector<ToneEvidence>* evidence);
  double step_frequency();
  void predict_preamble(bool with_dc_offset);
  bool drop_outliers();
  void transform_taps();

  const TapModel& model_;
  Fft forward_, inverse_;
  double middle_, frequency_ = 0, frequency_variance_ = 0;
  std::vector<Complex> carrier_;  // over the preamble's rows
  std::vector<float> tap_prior_;
  std::vector<Preamble> preambles_;
  Aligned<Complex> by_bin_, by_delay_;  // scratch
};

}  // namespace quantest::ofdm
