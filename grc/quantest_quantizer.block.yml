id: quantest_quantizer
label: Quantizer Definition
category: '[quantest]'
flags: [show_id, python]

parameters:
- id: design
  label: Design
  dtype: enum
  default: optimal
  options: [optimal, step, thresholds]
  option_labels: [Best for an input level, Given step, Given thresholds]
- id: bits
  label: Bits
  dtype: int
  default: '2'
  hide: ${ 'all' if design == 'thresholds' else 'none' }
- id: rail_std
  label: Rail RMS
  dtype: real
  default: '1.0'
  hide: ${ 'none' if design == 'optimal' else 'all' }
- id: uniform
  label: Spacing
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [Uniform, Free]
  hide: ${ 'part' if design == 'optimal' else 'all' }
- id: step
  label: Step
  dtype: real
  default: '2.0'
  hide: ${ 'none' if design == 'step' else 'all' }
- id: thresholds
  label: Thresholds
  dtype: real_vector
  default: '[-2, 0, 2]'
  hide: ${ 'none' if design == 'thresholds' else 'all' }
- id: levels
  label: Levels
  dtype: raw
  default: None
  hide: ${ 'part' if design == 'thresholds' else 'all' }

# grcc may run a Python that cannot import the module; a placeholder then lets it compile.
value: >-
  ${ design if 'quantest' not in globals()
  else quantest.Quantizer.optimal(bits, rail_std, uniform == 'True') if design == 'optimal'
  else quantest.Quantizer.uniform(bits, step) if design == 'step'
  else quantest.Quantizer(thresholds, levels) }

asserts:
- ${ "Bits must be from 1 to 16." and (design == 'thresholds' or 1 <= bits <= 16) }
- ${ "Free spacing takes up to 8 bits." and (design != 'optimal' or uniform == 'True' or bits <= 8) }
- ${ "Rail RMS must be above 0." and (design != 'optimal' or rail_std > 0) }
- ${ "Step must be above 0." and (design != 'step' or step > 0) }
- ${ "Thresholds must be a rising list." and (design != 'thresholds' or (len(thresholds) > 0 and list(thresholds) == sorted(set(thresholds)))) }
- ${ "Levels must be distinct, and one more than the thresholds." and (design != 'thresholds' or levels is None or len(set(levels)) == len(thresholds) + 1) }

templates:
  imports: from gnuradio import quantest
  var_make: |-
    % if design == 'optimal':
    self.${id} = ${id} = quantest.Quantizer.optimal(${bits}, ${rail_std}, ${uniform})
    % elif design == 'step':
    self.${id} = ${id} = quantest.Quantizer.uniform(${bits}, ${step})
    % else:
    self.${id} = ${id} = quantest.Quantizer(${thresholds}, ${levels})
    % endif
  callbacks:
  - |-
    % if design == 'optimal':
    self.set_${id}(quantest.Quantizer.optimal(${bits}, ${rail_std}, ${uniform}))
    % elif design == 'step':
    self.set_${id}(quantest.Quantizer.uniform(${bits}, ${step}))
    % else:
    self.set_${id}(quantest.Quantizer(${thresholds}, ${levels}))
    % endif

documentation: |-
  One rail of an ADC; complex samples use it on I and on Q. The ADC and the estimators refer to this block by its id, so they cannot disagree.

  Design:
    Best for an input level: keeps the most information about a weak signal. At high SNR a finer step can give far fewer bit errors: try 0.55 of the true Rail RMS.
    Given step: a mid-riser with clipping. 2 bits and step 2 give the levels -3, -1, 1, 3.
    Given thresholds: any increasing list. A sample on a threshold goes up.

  Bits: 1 to 16, or to 8 with free spacing.
  Rail RMS: the RMS of I (or Q, or a real signal) at the ADC, noise included.
  Levels: the value that stands for each cell, or None for the midpoints.

file_format: 1
