"""Option values with units: frequencies, and times in seconds or samples."""

import argparse
import math
import re
from typing import NamedTuple

from ...captures import Capture

_PREFIXES = {"k": "e3", "M": "e6", "G": "e9"}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6}
_SAMPLES = "samples"
_TIME = re.compile(r"(.*?)\s*(s|ms|us|samples?)?")


class Time(NamedTuple):
    """A number as it was typed, and the unit in which its command wants it."""

    value: float
    unit: str
    wanted: str

    def converted(self, capture: Capture) -> float:
        if self.unit == _SAMPLES:
            return int(self.value) if self.wanted == _SAMPLES else self.value / capture.sample_rate
        time_s = self.value / _PER_SECOND[self.unit]
        if self.wanted != _SAMPLES:
            return time_s
        count = time_s * capture.sample_rate
        return round(count) if math.isfinite(count) else count


def hertz(text: str) -> float:
    return float(text[:-1] + _PREFIXES[text[-1]] if text[-1:] in _PREFIXES else text)


def cycles_a_sample(text: str, capture: Capture) -> float:
    """No offset exceeds half a cycle a sample, so a larger number is in hertz."""
    number = text.strip().removesuffix("Hz").strip()
    try:
        value = hertz(number)
    except ValueError:
        raise ValueError(
            f"--max-frequency-offset must be a number, such as 0.01 or 50k, not {text!r}"
        ) from None
    return value / capture.sample_rate if value > 0.5 or "Hz" in text else value


def seconds(text: str) -> Time:
    return _time(text, "s")


def samples(text: str) -> Time:
    return _time(text, _SAMPLES)


def _time(text: str, bare_unit: str) -> Time:
    number, suffix = match.groups() if (match := _TIME.fullmatch(text.strip())) else ("", None)
    unit = suffix if suffix in _PER_SECOND else _SAMPLES if suffix else bare_unit
    try:
        if unit != _SAMPLES or float(number).is_integer():
            return Time(float(number), unit, bare_unit)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"give a time or whole samples, as in 2s, 1.5ms, 40us or 4000samples, not {text!r}"
    )
