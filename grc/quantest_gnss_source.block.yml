id: quantest_gnss_source
label: GNSS Source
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
- id: sky
  label: Sky
  dtype: enum
  default: listed
  options: [listed, in_view]
  option_labels: [A list of satellites, As seen from a place]
  hide: part
- id: satellites
  label: Satellites
  dtype: raw
  default: '[{"prn": 7, "doppler_hz": 1200, "delay_chips": 300, "cn0_dbhz": 45}]'
  hide: ${ 'none' if sky == 'listed' else 'all' }
- id: place
  label: Place (lat, lon, height)
  dtype: raw
  default: (48.137, 11.575, 560)
  hide: ${ 'all' if sky == 'listed' else 'none' }
- id: time
  label: Start Time (UTC)
  dtype: string
  default: '2026-03-01T12:00:10'
  hide: ${ 'all' if sky == 'listed' else 'none' }
- id: navigation
  label: RINEX Navigation File
  dtype: file_open
  default: ''
  hide: ${ 'all' if sky == 'listed' else 'none' if navigation else 'part' }
- id: cn0_dbhz
  label: C/N0 (dB-Hz)
  dtype: real
  default: '45'
  hide: ${ 'all' if sky == 'listed' else 'none' }
- id: elevation_mask_deg
  label: Lowest Elevation (deg)
  dtype: real
  default: '5'
  hide: ${ 'all' if sky == 'listed' else 'part' }
- id: changes
  label: Changes by PRN
  dtype: raw
  default: '{}'
  hide: ${ 'all' if sky == 'listed' else 'part' }
- id: jammers
  label: Jammers
  dtype: raw
  default: '[]'
  hide: ${ 'none' if jammers else 'part' }
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: 4e6
- id: if_hz
  label: IF (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if if_hz or type == 'float' else 'part' }
- id: noise_std
  label: Noise RMS
  dtype: real
  default: '1.0'
- id: bandwidth_hz
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if bandwidth_hz else 'part' }
- id: num_antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: positions_m
  label: Positions (m)
  dtype: raw
  default: None
  hide: ${ 'part' if num_antennas > 1 or positions_m is not None else 'all' }
- id: data_bits
  label: Data Bits
  dtype: bool
  default: 'True'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: count
  label: Samples
  dtype: int
  default: '0'
  hide: ${ 'none' if count else 'part' }

outputs:
- label: out
  dtype: ${ type }
  multiplicity: ${ num_antennas }
- label: delay
  dtype: float
  vlen: ${ len(satellites) }
  hide: ${ sky != 'listed' }
  optional: true
- label: doppler
  dtype: float
  vlen: ${ len(satellites) }
  hide: ${ sky != 'listed' }
  optional: true
- label: bit
  dtype: float
  vlen: ${ len(satellites) }
  hide: ${ sky != 'listed' }
  optional: true

asserts:
- ${ "Satellites must be a list of one or more." and (isinstance(satellites, (list, tuple)) and len(satellites) > 0) }
- ${ "Each satellite needs a prn from 1 to 32." and (all(s.get('prn') in range(1, 33) for s in satellites if isinstance(s, dict))) }
- ${ "Sample Rate must be from 1.023e6 to 200e6." and (1.023e6 <= sample_rate <= 200e6) }
- ${ "Noise RMS must be above 0." and (noise_std > 0) }
- ${ "Bandwidth must be from 102.3e3 to 100e6, or 0." and (bandwidth_hz == 0 or 102.3e3 <= bandwidth_hz <= 100e6) }
- ${ "Antennas must be from 1 to 256." and (1 <= num_antennas <= 256) }
- ${ "Positions needs a row of east, north and up for each antenna." and (positions_m is None or len(positions_m) == num_antennas) }
- ${ "Seed must be 0 or more." and (seed >= 0) }
- ${ "Samples must be 0 or more." and (count >= 0) }

# In a callback, Companion mistakes a keyword for a variable of the same name, so these are quoted.
templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.gnss_source(
        ${satellites if sky == 'listed' else 'quantest.gnss.satellites_in_view(%s, %s, %s or None, **dict([("elevation_mask_deg", %s), ("cn0_dbhz", %s), ("changes", %s)]))' % (place, time, navigation, elevation_mask_deg, cn0_dbhz, changes)},
        ${sample_rate}, if_hz=${if_hz},
        array=quantest.gnss.Array.ula(${num_antennas}) if (${positions_m}) is None else quantest.gnss.Array(${positions_m}),
        noise_std=${noise_std}, bandwidth_hz=(${bandwidth_hz}) or None, data_bits=${data_bits},
        seed=${seed}, count=(${count}) or None, dtype=${type}, jammers=${jammers})
  callbacks:
  - set_satellites(${satellites if sky == 'listed' else 'quantest.gnss.satellites_in_view(%s, %s, %s or None, **dict([("elevation_mask_deg", %s), ("cn0_dbhz", %s), ("changes", %s)]))' % (place, time, navigation, elevation_mask_deg, cn0_dbhz, changes)})
  - set_jammers(${jammers})

documentation: |-
  Simulated GPS L1 C/A satellites in white noise, unquantized. It runs as fast as it can: add a Throttle for real time.

  out: one for each antenna.
  delay, doppler, bit: the truth, a vector each millisecond with an element for each satellite, in chips, Hz and +1 or -1. They are optional, but connect them from the top down.

  Satellites: a list with a dict for each. Only prn is needed. Values may change while the flowgraph runs, but not the number of satellites.
    prn, doppler_hz, delay_chips, cn0_dbhz, doppler_rate_hz_s, phase_deg, azimuth_deg, elevation_deg
    reflections: a list of dicts with delay_chips, gain and doppler_hz, all relative to the direct path, and azimuth_deg and elevation_deg
  Place, Start Time: the satellites above this place follow their orbits and send valid navigation messages, so that a receiver can find its position. The truth outputs are then hidden.
  RINEX Navigation File: the orbits of that day. If it is empty, a built-in constellation is used.
  Changes by PRN: other values of the keys under Satellites, such as {7: {"cn0_dbhz": 35, "reflections": [{"delay_chips": 0.3}]}}.
  Jammers: a list with a dict for each, such as [dict(kind="sweep", power_db=20)]. It may change while the flowgraph runs.
  Sample Rate: in Hz, from 1.023e6.
  IF: where L1 lies in the samples, in Hz. Real samples need one.
  Noise RMS: of a whole sample. The signals scale with it.
  Bandwidth: one-sided, of an ideal low-pass filter on the codes; 0 for rectangular chips.
  Positions: (east, north, up) of each antenna, or None for a line along east at half a wavelength.
  Samples: how many to make, or 0 for no end.

file_format: 1
