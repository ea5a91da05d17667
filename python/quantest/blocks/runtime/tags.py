"""Stream tags, and conversions between Python values and GNU Radio's polymorphic types."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pmt

RX_TIME, RX_RATE, RX_FREQ = "rx_time", "rx_rate", "rx_freq"
LOST_SAMPLES, ADC_SCALE = "lost_samples", "adc_scale"


class Tag(NamedTuple):
    offset: int
    key: str
    value: Any  # a PMT, as is `source`
    source: Any = pmt.PMT_F
    port: int = 0


class Time(NamedTuple):
    """Whole and fractional seconds, as in ``rx_time``: one float would lose the nanoseconds."""

    seconds: int
    fraction: float

    def after(self, interval_s: float) -> "Time":
        whole, fraction = divmod(self.fraction + interval_s, 1.0)
        return Time(self.seconds + int(whole), fraction)

    def since(self, earlier: "Time") -> float:
        return self.seconds - earlier.seconds + (self.fraction - earlier.fraction)


def read_tags(block: Any, ports: int, count: int) -> list[Tag]:
    """The tags on the next `count` items of every input, in order of offset."""
    found = []
    for port in range(ports):
        for tag in block.get_tags_in_window(port, 0, count):
            key = pmt.symbol_to_string(tag.key) if pmt.is_symbol(tag.key) else str(tag.key)
            found.append(Tag(tag.offset, key, tag.value, tag.srcid, port))
    return sorted(found, key=lambda tag: tag.offset)


def finite_number(value: Any) -> float | None:
    """The value of a tag that should be a number, or None if it is anything else."""
    if pmt.is_uint64(value):
        number = float(pmt.to_uint64(value))
    elif pmt.is_real(value) or pmt.is_integer(value):
        number = pmt.to_double(value)
    else:
        return None
    return number if math.isfinite(number) else None


def positive_number(value: Any) -> float | None:
    number = finite_number(value)
    return number if number and number > 0 else None


def read_time(value: Any) -> Time | None:
    """The value of an ``rx_time`` tag, or None if it is malformed."""
    if not pmt.is_tuple(value) or pmt.length(value) != 2:
        return None
    seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    if not (pmt.is_uint64(seconds) or (pmt.is_integer(seconds) and pmt.to_long(seconds) >= 0)):
        return None
    if not pmt.is_real(fraction) or not 0 <= pmt.to_double(fraction) < 2**32:
        return None
    return Time(pmt.to_uint64(seconds), 0.0).after(pmt.to_double(fraction))


def to_pmt(value: Any) -> Any:
    """Like ``pmt.to_pmt``, but for NumPy values and `Time` too. None drops out of a mapping."""
    if convert := _SCALARS.get(type(value)):
        return convert(value)
    if isinstance(value, np.ndarray | np.generic):
        if value.ndim:
            return _VECTORS[value.dtype.char](value.size, value.ravel().tolist())
        return to_pmt(value.item())
    if isinstance(value, Time):
        seconds = pmt.from_uint64(value.seconds % 2**64)
        return pmt.make_tuple(seconds, pmt.from_double(value.fraction))
    if isinstance(value, Mapping):
        result = pmt.make_dict()
        for key, item in value.items():
            if item is not None:  # acons, because dict_add searches for a key that cannot be there
                result = pmt.acons(_symbol(key), to_pmt(item), result)
        return result
    if isinstance(value, list):
        return pmt.make_tuple(*map(to_pmt, value))
    return pmt.to_pmt(value)


_symbol = lru_cache(maxsize=256)(pmt.intern)
_SCALARS = {
    bool: (pmt.PMT_F, pmt.PMT_T).__getitem__,
    int: pmt.from_long,
    float: pmt.from_double,
    str: _symbol,
}
_VECTORS = {
    "?": pmt.init_u8vector,
    "B": pmt.init_u8vector,
    "b": pmt.init_s8vector,
    "i": pmt.init_s32vector,
    "l": pmt.init_s64vector,
    "f": pmt.init_f32vector,
    "d": pmt.init_f64vector,
    "F": pmt.init_c32vector,
    "D": pmt.init_c64vector,
}
