id: quantest_capture_source
label: Capture Source
category: '[quantest]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: type
  label: Output Type
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [Complex, Float]
  hide: part
- id: format
  label: Format
  dtype: string
  default: auto
  options: [auto, cf32, ci16, ci8, cu8, rf32, ri16, ri8, ci4, ci2, ri2, cu1, ru1, bladerf, gnuradio,
    gps-sdr-sim-1bit, hackrf, ifen-sx3, ntlab, pocketsdr-i, pocketsdr-iq, rtl-sdr, usrp,
    text-iq, text-real]
- id: sample_rate
  label: Sample Rate (0 = file's)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: stream
  label: Stream
  dtype: string
  default: ''
  hide: ${ 'none' if stream else 'part' }
- id: num_outputs
  label: Outputs
  dtype: int
  default: '1'
  hide: part
- id: repeat
  label: Repeat
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: start
  label: First Sample
  dtype: int
  default: '0'
  hide: ${ 'none' if start else 'part' }
- id: count
  label: Length (0 = all)
  dtype: int
  default: '0'
  hide: ${ 'none' if count else 'part' }
- id: custom
  label: Layout
  category: Raw Layout
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [As the format says, Custom]
  hide: part
- id: channels
  label: Channels in File
  category: Raw Layout
  dtype: int
  default: '1'
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: planar
  label: Channel Order
  category: Raw Layout
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Interleaved, Planar]
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: header_bytes
  label: Header Bytes
  category: Raw Layout
  dtype: int
  default: '0'
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: swap_iq
  label: Rail Order
  category: Raw Layout
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [I first, Q first]
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: negate_q
  label: Sign of Q
  category: Raw Layout
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [I + jQ, I - jQ]
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: bit_order
  label: Bit Order
  category: Raw Layout
  dtype: enum
  default: msb
  options: [msb, lsb]
  option_labels: [Top bits first, Low bits first]
  hide: ${ 'part' if custom == 'True' else 'all' }
- id: mapping
  label: Mapping
  category: Raw Layout
  dtype: raw
  default: None
  hide: ${ 'part' if custom == 'True' else 'all' }

outputs:
- dtype: ${ type }
  multiplicity: ${ num_outputs }

asserts:
- ${ "Outputs must be from 1 to 256." and (1 <= num_outputs <= 256) }
- ${ "Sample Rate must be 0 or more." and (sample_rate >= 0) }
- ${ "First Sample must be 0 or more." and (start >= 0) }
- ${ "Length must be 0 or more." and (count >= 0) }
- ${ "A custom layout needs a Format other than automatic." and (custom == 'False' or format != 'auto') }
- ${ "Channels in File must be from the number of outputs to 1024." and (custom == 'False' or num_outputs <= channels <= 1024) }
- ${ "Header Bytes must be 0 or more." and (header_bytes >= 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.capture_source(${path},
    % if custom == 'True':
        quantest.RawFormat(${format}, channels=${channels}, planar=${planar},
            header_bytes=${header_bytes}, swap_iq=${swap_iq}, negate_q=${negate_q},
            bit_order='${bit_order}', mapping=${mapping}),
    % elif format != "'auto'":
        ${format},
    % endif
        sample_rate=(${sample_rate}) or None, stream=(${stream}) or None, start=${start},
        count=(${count}) or None, repeat=${repeat}, num_outputs=${num_outputs}, dtype=${type})

documentation: |-
  It reads raw or packed samples, WAV, .sdriq, File Meta, SigMF, ION metadata, text, .npy, .mat and TART's HDF5. It runs as fast as it can; add a Throttle for real time. "quantest inspect FILE" shows what a file holds.

  The outputs carry rx_rate, rx_freq and rx_time tags where those are known, at the start and after each gap, retune or repeat. A lost_samples tag counts what is missing there. SigMF annotations become "annotation" tags.

  Output Type: a real file can be played as either; a complex one needs Complex.
  Format: "auto" follows the metadata, the first bytes or the name. Otherwise the type of a raw file (c or r for complex or real; f, i or u; the bits of a value; _be for big-endian), or a front end's preset.
  Stream: the ION stream, SigMF recording or MATLAB variable to play. "A,B" makes two channels.
  First Sample, Length: the part to play, in samples.

  Raw Layout: with Custom, Format must be a type, not a preset. Bit Order and Mapping are for 1, 2 and 4 bits. Mapping lists the value of each code, such as [-1, 1, -3, 3], or is 'twos-complement', 'offset-binary', 'sign-magnitude', 'magnitude-sign' or 'gray'.

file_format: 1
