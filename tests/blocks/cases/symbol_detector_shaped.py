from functools import cache

from gnuradio import quantest as qt

from block_case import Case
from links import QPSK
from stock_bursts import PILOTS, SHAPE, digitize, send

ADC = qt.Quantizer.optimal(2, 0.5**0.5)
DEFAULTS = {"pilots": PILOTS, "quantizer": ADC, "noise_std": None, "constellation": QPSK}
DEFAULTS |= {"payload_length": 60, **SHAPE}


@cache
def inputs():
    link = send(0, frames=6, payload=60, gap=0)
    return digitize(link.analog[:, : int(link.peaks[-1, -1]) + 12], 2)[1]


CASE = Case(
    make=lambda **overrides: qt.symbol_detector(**DEFAULTS | overrides),
    inputs=lambda: inputs().copy(),
    bad_parameters=[{"samples_per_symbol": 0}, {"excess_bw": 0}, {"method": "exact"}],
    setters=[lambda block: block.set_quantizer(ADC), lambda block: block.set_method("auto")],
    estimator=True,
    tolerance=1e-3,
)
