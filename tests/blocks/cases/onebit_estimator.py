import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import as_streams, link

PILOTS, SIGN = qt.make_pilots("bpsk", 2, 300), qt.Quantizer([0])
DEFAULTS = {"pilots": PILOTS, "noise_std": 2.0, "num_rx": 2}

CASE = Case(
    make=lambda **overrides: qt.onebit_estimator(**DEFAULTS | overrides),
    inputs=lambda: as_streams(link(PILOTS, SIGN, 2.0, (12, 2), is_complex=True).received),
    bad_parameters=[
        {"pilots": []},
        {"pilots": qt.make_pilots("qpsk", 2, 300)},
        {"pilots": qt.make_pilots("qpsk", 1, 300), "dtype": np.float32},
        {"noise_std": 0},
        {"noise_std": None},
        {"num_rx": 0},
        {"frame_length": 299},
        {"frame_length": 10**12},
        {"start_tag": 5},
        {"dtype": np.int16},
        {"taps": 2},
        {"sample_rate": 0},
    ],
    setters=[lambda block: block.set_noise_std(2.0)],
    frame=300,
    estimator=True,
)
