id: quantest_gnss_array_estimator
label: GNSS Array Estimator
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
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: 4e6
- id: if_hz
  label: IF (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if if_hz or type == 'float' else 'part' }
- id: num_antennas
  label: Antennas
  dtype: int
  default: '4'
  hide: part
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: positions_m
  label: Positions (m)
  dtype: raw
  default: None
  hide: ${ 'all' if calibration else 'part' }
- id: prns
  label: PRNs
  dtype: raw
  default: '[7]'
- id: quantizer
  label: Quantizer
  dtype: raw
  default: None
- id: periods
  label: Epoch (ms)
  dtype: int
  default: '10'
- id: max_paths
  label: Max Paths
  category: Model
  dtype: int
  default: '4'
  hide: ${ 'part' if max_paths == 4 else 'none' }
- id: bandwidth_hz
  label: Bandwidth (Hz)
  category: Model
  dtype: real
  default: '0'
  hide: part
- id: noise_std
  label: Noise RMS
  category: Model
  dtype: raw
  default: None
  hide: part
- id: common_doppler
  label: Common Doppler
  category: Model
  dtype: bool
  default: 'False'
  hide: part
- id: mitigate
  label: Treat Interference
  category: Model
  dtype: bool
  default: 'True'
  hide: part
- id: max_doppler_hz
  label: Max Doppler (Hz)
  category: Loops
  dtype: real
  default: 10e3
  hide: part
- id: dll_bandwidth_hz
  label: DLL Bandwidth (Hz)
  category: Loops
  dtype: real
  default: '2'
  hide: part

inputs:
- dtype: ${ type }
  multiplicity: ${ num_antennas }

outputs:
- label: delay
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: azimuth
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: elevation
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: paths
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- domain: message
  id: estimates
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, or None." and ('quantest' not in globals() or all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Sample Rate must be from 1.023e6 to 200e6." and (1.023e6 <= sample_rate <= 200e6) }
- ${ "Real samples need an IF at least 256 kHz from 0 and from half the Sample Rate." and (type == 'complex' or abs((2 * if_hz + sample_rate / 2) % sample_rate - sample_rate / 2) >= 511.5e3) }
- ${ "Antennas must be from 1 to 256." and (1 <= num_antennas <= 256) }
- ${ "Positions needs a row of east, north and up for each antenna." and (calibration or positions_m is None or __import__('numpy').shape(positions_m) == (num_antennas, 3)) }
- ${ "PRNs must be distinct numbers from 1 to 32." and (0 < __import__('numpy').size(prns) == len(set(__import__('numpy').ravel(prns)) & set(range(1, 33)))) }
- ${ "Epoch must be from 1 to 100." and (1 <= periods <= 100) }
- ${ "Max Paths must be from 1 to 4." and (1 <= max_paths <= 4) }
- ${ "Bandwidth must be from 102.3e3 to 100e6, or 0." and (bandwidth_hz == 0 or 102.3e3 <= bandwidth_hz <= 100e6) }
- ${ "Noise RMS must be above 0, or None." and (noise_std is None or noise_std > 0) }
- ${ "Max Doppler must be from 0 to 200e3." and (0 <= max_doppler_hz <= 200e3) }
- ${ "DLL Bandwidth must be from 0.01 to 500." and (0.01 <= dll_bandwidth_hz <= 500) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.gnss_array_estimator(${sample_rate},
        quantest.gnss.Array.load(${calibration}) if ${calibration}
        else quantest.gnss.Array.ula(${num_antennas}) if (${positions_m}) is None
        else quantest.gnss.Array(${positions_m}),
        ${prns}, ${quantizer}, ${noise_std}, ${if_hz}, (${bandwidth_hz}) or None,
        periods=${periods}, max_paths=${max_paths}, dll_bandwidth_hz=${dll_bandwidth_hz},
        common_doppler=${common_doppler}, max_doppler_hz=${max_doppler_hz},
        mitigate=${mitigate}, dtype=${type})
  callbacks:
  - set_quantizer(${quantizer})
  - set_noise_std(${noise_std})
  - set_dll_bandwidth_hz(${dll_bandwidth_hz})

documentation: |-
  Follows GPS L1 C/A satellites on an antenna array, and tells each one's direct path from its reflections. It acquires by itself, and notices paths that come and go.

  in: one for each antenna, sampled on one clock, with L1 at the IF.
  The four streams give a vector each epoch, with an element for each PRN. They are optional, but connect them from the top down, with a Null Sink on any that you skip. The first three are NaN unless the estimate is trusted.
  delay: of the direct path, in chips from the epoch's first sample, after the DLL.
  azimuth, elevation: of the direct path, in degrees clockwise from north and up from the horizon.
  paths: how many there are; 0 without the signal, and NaN for bad samples.
  estimates (optional): a PDU for each satellite and epoch, with every path, the deviations, the sample offset, the time and the flags. A QT GUI Sky Plot shows them, and a GNSS Position block turns them into fixes.

  Sample Rate: in Hz, from 1.023e6.
  IF: where L1 lies in the samples, in Hz. Real samples need one.
  Calibration: a file from `quantest calibrate`, for as many antennas as the block has. Real hardware needs one.
  Positions: without a calibration, (east, north, up) of each antenna; or None for a line along east at half a wavelength.
  PRNs: the satellites to look for, from 1 to 32.
  Quantizer: the id of the Quantizer Definition block whose levels the samples are, a list with one for each antenna, or None to treat the samples as unquantized.
  Epoch: code periods in each estimate. Longer epochs find weaker reflections.

  Max Paths: for each satellite, the direct one included.
  Bandwidth: the receiver's, one-sided; or 0 to take it from the spectrum of the noise.
  Noise RMS: of a whole sample before the ADC; or None to take it from the levels.
  Common Doppler: gives a satellite's paths one Doppler shift, as for a receiver at rest.
  Treat Interference: finds jammers, and filters or nulls them.
  Max Doppler: how far to search either way.
  DLL Bandwidth: the noise bandwidth of the delay output.

file_format: 1
