"""Where each parameter lies in a subframe, and its scale (IS-GPS-200, figure 20-1).

Positions count the 240 data bits from 0, without the parity, so that most fields are in one piece.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .words import DATA_BITS, WORDS

_LENGTH = WORDS * DATA_BITS
IONOSPHERE_PAGE_ID = 56  # page 18 of subframe 4
# The nominal user range accuracy of each index, in metres.
ACCURACIES_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))


class Field(NamedTuple):
    start: int
    bits: int
    scale: float = 1
    signed: bool = False

    def holds(self, value: float) -> bool:
        least = -(1 << self.bits - 1) if self.signed else 0
        return least - 0.5 < value / self.scale < least + (1 << self.bits) - 0.5


def _signed(start: int, bits: int, exponent: int) -> Field:
    return Field(start, bits, 2.0**exponent, True)


def _angle(start: int, bits: int, exponent: int) -> Field:
    """Sent in semicircles, and kept in radians."""
    return Field(start, bits, math.pi * 2.0**exponent, True)


Layout = Mapping[str, Field]
HEADER: Layout = {
    "preamble": Field(0, 8),
    "next_count": Field(24, 17),  # of subframes in the week, at the start of the next one
    "alert": Field(41, 1),
    "subframe": Field(43, 3),
}
EPHEMERIS: Mapping[int, Layout] = {
    1: {
        "week": Field(48, 10),
        "l2_codes": Field(58, 2),
        "accuracy_index": Field(60, 4),
        "health": Field(64, 6),
        "iodc_high": Field(70, 2),
        "l2p_flag": Field(72, 1),
        "tgd": _signed(160, 8, -31),
        "iode": Field(168, 8),  # the low bits of IODC
        "toc": Field(176, 16, 16),
        "af2": _signed(192, 8, -55),
        "af1": _signed(200, 16, -43),
        "af0": _signed(216, 22, -31),
    },
    2: {
        "iode": Field(48, 8),
        "crs": _signed(56, 16, -5),
        "delta_n": _angle(72, 16, -43),
        "m0": _angle(88, 32, -31),
        "cuc": _signed(120, 16, -29),
        "e": Field(136, 32, 2.0**-33),
        "cus": _signed(168, 16, -29),
        "sqrt_a": Field(184, 32, 2.0**-19),
        "toe": Field(216, 16, 16),
        "long_fit": Field(232, 1),
    },
    3: {
        "cic": _signed(48, 16, -29),
        "omega0": _angle(64, 32, -31),
        "cis": _signed(96, 16, -29),
        "i0": _angle(112, 32, -31),
        "crc": _signed(144, 16, -5),
        "omega": _angle(160, 32, -31),
        "omega_dot": _angle(192, 24, -43),
        "iode": Field(216, 8),
        "idot": _angle(224, 14, -43),
    },
}
PAGE: Layout = {"data_id": Field(48, 2), "page_id": Field(50, 6)}
IONOSPHERE: Layout = {
    **{f"alpha{n}": _signed(56 + 8 * n, 8, power) for n, power in enumerate((-30, -27, -24, -24))},
    **{f"beta{n}": _signed(88 + 8 * n, 8, power) for n, power in enumerate((11, 14, 16, 16))},
}
UTC: Layout = {
    "a1": _signed(120, 24, -50),
    "a0": _signed(144, 32, -30),
    "reference_s": Field(176, 8, 4096),
    "reference_week": Field(184, 8),
    "leap_s": Field(192, 8, signed=True),
    "leap_week": Field(200, 8),
    "leap_weekday": Field(208, 8),
    "next_leap_s": Field(216, 8, signed=True),
}


def unpack(layout: Layout, data: int) -> dict[str, float]:
    """The values in a subframe's data bits. Fields with a whole scale give integers."""
    values = {}
    for name, (start, bits, scale, signed) in layout.items():
        count = data >> (_LENGTH - start - bits) & (1 << bits) - 1
        if signed and count >> (bits - 1):
            count -= 1 << bits
        values[name] = count * scale
    return values


def pack(layout: Layout, values: Mapping[str, float]) -> int:
    """The inverse of `unpack`. Weeks and angles wrap around, as they do in the message."""
    data = 0
    for name, (start, bits, scale, _) in layout.items():
        data |= round(values[name] / scale) % (1 << bits) << (_LENGTH - start - bits)
    return data
