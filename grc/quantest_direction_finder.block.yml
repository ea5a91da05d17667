id: quantest_direction_finder
label: Direction Finder
category: '[quantest]'
flags: [python]

parameters:
- id: shape
  label: Array
  dtype: enum
  default: ring
  options: [line, ring, positions, calibration]
  option_labels: [Line, Ring, Positions, Calibration File]
- id: num_antennas
  label: Antennas
  dtype: int
  default: '5'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 433.92e6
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
  default: '65536'
- id: sources
  label: Sources (0 Counts)
  dtype: int
  default: '0'
  hide: ${ 'none' if sources else 'part' }
- id: on_horizon
  label: On the Horizon
  dtype: bool
  default: 'False'
  hide: ${ 'none' if on_horizon else 'part' }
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
- dtype: complex
  multiplicity: ${ num_antennas }

outputs:
- label: azimuth
  dtype: float
  optional: true
- label: elevation
  dtype: float
  optional: true
- label: sources
  dtype: float
  optional: true
- label: spectrum
  dtype: float
  vlen: 1024
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, or None." and ('quantest' not in globals() or all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Antennas must be from 2 to 256." and (2 <= num_antennas <= 256) }
- ${ "Window must be 64 or more, and at most 2^25 over all antennas." and (64 <= window <= 2**25 // num_antennas) }
- ${ "Sources must be fewer than the antennas, and at most 16." and (0 <= sources <= min(num_antennas - 1, 16)) }
- ${ "Carrier must be from 1e3 to 1e15." and (shape == 'calibration' or 1e3 <= carrier_hz <= 1e15) }
- ${ "Spacing or Radius must be 0 or more." and (size_m >= 0) }
- ${ "Positions needs a row of east, north and up for each antenna." and (shape != 'positions' or __import__('numpy').shape(positions_m) == (num_antennas, 3)) }
- ${ "Choose a calibration file." and (shape != 'calibration' or len(calibration) > 0) }
- ${ "False-Alarm Rate must be from 1e-12 to 0.5." and (1e-12 <= false_alarm <= 0.5) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.direction_finder(
    % if shape == 'line':
        quantest.Array.ula(${num_antennas}, ${carrier_hz}, spacing_m=(${size_m}) or None),
    % elif shape == 'ring':
        quantest.Array.uca(${num_antennas}, ${carrier_hz}, radius_m=(${size_m}) or None),
    % elif shape == 'positions':
        quantest.Array(${positions_m}, ${carrier_hz}),
    % else:
        quantest.Array.load(${calibration}),
    % endif
        ${quantizer}, (${sources}) or None, ${window}, on_horizon=${on_horizon},
        false_alarm=${false_alarm}, sample_rate=(${sample_rate}) or None)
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
  - set_sources((${sources}) or None)

documentation: |-
  Counts the signals that reach an antenna array, and gives the direction of each with its deviation. It needs to know nothing of the signals.

  in: one for each antenna, on one clock and one oscillator.
  The four streams give an item for each window. They are optional, but connect them from the top down, with a Null Sink on any that you skip. The first three are NaN unless the result is trusted, and the log then says why.
  azimuth, elevation: of the strongest source, in degrees clockwise from north and up from the horizon.
  sources: how many there are.
  spectrum: the MUSIC spectrum in dB. Put a Repeat of 2 ahead of a Vector Sink, which draws only the second of two vectors. Its 1,024 values run from -180 to 180 degrees, or for a Line from -90 to 90. It is flat for a spoiled window.
  estimates (optional): a PDU for each window, with every source's azimuth_deg, elevation_deg and snr_db, their deviations, and the spectrum.

  Array: a line that runs east, a ring that runs clockwise from north, positions as (east, north, up) for each antenna, or a file from `quantest directions --calibrate`. Real hardware needs the file.
  Spacing or Radius: of a line or a ring; 0 puts neighbours half a wavelength apart.
  Quantizer: the id of the Quantizer Definition block whose levels the samples are, a list with one for each antenna, or None for samples that are not quantized.
  Window: samples for each estimate.
  Sources: a fixed number, or 0 to count them.
  On the Horizon: fixes every elevation at zero. A small ring then tells a source from its echo.
  False-Alarm Rate: how often noise adds a source to a window.
  Sample Rate: in Hz, for a source that tags rx_time but not rx_rate; otherwise 0.

file_format: 1
