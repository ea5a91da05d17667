id: quantest_wifi_receiver
label: Wi-Fi Receiver
category: '[quantest]'
flags: [python]

parameters:
- id: quantizer
  label: Quantizer
  dtype: raw
  default: quantest_quantizer_0
- id: num_rx
  label: Receive Antennas
  dtype: int
  default: '1'
  hide: part
- id: iterations
  label: Most Rounds
  dtype: int
  default: '50'
- id: include_failed
  label: Include Bad CRCs
  dtype: bool
  default: 'False'
  hide: part
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: 20e6
  hide: part

inputs:
- label: rx
  dtype: complex
  multiplicity: ${ num_rx }

outputs:
- domain: message
  id: packets
  optional: true

asserts:
- ${ "Quantizer must be the id of a Quantizer Definition block, or None." and ('quantest' not in globals() or all(each is None or hasattr(each, 'thresholds') for each in __import__('numpy').ravel(quantizer))) }
- ${ "Receive Antennas must be from 1 to 64." and (1 <= num_rx <= 64) }
- ${ "Most Rounds must be from 0 to 100." and (0 <= iterations <= 100) }
- ${ "Sample Rate must be above 0." and (sample_rate > 0) }

templates:
  imports: from gnuradio import quantest
  make: quantest.wifi_receiver(${quantizer}, ${num_rx}, ${iterations}, ${include_failed}, sample_rate=${sample_rate})
  callbacks:
  - set_quantizer(${quantizer})

documentation: |-
  rx: one input for each antenna, centred on the channel.
  packets: each MAC frame with its check sum, and the keys offset, rate_mbps, length, crc_ok, snr_db and frequency_offset (cycles a sample); for 802.11n also standard, mcs, short_gi and aggregated. An aggregate gives a PDU for each frame.

  Quantizer: the id of a Quantizer Definition block, or None for a radio with 8 bits or more.
  Most Rounds: the receiver iterates until the CRC is good or it stops making progress. With 0 it is a linear receiver.
  Sample Rate: 20e6, or 10e6 and 5e6 for the narrow channels of 802.11p and j. The block does not resample.

file_format: 1
