id: quantest_mimo_channel
label: MIMO Channel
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
- id: num_tx
  label: Transmitters
  dtype: int
  default: '1'
  hide: part
- id: num_rx
  label: Receivers
  dtype: int
  default: '1'
  hide: part
- id: noise_std
  label: Noise RMS
  dtype: real
  default: '1.0'
- id: channel
  label: Channel
  dtype: raw
  default: None
- id: taps
  label: Taps
  dtype: int
  default: '1'
  hide: ${ 'part' if taps == 1 else 'none' }
- id: block_length
  label: Block Length
  dtype: int
  default: '1024'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- label: tx
  dtype: ${ type }
  multiplicity: ${ num_tx }

outputs:
- label: rx
  dtype: ${ type }
  multiplicity: ${ num_rx }
- label: truth
  dtype: ${ type }
  vlen: ${ num_rx * num_tx * taps }
  optional: true

asserts:
- ${ 1 <= num_tx <= 256 }
- ${ 1 <= num_rx <= 256 }
- ${ noise_std >= 0 }
- ${ 1 <= num_tx * taps <= 512 }
- ${ block_length >= 1 }
- ${ seed >= 0 }
- ${ channel is None or __import__('numpy').size(channel) == num_rx * num_tx * taps }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.mimo_channel(${num_tx}, ${num_rx}, ${noise_std}, ${channel}, taps=${taps},
        block_length=${block_length}, seed=${seed}, dtype=${type})
  callbacks:
  - set_noise_std(${noise_std})
  - set_channel(${channel})

documentation: |-
  A simulated MIMO link with multipath, block fading and white Gaussian noise.

  tx: one input for each transmitter.
  rx: one output for each receiver.
  truth (optional): the channel of each block, laid out like the Channel Estimator's output.

  Noise RMS: of a whole sample, like the amplitude of a Noise Source.
  Channel: a fixed matrix with a row for each receiver and transmitters * taps columns, or None to draw independent Gaussian coefficients of unit power for each block.
  Taps: the length of each impulse response, in samples.
  Block Length: the samples for which a channel holds. Make it the estimator's frame length.

file_format: 1
