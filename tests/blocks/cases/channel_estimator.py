import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import as_streams, link

PILOTS, ADC = qt.make_pilots("qpsk", 2, 300), qt.Quantizer.uniform(2, 1)
DEFAULTS = {"pilots": PILOTS, "quantizer": ADC, "noise_std": 0.7, "num_rx": 2}

CASE = Case(
    make=lambda **overrides: qt.channel_estimator(**DEFAULTS | overrides),
    inputs=lambda: as_streams(link(PILOTS, ADC, 0.7, (12, 2), is_complex=True).received),
    bad_parameters=[
        {"pilots": []},
        {"pilots": np.ones((2, 9)), "prior": None},
        {"quantizer": 2},
        {"noise_std": 0},
        {"noise_std": [1, 1, 1]},
        {"noise_std": None, "quantizer": qt.Quantizer([0])},
        {"num_rx": 0},
        {"frame_length": 299},
        {"frame_length": 10**12},
        {"start_tag": 5},
        {"start_offset": 1},
        {"dtype": np.float32},
        {"dtype": np.int16},
        {"method": "best"},
        {"prior": -1},
        {"taps": 0},
        {"skip": 300},
        {"sample_rate": 0},
    ],
    setters=[
        lambda block: block.set_quantizer(ADC),
        lambda block: block.set_noise_std(0.7),
        lambda block: block.set_prior(1.0),
        lambda block: block.set_method("mmse"),
    ],
    frame=300,
    estimator=True,
)
