id: quantest_channel_estimator
label: Channel Estimator
category: '[quantest]'
flags: [python]

parameters:
- id: type
  label: Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- id: pilots
  label: Pilots
  dtype: raw
  default: quantest_pilots_0
  hide: part
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: noise_std
  label: Noise RMS (None = fit)
  dtype: raw
  default: None
- id: num_rx
  label: Receive Antennas
  dtype: int
  default: '1'
  hide: part
- id: method
  label: Method
  dtype: string
  default: mmse
  options: [mmse, map, em, bussgang, ls]
  option_labels: [Posterior mean, MAP (Newton), MAP (EM), Bussgang LMMSE, Least squares]
- id: prior
  label: Prior (Tap Power)
  dtype: raw
  default: '"auto"'
  hide: ${ 'part' if str(prior) == 'auto' else 'none' }
- id: tracking
  label: Track the Channel
  dtype: bool
  default: 'False'
  hide: ${ 'none' if tracking else 'part' }
- id: taps
  label: Channel Taps
  dtype: int
  default: '1'
  hide: ${ 'part' if taps == 1 else 'none' }
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
- id: excess_bw
  label: Excess BW
  dtype: real
  default: '0.35'
  hide: ${ 'all' if samples_per_symbol == 1 else 'part' }
- id: frame_length
  label: Frame Length (0 = pilots)
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if frame_length else 'part' }
- id: start_tag
  label: Start Tag
  category: Framing
  dtype: string
  default: ''
  hide: ${ 'none' if start_tag else 'part' }
- id: start_offset
  label: Tag to First Pilot
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if start_offset else 'part' }
- id: skip
  label: Pilots to Leave Out
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if skip else 'part' }
- id: max_frequency_offset_hz
  label: Max Offset (Hz)
  category: Radio
  dtype: real
  default: '0'
  hide: ${ 'none' if max_frequency_offset_hz else 'part' }
- id: sample_rate
  label: Sample Rate (0 = tags)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: dc_offset
  label: Fit DC Offset
  category: Radio
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if dc_offset == 'True' else 'part' }
- id: iq_imbalance
  label: Fit IQ Imbalance
  category: Radio
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if iq_imbalance == 'True' else 'part' }
- id: dither
  label: Known Dither
  category: Radio
  dtype: raw
  default: None
  hide: ${ 'part' if dither is None else 'none' }

inputs:
- label: rx
  dtype: ${ type }
  multiplicity: ${ num_rx }

outputs:
- label: channel
  dtype: ${ type }
  vlen: ${ num_rx * taps * samples_per_symbol * __import__('numpy').atleast_2d(pilots).shape[-2] }
  optional: true
