import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import quantize

ADC = qt.Quantizer.uniform(3, 0.5)


def inputs():
    rng = np.random.default_rng(0)
    return quantize(rng.choice([-1, 1], (1, 4000)) + rng.normal(0, 0.4, 4000), ADC).astype("f")


CASE = Case(
    make=lambda **overrides: qt.blind_estimator(**{"quantizer": ADC, "window": 500} | overrides),
    inputs=inputs,
    bad_parameters=[
        {"quantizer": 3},
        {"quantizer": qt.Quantizer([0]), "noise_std": 1},
        {"quantizer": qt.Quantizer.uniform(2, 1)},
        {"noise_std": -1},
        {"window": 15},
        {"forgetting": 1},
        {"constellation": [1j]},
        {"probabilities": [0.2, 0.2]},
        {"sample_rate": 0},
    ],
    setters=[
        lambda block: block.set_quantizer(ADC),
        lambda block: block.set_noise_std(None),
        lambda block: block.set_forgetting(0),
    ],
    frame=500,
    estimator=True,
    tolerance=1e-6,
)
