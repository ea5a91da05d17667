from gnuradio import quantest as qt

from block_case import Case
from ofdm_links import over_the_air, payloads, stock_burst

ADC = qt.Quantizer.optimal(2, 0.7)

CASE = Case(
    make=lambda **overrides: qt.ofdm_receiver(**{"quantizer": ADC} | overrides),
    inputs=lambda: ADC(over_the_air(stock_burst(payloads(5, 30)), offset=0.002)),
    bad_parameters=[
        {"quantizer": 2},
        {"fft_len": 16},
        {"cp_len": 65},
        {"bps_payload": 4},
        {"bps_header": 0},
        {"occupied_carriers": [range(8, 20)]},
        {"occupied_carriers": [range(-26, 27)]},
        {"pilot_symbols": [[1, 1]]},
        {"sync_word1": [1, 2, 3]},
        {"sync_word1": ()},
        {"packet_length_tag_key": ""},
        {"max_frequency_offset": 5000},
    ],
    setters=[lambda block: block.set_quantizer(ADC)],
)
