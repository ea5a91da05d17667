id: quantest_symbol_detector
label: Symbol Detector
category: '[quantest]'
flags: [python]

parameters:
- id: pilots
  label: Pilots
  dtype: raw
  default: quantest_pilots_0
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: noise_std
  label: Noise RMS (None Finds It)
  dtype: raw
  default: None
  hide: ${ 'part' if noise_std is None else 'none' }
- id: constellation
  label: Constellation
  dtype: raw
  default: digital.constellation_calcdist([-1-1j, 1-1j, -1+1j, 1+1j], [0, 1, 2, 3], 4, 1)
  hide: part
- id: payload_length
  label: Payload Symbols
  dtype: int
  default: '1024'
- id: num_rx
  label: Receivers
  dtype: int
  default: '1'
  hide: part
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
- id: method
  label: Method
  dtype: string
  default: auto
  options: [auto, exact, ep, bussgang]
  option_labels: [Best, Exact, Expectation propagation, Linear]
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
- id: refinements
  label: Channel Refinements
  dtype: int
  default: '1'
  hide: part
- id: max_frequency_offset
  label: Max Offset (Cycles/Sample)
  category: Radio
  dtype: real
  default: '0.01'
  hide: part
- id: dc_offset
  label: Fit a DC Offset
  category: Radio
  dtype: bool
  default: 'False'
  hide: part
- id: iq_imbalance
  label: Fit IQ Imbalance
  category: Radio
  dtype: bool
  default: 'False'
  hide: part
- id: dither
  label: Known Dither
  category: Radio
  dtype: raw
  default: None
  hide: ${ 'part' if dither is None else 'none' }
- id: start_tag
  label: Start Tag
  category: Framing
  dtype: string
  default: ''
  hide: ${ 'none' if start_tag else 'part' }
- id: start_offset
  label: Samples from Tag to Pilots
  category: Framing
  dtype: int
  default: '0'
  hide: ${ 'none' if start_offset else 'part' }
- id: length_tag
  label: Length Tag of the Output
  category: Framing
  dtype: string
  default: packet_len
  hide: part
- id: sample_rate
  label: Sample Rate (0 Reads Tags)
  category: Framing
  dtype: real
  default: '0'
  hide: part

inputs:
- label: rx
  dtype: complex
  multiplicity: ${ num_rx }

outputs:
- label: soft
  dtype: float
  multiplicity: ${ len(__import__('numpy').atleast_2d(pilots)) }
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, None, or a list with one for each antenna." and ('quantest' not in globals() or __import__('numpy').shape(quantizer) in ((), (num_rx,)) and all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Pilots must be the id of a Pilot Definition block, or an array with a row for each transmitter." and (1 <= __import__('numpy').ndim(pilots) <= 3 and __import__('numpy').abs(pilots).any()) }
- ${ "Noise RMS must be one number, or a list with one for each antenna." and (__import__('numpy').shape(noise_std) in ((), (1,), (num_rx,))) }
- ${ "Constellation must be a Constellation Object, or a list of 2, 4, 8 and so on up to 1024 distinct points." and (hasattr(constellation, 'points') or __import__('numpy').shape(constellation) == __import__('numpy').unique(constellation).shape in [(2**k,) for k in range(1, 11)]) }
- ${ "Receivers must be from 1 to 256." and (1 <= num_rx <= 256) }
- ${ "Payload Symbols must be 1 or more." and (payload_length >= 1) }
- ${ "Channel Taps must be from 1 to the length of the pilots." and (1 <= taps <= __import__('numpy').shape(pilots)[-1]) }
- ${ "Several taps need the Method Best or Expectation propagation." and (taps == 1 or method in ('auto', 'ep')) }
- ${ "Noise RMS must be above 0, or None." and (noise_std is None or __import__('numpy').min(noise_std) > 0) }
- ${ "Channel Refinements must be from 0 to 20." and (0 <= refinements <= 20) }
- ${ "Max Offset must be from 0 to 0.5." and (0 <= max_frequency_offset <= 0.5) }
- ${ "Samples from Tag to Pilots needs a Start Tag." and (start_tag or start_offset == 0) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }
- ${ "Shaped pulses take neither a prior nor tracking." and (samples_per_symbol == 1 or (str(prior) == 'auto' and not tracking)) }
- ${ "Samples/Symbol must be from 1 to 32." and (1 <= samples_per_symbol <= 32) }
- ${ "Excess BW must be above 0, and at most 1." and (0 < excess_bw <= 1) }

templates:
  imports: from gnuradio import digital, quantest
  make: |-
    quantest.symbol_detector(${pilots}, ${quantizer}, ${noise_std}, ${constellation},
        ${payload_length}, ${num_rx}, start_tag=(${start_tag}) or None, method=${method},
        refinements=${refinements}, max_frequency_offset=${max_frequency_offset},
        dc_offset=${dc_offset}, iq_imbalance=${iq_imbalance}, start_offset=${start_offset},
        length_tag=${length_tag}, sample_rate=(${sample_rate}) or None, dither=${dither},
        taps=${taps}, samples_per_symbol=${samples_per_symbol}, excess_bw=${excess_bw},
        prior=${prior}, tracking=${tracking})
  callbacks:
  - set_quantizer(${quantizer})
  - set_noise_std(${noise_std})
  - set_method(${method})
  - set_prior(${prior})

documentation: |-
  Each "soft" output has one transmitter's log-likelihood ratios, positive for a 1. Connect it to an FEC Extended Decoder, or to a Binary Slicer.

  Pilots, Quantizer: the ids of their Definition blocks. The Quantizer may be None, for a radio's own floats, or a list with one for each antenna.
  Constellation: the id of a Constellation Object, or a list of points in the order of their bit labels. Its scale must be the transmitter's. The default is QPSK of unit power, like the pilots.
  Channel Taps: the symbols over which the transmitters' delays and echoes spread.
  Samples/Symbol, Excess BW: those of the Constellation Modulator, with its Differential Encoding off. Frames without a Start Tag are then searched for.
  Prior: "auto", a tap's power, or the id of a Channel Prior block.
  Track the Channel: the earlier frames become the prior. How fast the channel fades is learnt. It starts afresh after an overflow or a retune.
  Start Tag: frame_start behind a Frame Detector. Leave it empty for frames back to back from the first sample.
  Known Dither: what is added to every frame ahead of the ADC, over its pilots, its payload and Channel Taps - 1 more samples; one row, or one for each antenna.

file_format: 1
