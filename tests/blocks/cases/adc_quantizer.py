import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import normal

ADC = qt.Quantizer.uniform(3, 0.5)
DEFAULTS = {"quantizer": ADC, "num_antennas": 2, "agc": True, "agc_window": 500, "dither_std": 0.1}

CASE = Case(
    make=lambda **overrides: qt.adc_quantizer(**DEFAULTS | overrides),
    inputs=lambda: 5 * normal(np.random.default_rng(0), (2, 5000), True).astype("F"),
    bad_parameters=[
        {"quantizer": None},
        {"dtype": "int8"},
        {"num_antennas": 1.5},
        {"agc_window": 1},
        {"dither_std": -1},
        {"seed": -1},
    ],
    setters=[lambda block: block.set_quantizer(ADC), lambda block: block.set_dither_std(0.1)],
    frame=1,
)
