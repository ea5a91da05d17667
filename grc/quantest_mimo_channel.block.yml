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
  label: Channel (None Fades)
  dtype: raw
  default: None
- id: taps
  label: Taps
  dtype: int
  default: '1'
  hide: ${ 'part' if taps == 1 else 'none' }
- id: block_length
  label: Samples per Fade
  dtype: int
  default: '2048'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: doppler_spread
  label: Doppler Spread (/Fade)
  category: Fading
  dtype: raw
  default: None
  hide: ${ 'part' if doppler_spread is None else 'none' }
- id: paths
  label: Paths (0 = Rayleigh)
  category: Fading
  dtype: int
  default: '0'
  hide: ${ 'none' if paths else 'part' }
- id: array
  label: Array
  category: Fading
  dtype: raw
  default: None
  hide: part
- id: angle_spread_deg
  label: Angle Spread (Deg)
  category: Fading
  dtype: real
  default: '0'
  hide: ${ 'none' if angle_spread_deg else 'part' }
- id: frequency_offset
  label: Frequency Offset (/Sample)
  category: Radio
  dtype: raw
  default: '0'
  hide: ${ 'none' if __import__('numpy').any(frequency_offset) else 'part' }
- id: delays
  label: Delays (Samples)
  category: Radio
  dtype: raw
  default: '0'
  hide: ${ 'none' if __import__('numpy').any(delays) else 'part' }
- id: dc_offset
  label: DC Offset
  category: Radio
  dtype: raw
  default: '0'
  hide: part
- id: iq_image
  label: IQ Image
  category: Radio
  dtype: raw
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
- ${ "Transmitters must be from 1 to 256." and (1 <= num_tx <= 256) }
- ${ "Receivers must be from 1 to 256." and (1 <= num_rx <= 256) }
- ${ "Noise RMS must be 0 or more." and (noise_std >= 0) }
- ${ "The transmitters times the taps must be from 1 to 512." and (1 <= num_tx * taps <= 512) }
- ${ "Samples per Fade must be 1 or more." and (block_length >= 1) }
- ${ "Seed must be 0 or more." and (seed >= 0) }
- ${ "Doppler Spread must be from 0 to 0.5, or None." and (doppler_spread is None or 0 <= doppler_spread <= 0.5) }
- ${ "Paths must be from 0 to 64." and (0 <= paths <= 64) }
- ${ "An Array needs paths, an antenna for each receiver, and the Type Complex." and (array is None or (paths and len(array) == num_rx and type == 'complex')) }
- ${ "Angle Spread must be 0, or above 0 with an Array." and (angle_spread_deg == 0 or (angle_spread_deg > 0 and array is not None)) }
- ${ "Frequency Offset is in cycles a sample, so at most 0.5." and (__import__('numpy').abs(frequency_offset).max() <= 0.5) }
- ${ "Frequency Offset must be one number, or one for each transmitter." and (__import__('numpy').size(frequency_offset) in (1, num_tx)) }
- ${ "Delays must be 0 or more, as one number or one for each transmitter." and (__import__('numpy').size(delays) in (1, num_tx) and __import__('numpy').min(delays) >= 0) }
- ${ "A frequency offset or an IQ imbalance needs the Type Complex." and (type == 'complex' or not (__import__('numpy').any(frequency_offset) or __import__('numpy').any(iq_image))) }
- ${ "Channel needs a row for each receiver, of transmitters times taps coefficients." and (channel is None or __import__('numpy').size(channel) == num_rx * num_tx * taps) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.mimo_channel(${num_tx}, ${num_rx}, ${noise_std}, ${channel}, taps=${taps},
        block_length=${block_length}, seed=${seed}, dtype=${type},
        frequency_offset=${frequency_offset}, dc_offset=${dc_offset}, iq_image=${iq_image},
        delays=${delays}, paths=${paths}, array=${array}, angle_spread_deg=${angle_spread_deg},
        doppler_spread=${doppler_spread})
  callbacks:
  - set_noise_std(${noise_std})
  - set_channel(${channel})
  - set_frequency_offset(${frequency_offset})
  - set_doppler_spread(${doppler_spread})
  - set_dc_offset(${dc_offset})
  - set_iq_image(${iq_image})

documentation: |-
  The optional output "truth" gives the channel of each block, laid out like the Channel Estimator's output.

  Noise RMS: of a whole sample, like the amplitude of a Noise Source.
  Channel: a matrix with a row for each receiver and transmitters * taps columns. None draws Gaussian coefficients of unit power for each block.
  Samples per Fade: the length of such a block. Make it the frame length, pilots and payload together, or a multiple of that.
  Doppler Spread: the largest Doppler shift, in cycles for each such block. The channel then changes smoothly. None makes the blocks independent.
  Paths: how many each transmitter has, with any delays within the taps.
  Array: such as quantest.Array.ula(16, 2.4e9). Paths come from within 60 degrees of north. With None, each receiver draws its own gains.
  Angle Spread: widens each path to a cluster of this RMS.
  Frequency Offset: hertz divided by the sample rate. A list gives one for each transmitter.
  Delays: the whole samples by which the transmitters are late; one number, or a list. "truth" leaves them out.
  DC Offset, IQ Image: one number, or a list with one for each receiver. The signal x becomes x + image * conj(x) + DC.

file_format: 1
