import numpy as np
from gnuradio import quantest as qt

from array_scenes import LINE, RATE, Wave, noisy, signal
from block_case import Case

ADC = qt.Quantizer.uniform(2, 0.7)
DEFAULTS = {
    "sample_rate": RATE,
    "array": qt.gnss.Array(LINE[:3]),
    "prns": [1],
    "quantizer": ADC,
    "periods": 1,
    "max_doppler_hz": 1000,
}

# No `frame`: a spoiled epoch does change later ones, through the loops. The block's own tests
# cover the rules for frames.
CASE = Case(
    make=lambda **overrides: qt.gnss_array_estimator(**DEFAULTS | overrides),
    inputs=lambda: ADC(noisy(signal([Wave(0.3, 100, 20)], 6, LINE[:3]), 0)).astype(np.complex64),
    bad_parameters=[
        {"sample_rate": 32000},
        {"array": 3},
        {"array": qt.gnss.Array(1000 * LINE)},
        {"prns": []},
        {"prns": [33]},
        {"quantizer": [ADC] * 2},
        {"noise_std": -1},
        {"bandwidth_hz": 1},
        {"periods": 0},
        {"periods": 100, "sample_rate": 200e6},
        {"max_paths": 5},
        {"dll_bandwidth_hz": 0},
        {"max_doppler_hz": -1},
        {"dtype": np.float32},
    ],
    setters=[
        lambda block: block.set_quantizer(ADC),
        lambda block: block.set_noise_std(None),
        lambda block: block.set_dll_bandwidth_hz(2),
    ],
    estimator=True,
)
