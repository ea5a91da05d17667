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
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: noise_std
  label: Noise RMS
  dtype: raw
  default: '1.0'
- id: num_rx
  label: Receivers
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
  label: Prior
  dtype: raw
  default: '1.0'
- id: taps
  label: Taps
  dtype: int
  default: '1'
  hide: ${ 'part' if taps == 1 else 'none' }
- id: frame_length
  label: Frame Length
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
  label: Start Offset
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if start_offset else 'part' }
- id: skip
  label: Skip
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if skip else 'part' }
- id: sample_rate
  label: Sample Rate
  category: Framing
  dtype: real
  default: '0'
  hide: part

inputs:
- label: rx
  dtype: ${ type }
  multiplicity: ${ num_rx }

outputs:
- label: channel
  dtype: ${ type }
  vlen: ${ num_rx * taps * len(__import__('numpy').atleast_2d(pilots)) }
  optional: true
- label: std
  dtype: float
  vlen: ${ num_rx * taps * len(__import__('numpy').atleast_2d(pilots)) }
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ 1 <= num_rx <= 256 }
- ${ noise_std is None or __import__('numpy').min(noise_std) > 0 }
- ${ noise_std is not None or any(getattr(quantizer, 'thresholds', [1])) }
- ${ hasattr(prior, '__len__') or (method != 'bussgang' if prior is None else prior > 0) }
- ${ type == 'complex' or not __import__('numpy').iscomplex(pilots).any() }
- ${ 1 <= taps <= __import__('numpy').shape(pilots)[-1] }
- ${ 0 <= skip < __import__('numpy').shape(pilots)[-1] }
- ${ frame_length == 0 or frame_length >= __import__('numpy').shape(pilots)[-1] }
- ${ start_tag or start_offset == 0 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.channel_estimator(${pilots}, ${quantizer}, ${noise_std}, ${num_rx},
        frame_length=(${frame_length}) or None, start_tag=(${start_tag}) or None, dtype=${type},
        prior=${prior}, method=${method}, taps=${taps}, skip=${skip},
        start_offset=${start_offset}, sample_rate=(${sample_rate}) or None)
  callbacks:
  - set_quantizer(${quantizer})
  - set_noise_std(${noise_std})
  - set_prior(${prior})
  - set_method(${method})

documentation: |-
  Estimates a MIMO channel from the quantized pilots at the start of each frame.

  rx: the ADC's levels, one input for each receive antenna.
  channel (optional): receivers * transmitters * taps coefficients for each frame, row by row. A spoiled frame is NaN, and any doubtful one has the tag "untrusted".
  std (optional): their standard deviations.
  estimates (optional): a PDU for each frame, with the channel, its deviations, the sample offset, the time and the flags.

  Pilots: the id of a Pilot Definition block, or an array with a row for each transmitter.
  Quantizer: the id of the ADC's Quantizer Definition block.
  Noise RMS: of a whole sample, before the ADC; or a list with one for each antenna; or None to estimate it, which takes 2 bits or more.
  Method: the posterior mean is the most accurate. The others are for comparison.
  Prior: the power of a coefficient, a covariance, or None for maximum likelihood.
  Taps: the length of each impulse response, in samples.

  Frame Length: samples in a frame, or 0 for the pilots alone.
  Start Tag: the key of the tag at which a frame starts, such as corr_start behind a Correlation Estimator. Leave it empty for frames back to back from the first sample.
  Start Offset: samples from the tag to the first pilot; it may be negative.
  Skip: pilot samples to leave out. Use taps - 1 unless silence precedes the pilots.
  Sample Rate: in Hz, for a source that tags rx_time but not rx_rate; otherwise 0.

file_format: 1
