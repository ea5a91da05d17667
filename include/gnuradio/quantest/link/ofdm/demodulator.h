// The OFDM receiver for samples of few bits.
#pragma once

#include <gnuradio/quantest/link/ofdm/drift_track.h>
#include <gnuradio/quantest/link/ofdm/prefix_sites.h>
#include <gnuradio/quantest/link/ofdm/transmitter_fit.h>

#include <optional>

namespace quantest::ofdm {

// What a frame shows of one transmitter.
struct TransmitterReport {
  double frequency_offset;  // cycles a sample
  double spacings;          // from the carrier that the receiver follows
  double phase_variance;    // the largest with which a symbol was first detected
  // Relative to its power: as all tones show it, and as the pilots alone do, which may be NaN.
  double distortion, distortion_variance, pilot_distortion;
  bool is_heard;
};

// Demodulates one frame by expectation propagation between its samples and its tones.
//
// Each round runs the E-step on the samples (SampleSites), detects the points on the tones
// (SymbolTones) and sends back what they say about the samples. Between rounds it refits the
// channel, the noise, the DC offset and each transmitter's phase, delay and distortion. The first
// pass knows nothing of the samples, so it is the Bussgang linear receiver.
//
// A transmitter that is off the receiver's carrier leaks between the tones. Each round predicts
// that from the last one's points, and takes it from the samples.
//
// A frame is read as fields, such as a header and a payload, each with its own constellation.
// Log-likelihood ratios are those of the last field, as (transmitter, point, bit).
class Demodulator {
 public:
  // Fits the preamble at `start`. The model and each antenna's quantizer, if it has one, must
  // outlive this object.
  Demodulator(const TapModel& model, const std::vector<const Quantizer*>& quantizers,
              const Recordings& recordings, ptrdiff_t start, double frequency_offset);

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
  size_t bins() const { return format_.fft_length; }
  size_t transmitters() const { return format_.transmitters; }
  size_t field_points() const { return field_points_; }
  size_t field_bits() const { return symbols_.empty() ? 0 : symbols_.back().tones.bits(); }
  double frequency_offset() const;  // cycles a sample, averaged over the transmitters
  double snr_db() const;            // signal over noise and distortion, before the ADC
  ptrdiff_t delay() const;          // of the strongest path, in samples from the start
  TransmitterReport report(size_t transmitter) const;
  // The payload's noise over the preamble's noise and quantization, as a mean over the antennas.
  double excess_noise() const;
  // These are in the units of the recordings. The first two are (antenna, transmitter, bin), for
  // the delay of the strongest path and the phases at `time`; the last is (interferer, antenna).
  void get_channel(double time, std::complex<double>* response, double* deviation);
  std::vector<std::complex<double>> interference() const;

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
  double spacings(size_t transmitter) const;
  void set_leak_ramps();
  void predict_leak();
  void refit_channel();
  void align_by_pilots(size_t index);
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
  std::vector<Complex> leak_ramps_, leak_;  // (transmitter, time) and (time); empty if none leaks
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
