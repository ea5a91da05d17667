id: quantest_blind_estimator
label: Blind Estimator
category: '[quantest]'
flags: [python]

parameters:
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: noise_std
  label: Noise RMS
  dtype: raw
  default: '1.0'
- id: window
  label: Window
  dtype: int
  default: '8192'
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0'
  hide: ${ 'none' if forgetting else 'part' }
- id: constellation
  label: Constellation
  dtype: real_vector
  default: '[-1, 1]'
- id: probabilities
  label: Probabilities
  dtype: raw
  default: None
  hide: ${ 'part' if probabilities is None else 'none' }
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: part

inputs:
- dtype: float

outputs:
- label: snr_db
  dtype: float
  optional: true
- label: gain
  dtype: float
  optional: true
- label: noise_std
  dtype: float
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block." and ('quantest' not in globals() or hasattr(quantizer, 'thresholds')) }
- ${ "Noise RMS must be above 0, or None." and (noise_std is None or noise_std > 0) }
- ${ "This quantizer cannot tell the gain from the noise. Use more bits, or give the Noise RMS." and (sorted(constellation) != sorted(map(float.__neg__, map(float, constellation))) or probabilities is not None or len(set(map(abs, getattr(quantizer, 'thresholds', [1, 2]))) - {0}) > (noise_std is None)) }
- ${ "Window must be 16 or more." and (window >= 16) }
- ${ "Forgetting must be from 0 to below 1." and (0 <= forgetting < 1) }
- ${ "Constellation needs 1 to 64 symbols that are not all zero." and (any(constellation) and len(constellation) <= 64) }
- ${ "Probabilities must be one for each symbol and sum to 1, or None." and (probabilities is None or (len(probabilities) == len(constellation) and abs(sum(probabilities) - 1) <= 1e-4)) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.blind_estimator(${quantizer}, ${noise_std}, ${window}, forgetting=${forgetting},
        constellation=${constellation}, probabilities=${probabilities},
        sample_rate=(${sample_rate}) or None)
  callbacks:
  - set_quantizer(${quantizer})
  - set_noise_std(${noise_std})
  - set_forgetting(${forgetting})

documentation: |-
  Measures SNR, gain and noise from the histogram of an ADC's levels, without pilots.

  Input: the ADC's levels, one real sample for each symbol. Behind a complex ADC, use Complex to Real.
  snr_db, gain, noise_std (optional, connect them in this order): one value for each window. A spoiled window is NaN. A doubtful one has the tag "untrusted": the signal is too weak to tell from noise, or so clean that it fills too few cells.
  estimates (optional): a PDU for each window, with all three, their deviations, the offset, the time and the flags.

  Quantizer: the id of the ADC's Quantizer Definition block, with 2 bits or more.
  Noise RMS: before the ADC; or None to estimate it, which takes 3 bits or asymmetric thresholds.
  Window: samples for each estimate.
  Forgetting: the weight of the previous window against the present one. 0.9 averages about 19 windows.
  Constellation: the real symbols.
  Probabilities: of each symbol, or None if they are equal.
  Sample Rate: in Hz, for a source that tags rx_time but not rx_rate; otherwise 0.

file_format: 1
