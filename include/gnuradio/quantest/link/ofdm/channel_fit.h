// The channel, carrier and noise of one frame, from its preamble and then from its symbols too.
#pragma once

#include <gnuradio/quantest/core/frequency_offset.h>
#include <gnuradio/quantest/link/ofdm/interference.h>
#include <gnuradio/quantest/link/ofdm/sample_sites.h>
#include <gnuradio/quantest/link/ofdm/tap_model.h>

#include <optional>

namespace quantest::ofdm {

// Relative to the power of the preamble as received. It is what single precision resolves.
constexpr float kLeastNoise = 1e-5f;

// What is known of one antenna, in units of `scale`.
struct Antenna {
  double scale;
  Complex dc_offset;
  std::vector<Complex> taps;      // (transmitter, tap)
  std::vector<Complex> response;  // (transmitter, bin): their DFT
  float channel_error = 0;        // the variance that their errors add to a payload's sample
  float noise = 0;                // the variance of a sample or a tone
  float interference = 0;         // what the interferers add to that
  float quantization = 0;         // and what the ADC typically does
  std::vector<float> spurs;       // for each bin, further variance while it carries nothing
};

// What the symbols say of the responses, bin by bin. One curvature serves all antennas, each in
// proportion to its weight.
struct ToneEvidence {
  ToneEvidence(const Format& format, size_t antennas);

  std::vector<Complex> matched;  // (antenna, transmitter, bin): the points times the residual
  std::vector<float> weights;    // (antenna): the sum over the tones of 1 / their noise variance
  // (pair, bin), for the sum of those weights: of the points' products, and of their errors' alone
  std::vector<Complex> moments, covariances;
};

// The taps have a Gaussian prior whose delay profile is learned with them, by
// expectation-maximization over all antennas. That smooths the response as far as the channel
// allows.
class ChannelFit {
 public:
  // Fits the preamble that begins at `start`, and refines the frequency offset (cycles a sample).
  ChannelFit(const TapModel& model, const std::vector<const Quantizer*>& quantizers,
             const Recordings& recordings, ptrdiff_t start, double frequency_offset);

  // One more round on the preamble, together with the evidence from the symbols.
  void refit(const ToneEvidence& evidence);
  // Sets `responses` and `products`. Call it after a change of the taps or of the antennas' noise.
  void separate_interference();

  // The carrier that the receiver follows, and each transmitter's offset from that.
  double frequency_offset() const { return frequency_; }
  double offset(size_t transmitter) const { return offsets_[transmitter]; }
  double frequency_variance(size_t transmitter) const;
  // The carrier's phase at a time in samples from the frame's start, and a transmitter's beyond it.
  double carrier_phase(double time) const { return kTwoPi * frequency_ * (time - middle_); }
  double offset_phase(size_t transmitter, double time) const;
  // The variance of the phase of one transmitter's channel.
  double phase_variance(size_t transmitter) const;
  // Whether the preamble shows more of this transmitter than a fit to noise would.
  bool is_heard(size_t transmitter) const { return is_heard_[transmitter]; }
  // The variance of the samples about the fit to the preamble, the ADC's part included.
  float preamble_variance(size_t antenna) const { return preambles_[antenna].variance(); }
  // The E|error|^2 of each response, (antenna, transmitter, bin).
  std::vector<float> response_variance();
  // Each tap's share of the received power.
  std::vector<float> delay_profile() const;

  std::vector<Antenna> antennas;
  std::vector<SampleSites> samples;  // for each antenna
  Interference interference;
  // With a row for each antenna and then for each interferer, as `Interference::separate` gives.
  std::vector<Complex> responses;  // (row, transmitter, bin)
  std::vector<Complex> products;   // (row, pair, bin): conj(response t) response u

 private:
  struct Preamble {  // at one antenna
    CellBounds cells;
    std::vector<Complex> predicted, observed, residual;
    std::vector<Complex> arrivals;  // (transmitter, row): the fit
    float predicted_variance = 1, observed_variance = 0, noise = 0.03f;
    float leverage = 0;  // a sample's mean share of the fit

    float variance() const { return observed_variance + noise; }
  };

  // Antennas of about equal weights, which share one solve for their taps.
  struct Group {
    double preamble_weight, tone_weight;
    std::vector<size_t> members;
    std::vector<float> scales;  // of the group's covariance, for each member
  };

  const TapModel& model() const { return turned_model_ ? *turned_model_ : model_; }
  Prediction prediction(size_t antenna) const;
  void observe_preamble();
  void update_residual(size_t antenna, bool has_new_taps);
  void predict_preamble(bool with_dc_offset);
  bool drop_outliers();
  void fit_interference();
  void transform_taps();

  // In tap_fit.cc.
  void fit_taps(const ToneEvidence* evidence);
  void share_errors(size_t antenna, const std::vector<float>& degrees,
                    const ToneEvidence* evidence);
  void group_antennas(const ToneEvidence* evidence);
  std::vector<Complex> tap_gradient(size_t antenna, const ToneEvidence* evidence);
  const Complex* to_delays(const Complex* bins);

  // In preamble_offsets.cc.
  void set_frequency(double frequency);
  double step_frequencies(bool searches);
  double search_offset(size_t transmitter);
  void retune(double step, const std::vector<double>& offsets);

  const TapModel& model_;
  std::optional<TapModel> turned_model_;  // once the transmitters' offsets are seen to differ
  Fft forward_, inverse_;
  double middle_, frequency_ = 0;
  std::vector<double> offsets_, offset_information_;  // for each transmitter
  std::vector<std::optional<FrequencyOffsetSearch>> searches_;
  std::vector<float> degrees_of_freedom_;  // of each transmitter's taps, at all antennas
  std::vector<bool> is_heard_;
  std::vector<Group> groups_;
  std::vector<Complex> lags_;     // (pair, delay): the tones' curvature for a unit weight
  std::vector<Complex> carrier_;  // over the preamble's rows
  std::vector<float> tap_prior_;
  std::vector<Preamble> preambles_;
  Aligned<Complex> by_bin_, by_delay_;  // scratch
};

}  // namespace quantest::ofdm
