import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import as_streams, link

PILOTS, ADC = qt.make_pilots("qpsk", 1, 100), qt.Quantizer.uniform(2, 1)
DEFAULTS = {"pilots": PILOTS, "num_rx": 2, "max_frequency_offset": 0.01}
PACKET = np.pad(PILOTS, ((0, 0), (300, 0)))

CASE = Case(
    make=lambda **overrides: qt.frame_detector(**DEFAULTS | overrides),
    inputs=lambda: as_streams(link(PACKET, ADC, 0.5, (8, 2), is_complex=True).received),
    bad_parameters=[
        {"pilots": np.ones(100)},
        {"pilots": PILOTS[:, :8]},
        {"num_rx": 0},
        {"max_frequency_offset": 5000},
        {"taps": 0},
        {"false_alarm": 0},
        {"start_tag": ""},
        {"dtype": np.int16},
        {"sample_rate": -1},
    ],
    frame=1,
)
