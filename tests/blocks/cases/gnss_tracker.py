import numpy as np
from gnuradio import quantest as qt

from block_case import Case

ADC = qt.Quantizer.optimal(2, 0.7)
DEFAULTS = {"sample_rate": 2e6, "prns": [7, 9], "quantizer": ADC, "max_doppler_hz": 2000}

CASE = Case(
    make=lambda **overrides: qt.gnss_tracker(**DEFAULTS | overrides),
    inputs=lambda: [ADC(qt.gnss.simulate([qt.gnss.Satellite(7, 1200, 300)], 2e6, 0.07).samples)],
    bad_parameters=[
        {"sample_rate": 32e3},
        {"if_hz": np.nan},
        {"prns": []},
        {"prns": [0]},
        {"quantizer": 2},
        {"max_doppler_hz": 1e9},
        {"dll_bandwidth_hz": 0},
        {"pll_bandwidth_hz": 1000},
        {"spacing_chips": 2},
        {"dtype": np.float32},
    ],
    setters=[lambda block: block.set_bandwidths(1, 18), lambda block: block.set_quantizer(ADC)],
    frame=2000,
)
