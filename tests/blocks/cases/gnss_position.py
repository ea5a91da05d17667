from functools import cache

from gnuradio import quantest as qt

from block_case import Case
from gps_measurements import PLACE, TIME, as_pdus, measure, post

DEFAULTS = {"navigation": "built-in", "time": TIME, "near": PLACE, "interval_s": 0.1}


@cache
def pdus():
    return as_pdus(measure(qt.gnss.satellites_in_view(PLACE, TIME), 1.2))


CASE = Case(
    make=lambda **overrides: post(qt.gnss_position(**DEFAULTS | overrides), pdus()),
    bad_parameters=[
        {"navigation": 5},
        {"time": "soon"},
        {"time": None},
        {"near": (91, 0)},
        {"reference": 3},
        {"interval_s": 0},
        {"elevation_mask_deg": 100},
    ],
)
