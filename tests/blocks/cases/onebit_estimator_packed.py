import numpy as np
from gnuradio import quantest as qt

from block_case import Case
from links import as_streams, link

PILOTS, SIGN = qt.make_pilots("qpsk", 1, 398), qt.Quantizer([0])
DEFAULTS = {"pilots": PILOTS, "noise_std": 2.0, "num_rx": 2, "frame_length": 400, "packed": True}


def inputs():
    frames = link(np.pad(PILOTS, ((0, 0), (0, 2))), SIGN, 2.0, (12, 2), is_complex=True).received
    return np.packbits(as_streams(frames).view("f") > 0, axis=1)


CASE = Case(
    make=lambda **overrides: qt.onebit_estimator(**DEFAULTS | overrides),
    inputs=inputs,
    bad_parameters=[
        {"frame_length": None},
        {"frame_length": 402},
        {"start_tag": "go", "start_offset": 1},
    ],
    setters=[lambda block: block.set_noise_std(2.0)],
    frame=100,
    # Not `estimator`: those rules take an item for a sample. Gaps and times are tested apart.
)
