// The OFDM receiver for samples of few bits.
#pragma once

#include <gnuradio/quantest/link/ofdm/drift_track.h>
#include <gnuradio/quantest/link/ofdm/prefix_sites.h>
#include <gnuradio/quantest/link/ofdm/transmitter_fit.h>

#include <optional>

namespace quantest::ofdm {

// Demodulates one frame by expectation propagation between its samples and its tones.
//
// Each round runs the E-step on the samples (SampleSites), detects the points on the tones
// (SymbolTones) and sends back what they say about the samples. Between rounds it refits the
// channel, the noise, the DC offset and each transmitter's phase, delay and distortion. The first
// pass knows nothing of the samples, so it is the Bussgang linear receiver.
//
// A frame is read as fields, such as a header and a payload, each with its own constellation.
// Log-likelihood ratios are those of the last field, as (transmitter, point, bit).
class Demodulator {
 public:
  // Fits the preamble at `start`. The model and the quantizer, if any, must outlive this object.
  Demodulator(const TapModel& model, const Quantizer* quantizer, const Recordings& recordings,
              ptrdiff_t start, double frequency_offset);

  // Makes the first pass over a further field. The frame begins at `start` of these recordings.
  void add_field(const Recordings& recordings, ptrdiff_t start, std::vector<Complex> constellation,
                 size_t points);
  // Takes what a decoder knows of the last field's bits, for this round and the later ones.
  void set_priors(const float* llr);
  // From now on, the rounds fit and cancel a lone transmitter's amplifier and IQ imbalance.
  void fit_transmitter();
  // Call it before the last field. Its windows then follow the seams that its samples show, and
  // behind a quantizer its rounds use the cyclic prefixes too.
  void use_prefixes();
  void iterate(int rounds);
  void get_llr(float* llr);

  size_t antennas() const { return channel_.antennas.size(); }
  size_t transmitters() const { return format_.transmitters; }
  size_t field_points() const { return field_points_; }
  size_t field_bits() const { return symbols_.empty() ? 0 : symbols_.back().tones.bits(); }
  double frequency_offset() const;  // cycles a sample, averaged over the transmitters
  double snr_db() const;            // signal over noise and distortion, before the ADC
  ptrdiff_t delay() const;          // of the strongest path, in samples from the start

 private:
  struct Symbol {
    ptrdiff_t nominal, window;  // where its FFT window begins without and with the clock's drift
    std::vector<CellBounds> cells;
    SymbolTones tones;
    TransmitterFit::Terms bend;  // `tones` holds the symbol without it
    std::vector<CellBounds> repeats;
  };

  void sweep();
  void place_window();
  ptrdiff_t nominal_window(size_t index) const;
  // How many samples from the frame's start are read for a further field of so many points.
  ptrdiff_t samples_needed(size_t points) const;
  void set_phase_ramps(size_t index);
  void observe_and_detect(Symbol& symbol);
  void add_bend(const Symbol& symbol, const Antenna& antenna, float gain, Complex* bins) const;
  void measure_phase_ramps(size_t index);
  void update_noise(const std::vector<NoiseEvidence>& evidence);
  template <typename Visit>
  void for_each_bit(Visit visit);

  const TapModel& model_;
  const Format& format_;
  bool is_quantized_;
  Fft forward_, inverse_;
  ChannelFit channel_;
  ptrdiff_t window_offset_ = 0;   // from the end of the cyclic prefix
  std::vector<Complex> carrier_;  // over an FFT window
  Aligned<Complex> dc_tones_, in_time_, in_frequency_, predicted_;
  ToneWorkspace workspace_;
  std::vector<DriftTrack> phases_, delays_;  // for each transmitter, in radians and samples
  std::vector<float> distortion_;
  std::optional<TransmitterFit> transmitter_;
  std::optional<PrefixSites> prefixes_;
  std::vector<Symbol> symbols_;
  size_t field_begin_ = 0, field_points_ = 0;
  size_t new_priors_from_ = -1;  // the first symbol whose posteriors predate its priors
  bool has_swept_ = false;
};

}  // namespace quantest::ofdm
