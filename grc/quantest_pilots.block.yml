id: quantest_pilots
label: Pilot Definition
category: '[quantest]'
flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: qpsk
  options: [qpsk, bpsk, hadamard, zadoff-chu]
  option_labels: [Random QPSK, Random BPSK, Hadamard, Zadoff-Chu]
- id: num_tx
  label: Transmitters
  dtype: int
  default: '1'
- id: length
  label: Length
  dtype: int
  default: '1024'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: ${ 'part' if kind in ('qpsk', 'bpsk') else 'all' }

# grcc may run a Python that cannot import the module; a placeholder then lets it compile.
value: >-
  ${ quantest.make_pilots(str(kind), num_tx, length, seed) if 'quantest' in globals()
  else [[1.0] * length] * num_tx }

asserts:
- ${ "Transmitters must be from 1 to 512." and (1 <= num_tx <= 512) }
- ${ "The transmitters times the length must be from 1 to 2^25." and (1 <= num_tx * length <= 2**25) }
- ${ "Seed must be 0 or more." and (seed >= 0) }
- ${ "Hadamard pilots need a length that is a multiple of the transmitters, rounded up to a power of 2." and (kind != 'hadamard' or length % (1 << (num_tx - 1).bit_length()) == 0) }
- ${ "Zadoff-Chu pilots must be at least as long as there are transmitters." and (kind != 'zadoff-chu' or length >= num_tx) }

templates:
  imports: from gnuradio import quantest
  var_make: self.${id} = ${id} = quantest.make_pilots('${kind}', ${num_tx}, ${length}, ${seed})

documentation: |-
  Unit-power pilots, as an array with a row for each transmitter. Give the id to an estimator, and row k, such as quantest_pilots_0[0], to the Vector Source of transmitter k.

  Kind:
    Random QPSK or BPSK: the best choice for coarse ADCs. BPSK also suits real streams.
    Hadamard: orthogonal. The length is a multiple of the transmitters, rounded up to a power of 2.
    Zadoff-Chu: orthogonal cyclic shifts of one complex sequence.

  Length: in samples.

file_format: 1
