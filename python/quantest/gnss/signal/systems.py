"""The signal of each system, and the checks of satellites' names."""

import numbers
import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

from . import gps_checks
from .beidou import B1C
from .definition import Signal
from .galileo import E1
from .gps import L1CA
from .names import SatelliteName, satellite_name, system_and_number
from .qzss import QZSS_L1CA

# Those with the same period are neighbours, so that they can share a baseband.
SIGNALS = {signal.system: signal for signal in (L1CA, QZSS_L1CA, E1, B1C)}
_MOST_NAMES = 1000


def signal_and_number(name: SatelliteName) -> tuple[Signal, int]:
    system, number = system_and_number(name)
    return SIGNALS[system], number


def check_name(value: Any) -> SatelliteName:
    """
    >>> check_name(7), check_name("G07"), check_name("e9")
    (7, 7, 'E09')
    """
    if not isinstance(value, str):
        return gps_checks.prn(value)
    match = re.fullmatch(r"([A-Z])(\d\d?)", value.strip().upper(), re.ASCII)
    if not match or match[1] not in SIGNALS or int(match[2]) not in SIGNALS[match[1]].prns:
        others = ", ".join(f"{s}01 to {s}{SIGNALS[s].prns[-1]}" for s in "ECJ")
        raise ValueError(f"a PRN must be a number from 1 to 32 for GPS, or {others}, not {value!r}")
    return satellite_name(match[1], int(match[2]))


def check_names(values: Any) -> tuple[SatelliteName, ...]:
    """One name or several, without repeats. A system's letter stands for all its satellites.

    >>> check_names([7, "J"])[:3]
    (7, 'J01', 'J02')
    """
    listed = [values] if isinstance(values, numbers.Real | str) else values
    names: list[SatelliteName] = []
    for value in islice(listed, _MOST_NAMES) if isinstance(listed, Iterable) else ():
        if isinstance(value, str) and (signal := SIGNALS.get(value.strip().upper())):
            names += [satellite_name(signal.system, number) for number in signal.prns]
        else:
            names.append(check_name(value))
    if not names:
        raise ValueError(f"prns must list at least one PRN, such as range(1, 33), not {values!r}")
    return tuple(dict.fromkeys(names))


def by_signal(names: Iterable[SatelliteName]) -> dict[Signal, list[int]]:
    """The numbers of each system that is named, GPS first."""
    pairs = [signal_and_number(name) for name in names]
    groups = {signal: [n for s, n in pairs if s is signal] for signal in SIGNALS.values()}
    return {signal: group for signal, group in groups.items() if group}
