id: quantest_channel_prior
label: Channel Prior
category: '[quantest]'
flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: paths
  options: [paths, gaussian]
  option_labels: [Paths, Mean and Covariance]
- id: array
  label: Array (None = delays)
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'paths' else 'all' }
- id: mean
  label: Mean
  dtype: raw
  default: '0'
  hide: ${ 'part' if kind == 'gaussian' else 'all' }
- id: variance
  label: Variance
  dtype: raw
  default: '1'
  hide: part
- id: rx_covariance
  label: Receive Covariance
  dtype: raw
  default: None
  hide: ${ 'part' if kind == 'gaussian' else 'all' }

# grcc may run a Python that cannot import the module; a placeholder then lets it compile.
value: >-
  ${ 1.0 if 'quantest' not in globals()
  else quantest.PathPrior(array, variance=variance) if kind == 'paths'
  else quantest.GaussianPrior(mean, variance, rx_covariance) }

asserts:
- ${ "Variance must be above 0." and (__import__('numpy').min(variance) > 0) }

templates:
  imports: from gnuradio import quantest
  var_make: |-
    % if kind == 'paths':
    self.${id} = ${id} = quantest.PathPrior(${array}, variance=${variance})
    % else:
    self.${id} = ${id} = quantest.GaussianPrior(${mean}, ${variance}, ${rx_covariance})
    % endif

documentation: |-
  What is known of a channel. Give the id to a Channel Estimator or a Symbol Detector, as its Prior.

  Kind:
    Paths: a few paths or clusters in angle and delay, learnt from each frame. Where independent coefficients fit better, it takes those.
    Mean and Covariance: a Gaussian channel. A frame that contradicts it is not trusted.

  Array: such as quantest.Array.ula(16, 2.4e9), or quantest.Array.load("array.json"). With None the antennas share only the paths' delays.
  Mean: one value, or a row for each receive antenna.
  Variance: of a coefficient. Paths only start from it. With a covariance it may be a list, with one for each transmitter.
  Receive Covariance: a matrix over the antennas, or a list with one for each transmitter. None is the identity.

file_format: 1
