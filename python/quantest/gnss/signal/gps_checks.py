"""Checks of the arguments that the GPS functions share."""

import numbers
from collections.abc import Iterable
from itertools import islice
from typing import Any

from ...core import checks
from .definition import Signal
from .gps import L1CA

MAX_SAMPLE_RATE = 200e6
MAX_DOPPLER_HZ = 200e3


def within(name: str, value: Any, least: float, most: float) -> float:
    if not least <= checks.finite(name, value) <= most:
        raise ValueError(f"{name} must be from {least:,.10g} to {most:,.10g}, not {value!r}")
    return float(value)


def prn(value: Any, signal: Signal = L1CA) -> int:
    return checks.integer("a PRN", value, signal.prns[0], signal.prns[-1])


def prns(values: Any, signal: Signal = L1CA) -> tuple[int, ...]:
    """One PRN or several, in the order given and without repeats."""
    listed = [values] if isinstance(values, numbers.Real) else values
    found = [prn(v, signal) for v in islice(listed, 1000)] if isinstance(listed, Iterable) else []
    if not found:
        raise ValueError(f"prns must list at least one PRN, such as range(1, 33), not {values!r}")
    return tuple(dict.fromkeys(found))


def sample_rate(value: Any, signal: Signal = L1CA) -> float:
    return within("sample_rate, in samples a second,", value, signal.main_lobe_hz, MAX_SAMPLE_RATE)


def if_hz(value: Any) -> float:
    return within("if_hz", value, -2 * L1CA.carrier_hz, 2 * L1CA.carrier_hz)


def max_doppler_hz(value: Any) -> float:
    return within("max_doppler_hz", value, 0, MAX_DOPPLER_HZ)


def bandwidth_hz(value: Any) -> float:
    """One-sided."""
    return within("bandwidth_hz", value, L1CA.chip_rate_hz / 10, MAX_SAMPLE_RATE / 2)


def require_real_if(rate: float, carrier_hz: float, signal: Signal = L1CA) -> None:
    """Real samples hold a mirror image of the signal, which must not lie on top of it."""
    if abs((2 * carrier_hz + rate / 2) % rate - rate / 2) < signal.main_lobe_hz / 2:
        raise ValueError(
            f"real samples with if_hz={carrier_hz:g} cannot tell a Doppler shift from its mirror "
            "image: give the intermediate frequency, or complex samples I + jQ"
        )
