id: quantest_onebit_estimator
label: 1-Bit Estimator
category: '[quantest]'
flags: [python]

parameters:
- id: type
  label: Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  option_attributes:
    per_byte: [4, 8]
  hide: part
- id: packed
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Samples, Packed bytes]
  hide: part
- id: pilots
  label: Pilots
  dtype: raw
  default: quantest_pilots_0
  hide: part
- id: noise_std
  label: Noise RMS
  dtype: real
  default: '1.0'
- id: num_rx
  label: Receive Antennas
  dtype: int
  default: '1'
  hide: part
- id: taps
  label: Channel Taps
  dtype: int
  default: '1'
  hide: ${ 'part' if taps == 1 else 'none' }
- id: score_tests
  label: Tests for Faults
  dtype: enum
  default: None
  options: [None, 'True', 'False']
  option_labels: [All unless packed, All, Counts only]
  hide: part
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
- id: sample_rate
  label: Sample Rate (0 = tags)
  category: Framing
  dtype: real
  default: '0'
  hide: part

inputs:
- label: rx
  dtype: ${ 'byte' if packed == 'True' else type }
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
- ${ "Pilots must be the id of a Pilot Definition block, or an array with a row for each transmitter." and (1 <= __import__('numpy').ndim(pilots) <= 3 and __import__('numpy').abs(pilots).any()) }
- ${ "Receive Antennas must be from 1 to 256." and (1 <= num_rx <= 256) }
- ${ "Noise RMS must be above 0." and (noise_std > 0) }
- ${ "Complex pilots need the Type Complex." and (type == 'complex' or not __import__('numpy').iscomplex(pilots).any()) }
- ${ "The closed form takes one tap, or two with real pilots from one transmitter." and (taps == 1 or (taps == 2 and len(__import__('numpy').atleast_2d(pilots)) == 1 and __import__('numpy').isreal(pilots).all())) }
- ${ "These pilots have no closed form. Use BPSK or Hadamard pilots, or the Channel Estimator." and (len(set(zip(*__import__('numpy').atleast_2d(pilots).round(4)))) <= 1 + len(__import__('numpy').atleast_2d(pilots)) * (4 if __import__('numpy').iscomplex(pilots).any() else 2)) }
- ${ "Frame Length must hold the pilots, or be 0." and (frame_length == 0 or frame_length >= __import__('numpy').shape(pilots)[-1]) }
- ${ "Packed frames must be a whole number of bytes." and (packed == 'False' or (frame_length or __import__('numpy').shape(pilots)[-1]) % int(type.per_byte) == 0) }
- ${ "With packed signs, Tag to First Pilot must be a whole number of bytes." and (packed == 'False' or start_offset % int(type.per_byte) == 0) }
- ${ "Tag to First Pilot needs a Start Tag." and (start_tag or start_offset == 0) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.onebit_estimator(${pilots}, ${noise_std}, ${num_rx},
        frame_length=(${frame_length}) or None, start_tag=(${start_tag}) or None, dtype=${type},
        packed=${packed}, taps=${taps}, start_offset=${start_offset},
        sample_rate=(${sample_rate}) or None, score_tests=${score_tests})
  callbacks:
  - set_noise_std(${noise_std})

documentation: |-
  It only counts signs, so it takes BPSK pilots on one or two taps or transmitters, QPSK on one tap, or Hadamard pilots. For other pilots, or a frequency offset, use the Channel Estimator.

  rx: plus or minus one level, or packed bytes; one input for each receive antenna.
  channel (optional): receivers * transmitters * taps coefficients for each frame, row by row. A spoiled frame is NaN. A doubtful one, as when all signs agree, has the tag "untrusted".
  std (optional): their standard deviations.
  estimates (optional): a PDU for each frame, with the channel, its deviations, the offset, the time and the flags.

  Input: packed bytes hold eight signs, most significant first and 1 for positive, as from Binary Slicer and Pack K Bits. I and Q alternate if the type is complex. Frames must start on a byte.
  Pilots: the id of a Pilot Definition block, or an array with a row for each transmitter.
  Noise RMS: of a whole sample, before the ADC. Signs show only the channel over the noise, so the estimate is proportional to this.
  Tests for Faults: counts alone are far faster, but miss a tone and an IQ image.

  Frame Length: the samples in a frame, pilots included.
  Start Tag: the key of the tag at which a frame starts. Leave it empty for frames back to back from the first sample.
  Tag to First Pilot: in samples; it may be negative.
  Sample Rate: needed behind a decimator, which leaves the rx_rate tag stale.

file_format: 1
