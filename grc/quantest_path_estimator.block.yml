id: quantest_path_estimator
label: Path Estimator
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
- id: waveform
  label: Waveform
  dtype: raw
  default: '[1j ** (1.6 * k * k / 256) for k in range(-128, 128)]'
  hide: part
- id: shape
  label: Array
  dtype: enum
  default: line
  options: [line, ring, positions, calibration]
  option_labels: [Line, Ring, Positions, Calibration File]
- id: num_antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 2.4e9
  hide: ${ 'all' if shape == 'calibration' else 'none' }
- id: size_m
  label: Spacing or Radius (m)
  dtype: real
  default: '0'
  hide: ${ 'all' if shape not in ('line', 'ring') else 'none' if size_m else 'part' }
- id: positions_m
  label: Positions (m)
  dtype: raw
  default: '[[0, 0, 0]]'
  hide: ${ 'part' if shape == 'positions' else 'all' }
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: ${ 'none' if shape == 'calibration' else 'all' }
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: window
  label: Window
  dtype: int
  default: '4096'
- id: max_frequency_offset
  label: Max Offset (/Sample)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_frequency_offset else 'part' }
- id: paths
  label: Paths (0 Counts)
  dtype: int
  default: '0'
  hide: ${ 'none' if paths else 'part' }
- id: false_alarm
  label: False-Alarm Rate
  dtype: real
  default: '0.001'
  hide: part
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: '0'
  hide: part

inputs:
- dtype: ${ type }
  multiplicity: ${ num_antennas }

outputs:
- label: delay
  dtype: float
  optional: true
- label: azimuth
  dtype: float
  optional: true
- label: elevation
  dtype: float
  optional: true
- label: paths
  dtype: float
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, or None." and ('quantest' not in globals() or all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Antennas must be from 1 to 256, and a ring needs 2." and (1 + (shape == 'ring') <= num_antennas <= 256) }
- ${ "Waveform must be a list of samples that are not all zero." and (__import__('numpy').ndim(waveform) == 1 and any(waveform)) }
- ${ "Window must hold the waveform and 16 samples, and stay under 2^22, or 2^25 over all antennas." and (max(len(waveform), 16) <= window <= min(2**22, 2**25 // num_antennas) - len(waveform)) }
- ${ "Max Offset must be from 0 to 0.5." and (0 <= max_frequency_offset <= 0.5) }
- ${ "Paths must be from 0 to 12." and (0 <= paths <= 12) }
- ${ "Carrier must be from 1e3 to 1e15." and (shape == 'calibration' or 1e3 <= carrier_hz <= 1e15) }
- ${ "Spacing or Radius must be 0 or more." and (size_m >= 0) }
- ${ "Positions needs a row of east, north and up for each antenna." and (shape != 'positions' or __import__('numpy').shape(positions_m) == (num_antennas, 3)) }
- ${ "Choose a calibration file." and (shape != 'calibration' or len(calibration) > 0) }
- ${ "False-Alarm Rate must be from 1e-12 to 0.5." and (1e-12 <= false_alarm <= 0.5) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.path_estimator(${waveform},
    % if shape == 'line':
        quantest.Array.ula(${num_antennas}, ${carrier_hz}, spacing_m=(${size_m}) or None),
    % elif shape == 'ring':
        quantest.Array.uca(${num_antennas}, ${carrier_hz}, radius_m=(${size_m}) or None),
    % elif shape == 'positions':
        quantest.Array(${positions_m}, ${carrier_hz}),
    % else:
        quantest.Array.load(${calibration}),
    % endif
        ${quantizer}, ${window}, paths=(${paths}) or None,
        max_frequency_offset=${max_frequency_offset}, false_alarm=${false_alarm}, dtype=${type},
        sample_rate=(${sample_rate}) or None)
  callbacks:
  - |-
    % if shape == 'line':
    set_array(quantest.Array.ula(${num_antennas}, ${carrier_hz}, spacing_m=(${size_m}) or None))
    % elif shape == 'ring':
    set_array(quantest.Array.uca(${num_antennas}, ${carrier_hz}, radius_m=(${size_m}) or None))
    % elif shape == 'positions':
    set_array(quantest.Array(${positions_m}, ${carrier_hz}))
    % else:
    set_array(quantest.Array.load(${calibration}))
    % endif
  - set_quantizer(${quantizer})

documentation: |-
  Finds each path by which a known pulse reaches one antenna or an array: its gain, delay, frequency offset and direction, each with its deviation and its bound.

  in: one for each antenna, on one clock and one oscillator.
  The four streams give an item for each window. They are optional, but connect them from the top down, with a Null Sink on any that you skip. They are NaN unless the result is trusted, and the log then says why.
  delay: of the earliest path, in samples from the window's start.
  azimuth, elevation: of that path, in degrees clockwise from north and up from the horizon.
  paths: how many start in the window.
  estimates (optional): a PDU for each window, with the gains as its vector, and every path's delay_samples, frequency_offset, azimuth_deg and elevation_deg with their deviations and bounds.

  Waveform: the pulse's samples, band-limited and at the input's rate. The default is a chirp.
  Array: a line that runs east, a ring that runs clockwise from north, positions as (east, north, up) for each antenna, or a file from `quantest directions --calibrate`. Real hardware needs the file.
  Spacing or Radius: of a line or a ring; 0 puts neighbours half a wavelength apart.
  Quantizer: the id of the Quantizer Definition block whose levels the samples are, a list with one for each antenna, or None for samples that are not quantized.
  Window: samples for each estimate. If the pulse repeats, make it the period. A pulse may run on into the next window.
  Max Offset: how far to search either way, in hertz divided by the sample rate.
  Paths: a fixed number, or 0 to count them.
  False-Alarm Rate: how often noise adds a path to a window.
  Sample Rate: in Hz, for a source that tags rx_time but not rx_rate; otherwise 0.

file_format: 1
