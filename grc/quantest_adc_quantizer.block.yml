id: quantest_adc_quantizer
label: ADC Quantizer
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
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: num_antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: part
- id: agc
  label: AGC
  dtype: enum
  default: 'True'
  options: ['False', 'True']
  option_labels: ['Off', 'On']
- id: agc_window
  label: AGC Window (samples)
  dtype: int
  default: '4096'
  hide: ${ 'part' if agc == 'True' else 'all' }
- id: dither_std
  label: Dither RMS
  dtype: real
  default: '0'
  hide: ${ 'none' if dither_std else 'part' }
- id: seed
  label: Dither Seed
  dtype: int
  default: '0'
  hide: ${ 'part' if dither_std else 'all' }

inputs:
- dtype: ${ type }
  multiplicity: ${ num_antennas }

outputs:
- dtype: ${ type }
  multiplicity: ${ num_antennas }

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block." and ('quantest' not in globals() or hasattr(quantizer, 'thresholds')) }
- ${ "Antennas must be from 1 to 256." and (1 <= num_antennas <= 256) }
- ${ "AGC Window must be 16 or more." and (agc_window >= 16) }
- ${ "Dither RMS must be 0 or more." and (dither_std >= 0) }
- ${ "Dither Seed must be 0 or more." and (seed >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.adc_quantizer(${quantizer}, ${type}, num_antennas=${num_antennas}, agc=${agc},
        agc_window=${agc_window}, dither_std=${dither_std}, seed=${seed})
  callbacks:
  - set_quantizer(${quantizer})
  - set_dither_std(${dither_std})

documentation: |-
  There is an input and an output for each antenna. A NaN or an infinity comes out as NaN.

  Quantizer: the id of a Quantizer Definition block, which sets the bits and the step or the thresholds.
  AGC: scale each antenna to the level that suits the quantizer. The scale goes out in "adc_scale" tags, which the estimators follow, so their results stay in the units of this block's input.
  AGC Window: the time between two adjustments.
  Dither RMS: Gaussian noise added before quantizing. Give the estimators hypot(noise, dither) as their noise.

file_format: 1
