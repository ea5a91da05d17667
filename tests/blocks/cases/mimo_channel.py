import numpy as np
from gnuradio import quantest as qt

from block_case import Case

DEFAULTS = {"num_tx": 2, "num_rx": 3, "noise_std": 0.1, "taps": 3, "block_length": 700}
DEFAULTS |= {"frequency_offset": 0.003, "dc_offset": 0.1j, "iq_image": [0.1, 0, 0.05j]}

CASE = Case(
    make=lambda **overrides: qt.mimo_channel(**DEFAULTS | overrides),
    inputs=lambda: qt.make_pilots("qpsk", 2, 5000).astype("F"),
    bad_parameters=[
        {"num_tx": 0},
        {"noise_std": np.nan},
        {"channel": np.ones((2, 3))},
        {"channel": np.full((3, 6), 1j), "dtype": np.float32},
        {"taps": 10**6},
        {"block_length": 0},
        {"frequency_offset": 4800},
        {"frequency_offset": [0, 0, 0]},
        {"delays": [0, 0.5]},
        {"delays": -1},
        {"dc_offset": [1, 2]},
        {"iq_image": np.nan},
        {"dtype": np.float32, "dc_offset": 0, "iq_image": 0},
    ],
    setters=[
        lambda block: block.set_noise_std(0.1),
        lambda block: block.set_channel(None),
        lambda block: block.set_frequency_offset(0.003),
        lambda block: block.set_dc_offset(0.1j),
        lambda block: block.set_iq_image([0.1, 0, 0.05j]),
    ],
    frame=1,
    tolerance=1e-6,
)
