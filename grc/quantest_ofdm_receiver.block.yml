id: quantest_ofdm_receiver
label: OFDM Receiver (Few Bits)
category: '[quantest]'
flags: [python]

parameters:
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: fft_len
  label: FFT Length
  dtype: int
  default: '64'
- id: cp_len
  label: Cyclic Prefix Length
  dtype: int
  default: '16'
- id: packet_len_key
  label: Packet Length Tag Key
  dtype: string
  default: length
- id: occupied_carriers
  label: Occupied Carriers
  dtype: raw
  default: ()
  hide: ${ 'none' if len(occupied_carriers) else 'part' }
- id: pilot_carriers
  label: Pilot Carriers
  dtype: raw
  default: ()
  hide: ${ 'none' if len(pilot_carriers) else 'part' }
- id: pilot_symbols
  label: Pilot Symbols
  dtype: raw
  default: ()
  hide: ${ 'none' if len(pilot_symbols) else 'part' }
- id: sync_word1
  label: Sync Word 1
  dtype: raw
  default: ()
  hide: ${ 'none' if len(sync_word1) else 'part' }
- id: sync_word2
  label: Sync Word 2
  dtype: raw
  default: ()
  hide: ${ 'none' if len(sync_word2) else 'part' }
- id: header_mod
  label: Header Modulation
  dtype: enum
  options: ['"BPSK"', '"QPSK"']
  option_labels: [BPSK, QPSK]
  option_attributes:
    bps: ['1', '2']
- id: payload_mod
  label: Payload Modulation
  dtype: enum
  options: ['"BPSK"', '"QPSK"', '"8-PSK"']
  option_labels: [BPSK, QPSK, 8-PSK]
  option_attributes:
    bps: ['1', '2', '3']
- id: scramble_bits
  label: Scramble Bits
  dtype: bool
  default: 'False'
  hide: part
- id: max_offset_carriers
  label: Max Offset (Carriers)
  dtype: real
  default: '6'
  hide: part
- id: log
  label: Log Each Header
  dtype: bool
  default: 'False'
  hide: part

inputs:
- dtype: complex

outputs:
- dtype: byte

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, or None." and ('quantest' not in globals() or all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "FFT Length must be from 4 to 8192." and (4 <= fft_len <= 8192) }
- ${ "Cyclic Prefix Length must be from 0 to the FFT length." and (0 <= cp_len <= fft_len) }
- ${ "Max Offset must be from 0 to half the FFT length." and (0 <= max_offset_carriers <= fft_len / 2) }
- ${ "A sync word must have the FFT length, or be empty." and (len(sync_word1) in (0, fft_len) and len(sync_word2) in (0, fft_len)) }
- ${ "Packet Length Tag Key must not be empty." and (len(packet_len_key) > 0) }

templates:
  imports: from gnuradio import quantest
  make: |-
    quantest.ofdm_receiver(
        ${quantizer}, fft_len=${fft_len}, cp_len=${cp_len}, packet_length_tag_key=${packet_len_key},
        **{name: value for name, value in dict(
            occupied_carriers=${occupied_carriers}, pilot_carriers=${pilot_carriers},
            pilot_symbols=${pilot_symbols}, sync_word1=${sync_word1}, sync_word2=${sync_word2},
        ).items() if len(value)},
        bps_header=${header_mod.bps}, bps_payload=${payload_mod.bps}, debug_log=${log},
        scramble_bits=${scramble_bits}, max_frequency_offset=(${max_offset_carriers}) / (${fft_len}))
  callbacks:
  - set_quantizer(${quantizer})

documentation: |-
  Give it the settings of the OFDM Transmitter. An empty list, (), stands for the stock default.

  in: the ADC's levels, with no filter or mixer after it.
  out: the bytes of each packet whose CRC is good. The first has tags for the length, packet_num, offset, snr_db and frequency_offset (cycles a sample).

  Quantizer: the id of a Quantizer Definition block, or None for a radio with 8 bits or more.
  Max Offset: the largest frequency offset between the radios, in carrier spacings. A smaller one makes the search faster.

file_format: 1
