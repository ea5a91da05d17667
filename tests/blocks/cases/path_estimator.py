import numpy as np
from gnuradio import quantest as qt

from array_scenes import noisy
from block_case import Case

ADC, PAIR = qt.Quantizer.uniform(2, 1), qt.Array.ula(2, 2.4e9)
CHIRP = np.exp(0.8j * np.pi * np.arange(-32, 32) ** 2 / 64)
DEFAULTS = {"waveform": CHIRP, "array": PAIR, "quantizer": ADC, "window": 2000}


def inputs():
    sent = np.tile(np.pad(CHIRP, (100, 1836)), 4)
    return ADC(noisy(np.outer(PAIR.steering(20), sent), 1)).astype(np.complex64)


CASE = Case(
    make=lambda **overrides: qt.path_estimator(**DEFAULTS | overrides),
    inputs=inputs,
    bad_parameters=[
        {"waveform": [0, 0]},
        {"array": 2},
        {"quantizer": [ADC, None]},
        {"window": 63},
        {"window": 2**30},
        {"paths": 13},
        {"max_frequency_offset": 1e3},
        {"dtype": int},
    ],
    setters=[lambda block: block.set_array(PAIR), lambda block: block.set_quantizer(ADC)],
    frame=2000,
    estimator=True,
    looks_ahead=True,
)
