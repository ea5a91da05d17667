import numpy as np
from gnuradio import quantest as qt

from block_case import Case

SKY = [qt.gnss.Satellite(7, 1200, 300), qt.gnss.Satellite(9, -800, 20)]
DEFAULTS = {"satellites": SKY, "sample_rate": 2.046e6, "count": 70_000}

CASE = Case(
    make=lambda **overrides: qt.gnss_source(**DEFAULTS | overrides),
    bad_parameters=[
        {"satellites": []},
        {"satellites": [7]},
        {"satellites": SKY * 2},
        {"satellites": [{"prn": 33}]},
        {"satellites": [{"prn": 3, "speed": 1}]},
        {"sample_rate": 2.046},
        {"noise_std": 0},
        {"bandwidth_hz": 1.023},
        {"array": 8},
        {"count": 0},
        {"seed": -1},
        {"dtype": np.int8},
    ],
    setters=[lambda block: block.set_satellites(SKY)],
)
