from gnuradio import quantest as qt

from block_case import Case
from payload_link import payload_link

LINK = payload_link(3, 2, 2, 10, frames=6, length=100, frequency=0.002)
DEFAULTS = {"pilots": LINK.pilots, "quantizer": LINK.adc, "noise_std": LINK.noise_std}
DEFAULTS |= {"constellation": LINK.points, "payload_length": 100, "num_rx": 3}
DEFAULTS |= {"max_frequency_offset": 0.005}

CASE = Case(
    make=lambda **overrides: qt.symbol_detector(**DEFAULTS | overrides),
    inputs=lambda: LINK.streams,
    bad_parameters=[
        {"pilots": []},
        {"quantizer": 2},
        {"noise_std": 0},
        {"constellation": [1, 2, 3]},
        {"payload_length": 0},
        {"payload_length": 10**7},
        {"num_rx": 0},
        {"start_tag": 5},
        {"method": "mmse"},
        {"refinements": -1},
        {"max_frequency_offset": 4800},
        {"dc_offset": 0.1},
        {"quantizer": [LINK.adc] * 2},
        {"dither": [1, 2]},
        {"taps": 0},
        {"taps": 40},
        {"taps": 2, "method": "exact"},
        {"taps": 2, "pilots": qt.make_pilots("hadamard", 2, 64)},
        {"length_tag": None},
    ],
    setters=[
        lambda block: block.set_quantizer(LINK.adc),
        lambda block: block.set_noise_std(LINK.noise_std),
        lambda block: block.set_method("auto"),
    ],
    estimator=True,
    tolerance=1e-4,
)
