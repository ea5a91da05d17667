id: quantest_gnss_tracker
label: GNSS Tracker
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
- id: prns
  label: PRNs
  dtype: raw
  default: range(1, 33)
- id: quantizer
  label: Quantizer
  dtype: raw
  default: None
- id: mitigate
  label: Treat Interference
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if mitigate else 'none' }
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
  default: '1'
  hide: part
- id: pll_bandwidth_hz
  label: PLL Bandwidth (Hz)
  category: Loops
  dtype: real
  default: '18'
  hide: part
- id: spacing_chips
  label: Spacing (chips)
  category: Loops
  dtype: real
  default: '0.5'
  hide: part

inputs:
- dtype: ${ type }

outputs:
- label: cn0
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: prompt
  dtype: complex
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: doppler
  dtype: float
  vlen: ${ __import__('numpy').size(prns) }
  optional: true
- label: delay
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
- ${ "PRNs must be distinct numbers from 1 to 32." and (0 < __import__('numpy').size(prns) == len(set(__import__('numpy').ravel(prns)) & set(range(1, 33)))) }
- ${ "Max Doppler must be from 0 to 200e3." and (0 <= max_doppler_hz <= 200e3) }
- ${ "DLL Bandwidth must be from 0.01 to 20." and (0.01 <= dll_bandwidth_hz <= 20) }
- ${ "PLL Bandwidth must be from 2 to 100." and (2 <= pll_bandwidth_hz <= 100) }
- ${ "Spacing must be from 0.02 to 0.5." and (0.02 <= spacing_chips <= 0.5) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.gnss_tracker(${sample_rate}, ${if_hz}, ${prns}, quantizer=${quantizer},
        max_doppler_hz=${max_doppler_hz}, dll_bandwidth_hz=${dll_bandwidth_hz},
        pll_bandwidth_hz=${pll_bandwidth_hz}, spacing_chips=${spacing_chips}, dtype=${type},
        mitigate=${mitigate})
  callbacks:
  - set_quantizer(${quantizer})
  - set_bandwidths(${dll_bandwidth_hz}, ${pll_bandwidth_hz})

documentation: |-
  Finds the GPS L1 C/A satellites on one antenna and tracks them. It looks again for those that are lost or rise.

  in: samples with L1 at the IF.
  The four streams give a vector each millisecond, with an element for each PRN. They are optional, but connect them from the top down, with a Null Sink on any that you skip. A bad sample gives NaN.
  cn0: C/N0 in dB-Hz; 0 without a lock.
  prompt: the signal's complex gain, whose real part shows the data bits; 0 without a lock.
  doppler: in Hz; NaN without a lock.
  delay: in chips from the start of the stream, modulo 1023; NaN without a lock.
  estimates (optional): a PDU for each satellite and data bit, with the measurements, their deviations, the bit, the sample offset, the time and the prompts.

  Sample Rate: in Hz, from 1.023e6.
  IF: where L1 lies in the samples, in Hz. Real samples need one.
  PRNs: the satellites to look for, from 1 to 32.
  Quantizer: None, or the id of the Quantizer Definition block whose levels the samples are. The levels are then weighted, and the PDUs give the C/N0 before the ADC too.
  Treat Interference: finds tones, pulses and sweeps, takes them out, and reports them in the PDUs.

  Max Doppler: how far to search either way; it includes the oscillator's error, 1575 Hz for each ppm.
  DLL Bandwidth, PLL Bandwidth: noise bandwidths. Widen the PLL for a poor oscillator or a fast vehicle.
  Spacing: from the early to the late correlator. Under 0.5 pays only with a wide front end.

file_format: 1
