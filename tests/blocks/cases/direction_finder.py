import numpy as np
from gnuradio import quantest as qt

from array_scenes import noisy
from block_case import Case

ADC, RING = qt.Quantizer.uniform(2, 1), qt.Array.uca(3, 433e6)
DEFAULTS = {"array": RING, "quantizer": ADC, "window": 2000}


def inputs():
    sent = noisy(np.zeros(8000), 0)
    return ADC(noisy(np.outer(RING.steering(70, 20), sent), 1)).astype(np.complex64)


CASE = Case(
    make=lambda **overrides: qt.direction_finder(**DEFAULTS | overrides),
    inputs=inputs,
    bad_parameters=[
        {"array": None},
        {"array": qt.Array.ula(1, 1e9)},
        {"quantizer": [ADC] * 2},
        {"sources": 3},
        {"window": 63},
        {"window": 2**30},
        {"false_alarm": 1},
        {"sample_rate": 0},
    ],
    setters=[
        lambda block: block.set_array(RING),
        lambda block: block.set_quantizer(ADC),
        lambda block: block.set_sources(None),
    ],
    frame=2000,
    estimator=True,
)
