"""The GPS L1 C/A signal."""

from functools import cache

import numpy as np

from .definition import Signal

# IS-GPS-200, table 3-Ia: the chips by which G2 is delayed for PRN 1 to 32.
_G2_DELAYS = (
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)


@cache
def _shift_register(*taps: int) -> np.ndarray:
    """One period of a ten-stage register that starts full of ones and feeds back these stages."""
    bits = [1] * 10
    while len(bits) < 1023:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return np.array(bits)


def gold_code(g2_delay: int) -> np.ndarray:
    g1, g2 = _shift_register(3, 10), _shift_register(2, 3, 6, 8, 9, 10)
    return (1 - 2 * (g1 ^ np.roll(g2, g2_delay))).astype(np.float32)


L1CA = Signal(
    system="G",
    carrier_hz=1575.42e6,
    chip_rate_hz=1.023e6,
    code_length=1023,
    periods_per_bit=20,
    prns=range(1, 33),
    code=lambda prn: gold_code(_G2_DELAYS[prn - 1]),
)
