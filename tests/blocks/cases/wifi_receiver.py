from gnuradio import quantest as qt

from block_case import Case
from ofdm_links import over_the_air, payloads, wifi_burst

ADC = qt.Quantizer.optimal(2, 0.7)

CASE = Case(
    make=lambda **overrides: qt.wifi_receiver(**{"quantizer": ADC} | overrides),
    inputs=lambda: ADC(over_the_air(wifi_burst(payloads(5, 40), 12), offset=0.002)),
    bad_parameters=[{"quantizer": 2}, {"num_rx": 0}, {"iterations": -1}, {"sample_rate": 0}],
    setters=[lambda block: block.set_quantizer(ADC)],
)