- label: std
  dtype: float
  vlen: ${ num_rx * taps * samples_per_symbol * __import__('numpy').atleast_2d(pilots).shape[-2] }
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, None, or a list with one for each antenna." and ('quantest' not in globals() or __import__('numpy').shape(quantizer) in ((), (num_rx,)) and all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Pilots must be the id of a Pilot Definition block, or an array with a row for each transmitter." and (1 <= __import__('numpy').ndim(pilots) <= 3 and __import__('numpy').abs(pilots).any()) }
- ${ "Noise RMS must be one number, or a list with one for each antenna." and (__import__('numpy').shape(noise_std) in ((), (1,), (num_rx,))) }
- ${ "Receive Antennas must be from 1 to 256." and (1 <= num_rx <= 256) }
- ${ "Noise RMS must be above 0, or None." and (noise_std is None or __import__('numpy').min(noise_std) > 0) }
- ${ "One bit cannot show the noise, so give its RMS." and (noise_std is not None or dither is not None or any(getattr(quantizer, 'thresholds', [1]))) }
- ${ "Prior must be above 0, and Bussgang needs one." and (hasattr(prior, '__len__') or hasattr(prior, 'variance') or (method != 'bussgang' if prior is None else prior > 0)) }
- ${ "Complex pilots need the Type Complex." and (type == 'complex' or not __import__('numpy').iscomplex(pilots).any()) }
- ${ "Channel Taps must be from 1 to the length of the pilots." and (1 <= taps <= __import__('numpy').shape(pilots)[-1]) }
- ${ "Pilots to Leave Out must be 0 or more, and fewer than the pilots." and (0 <= skip < __import__('numpy').shape(pilots)[-1]) }
- ${ "Frame Length must hold the pilots, or be 0." and (frame_length == 0 or frame_length >= __import__('numpy').shape(pilots)[-1]) }
- ${ "Tag to First Pilot needs a Start Tag." and (start_tag or start_offset == 0) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }
- ${ "Tracking and a Channel Prior need the Method Posterior mean, and 1 Sample/Symbol." and (not (tracking or hasattr(prior, 'variance')) or (method == 'mmse' and samples_per_symbol == 1)) }
- ${ "Max Offset needs the Sample Rate, and may be up to half of it." and (0 <= max_frequency_offset_hz <= sample_rate / 2) }
- ${ "Bussgang needs a tap power in numbers." and (method != 'bussgang' or str(prior) != 'auto') }
- ${ "A frequency offset or an IQ imbalance needs the Type Complex." and (type == 'complex' or (max_frequency_offset_hz == 0 and iq_imbalance == 'False')) }
- ${ "Samples/Symbol must be from 1 to 32." and (1 <= samples_per_symbol <= 32) }
- ${ "Excess BW must be above 0, and at most 1." and (0 < excess_bw <= 1) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.channel_estimator(${pilots}, ${quantizer}, ${noise_std}, ${num_rx},
        frame_length=(${frame_length}) or None, start_tag=(${start_tag}) or None, dtype=${type},
        prior=${prior}, method=${method}, taps=${taps}, skip=${skip},
        start_offset=${start_offset}, sample_rate=(${sample_rate}) or None,
        max_frequency_offset=(${max_frequency_offset_hz}) / ((${sample_rate}) or 1),
        dc_offset=${dc_offset}, iq_imbalance=${iq_imbalance}, dither=${dither},
        samples_per_symbol=${samples_per_symbol}, excess_bw=${excess_bw}, tracking=${tracking})
  callbacks:
  - set_quantizer(${quantizer})
  - set_noise_std(${noise_std})
  - set_prior(${prior})
  - set_method(${method})

documentation: |-
  rx: the ADC's levels, one input for each receive antenna.
  channel (optional): receive antennas * transmitters * taps coefficients for each frame, row by row. A spoiled frame is NaN, and any doubtful one has the tag "untrusted".
  std (optional): their standard deviations.
  estimates (optional): a PDU for each frame, with the channel, its deviations, the radio's faults, "trusted" and the "reasons" against it.

  Pilots: the id of a Pilot Definition block, or an array with a row for each transmitter. A list of such arrays is used in turn.
  Quantizer: the id of the ADC's Quantizer Definition block, or None for a radio's own floats. A list gives one for each antenna.
  Noise RMS: of a whole sample, before the ADC; or a list with one for each antenna. One bit cannot fit it.
  Method: the posterior mean is the most accurate. The others are for comparison.
  Prior: "auto" takes a tap's power from the received power. It may also be a number, one for each coefficient, a covariance, the id of a Channel Prior block, or None for maximum likelihood.
  Track the Channel: the earlier frames become the prior. How fast the channel fades is learnt. It starts afresh after an overflow or a retune.
  Samples/Symbol, Excess BW: those of the Constellation Modulator, with its Differential Encoding off. Each tap then has Samples/Symbol coefficients, and frames without a Start Tag are searched for.

  Frame Length: the symbols in a frame, pilots included.
  Start Tag: the key of the tag at which a frame starts, such as frame_start behind a Frame Detector. Leave it empty for frames back to back from the first sample.
  Tag to First Pilot: in samples; it may be negative.
  Pilots to Leave Out: from their start. Use Channel Taps - 1 unless silence precedes them.

  Max Offset: the largest frequency offset between the two radios. At 2.4 GHz, each ppm of clock error is 2,400 Hz.
  Sample Rate: needed for Max Offset, and behind a decimator, which leaves the rx_rate tag stale.
  Known Dither: what is added to the pilots of every frame ahead of the ADC; one row, or one for each antenna.

file_format: 1
