id: quantest_frame_detector
label: Frame Detector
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
  hide: part
- id: num_rx
  label: Receive Antennas
  dtype: int
  default: '1'
  hide: part
- id: max_frequency_offset_hz
  label: Max Offset (Hz)
  dtype: real
  default: '0'
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: samp_rate
- id: taps
  label: Channel Taps
  dtype: int
  default: '1'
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
- id: false_alarm
  label: False Alarms a Sample
  dtype: real
  default: 1e-9
  hide: part
- id: start_tag
  label: Start Tag
  dtype: string
  default: frame_start

inputs:
- label: rx
  dtype: ${ type }
  multiplicity: ${ num_rx }

outputs:
- label: out
  dtype: ${ type }
  multiplicity: ${ num_rx }

asserts:
- ${ "Pilots must be the id of a Pilot Definition block, or an array with a row for each transmitter." and (1 <= __import__('numpy').ndim(pilots) <= 3 and __import__('numpy').abs(pilots).any()) }
- ${ "Receive Antennas must be from 1 to 256." and (1 <= num_rx <= 256) }
- ${ "Sample Rate must be above 0." and (sample_rate > 0) }
- ${ "Max Offset needs the Sample Rate, and may be up to half of it." and (0 <= max_frequency_offset_hz <= sample_rate / 2) }
- ${ "Channel Taps must be from 1 to the length of the pilots." and (1 <= taps < __import__('numpy').shape(pilots)[-1]) }
- ${ "False Alarms a Sample must be from 1e-100 to 0.01." and (1e-100 <= false_alarm <= 0.01) }
- ${ "Start Tag must not be empty." and (len(start_tag) > 0) }
- ${ "Samples/Symbol must be from 1 to 32." and (1 <= samples_per_symbol <= 32) }
- ${ "Excess BW must be above 0, and at most 1." and (0 < excess_bw <= 1) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.frame_detector(${pilots}, ${num_rx}, (${max_frequency_offset_hz}) / (${sample_rate}),
        ${taps}, ${false_alarm}, ${start_tag}, ${type}, sample_rate=${sample_rate},
        samples_per_symbol=${samples_per_symbol}, excess_bw=${excess_bw})

documentation: |-
  It works at any level and from 1 bit up. Give the same Start Tag and Channel Taps to the Channel Estimator behind it.

  rx: one input for each receive antenna.
  out: the same samples and tags. Each new tag holds the frame's frequency offset, in cycles a sample, and its SNR in dB.

  Pilots: the id of a Pilot Definition block, or an array with a row for each transmitter.
  Max Offset: the largest frequency offset between the two radios. At 2.4 GHz, each ppm of clock error is 2,400 Hz.
  Channel Taps: the length of the impulse response, in symbols. Taps to spare are placed on both sides of the paths.
  Samples/Symbol, Excess BW: those of the Constellation Modulator, with its Differential Encoding off.
  False Alarms a Sample: the most that noise alone may give. At 1e-9 and 1 Msps, that is one in 17 minutes.

file_format: 1
