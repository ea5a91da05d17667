"""A search that goes wider and longer where it finds too little."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..signal.gps import L1CA
from ..signal.names import SatelliteName
from .acquire import acquire
from .result import Acquisition

MAX_CLOCK_ERROR_PPM = 50
_HZ_PER_PPM = L1CA.carrier_hz / 1e6
_SKY_HZ = 5e3  # the largest Doppler shift at rest
_MOTION_HZ = 1e3  # what 150 m/s and a guess that is 100 km off add to a predicted one
_WIDEST_HZ = MAX_CLOCK_ERROR_PPM * _HZ_PER_PPM
_WIDE_S, LONG_S, _AIDED_S = 0.04, 0.5, 1.0
MOST_VALUES = 1 << 23  # of a long search
_CLEAR_DBHZ = 36.0  # which the first search does not miss
_SCOUTS = 3  # the highest satellites, which alone are sought both wide and long
_SEARCHES = 6  # at most, among which the false alarms are shared

# One antenna's samples of the first so many seconds, or all that there are.
Reader = Callable[[float], np.ndarray]
# The Doppler shifts that the orbits predict for the GPS satellites in view, the highest first.
Expected = Mapping[int, float]


@dataclass
class WideningSearch:
    """It remembers the oscillator's offset, and which efforts have been in vain.

    `enough` clear satellites end the search, and `is_weak` says that the last result took a long
    one. The other fields are the arguments of `acquire`.
    """

    sample_rate: float
    prns: Sequence[SatelliteName]
    max_doppler_hz: float
    enough: int
    false_alarm: float = 1e-4
    mitigate: bool = True
    offset_hz: float | None = field(default=None, init=False)
    is_weak: bool = field(default=False, init=False)
    _failures: int = field(default=0, init=False)

    @property
    def reach_hz(self) -> float:
        """The `max_doppler_hz` that covers the offset too."""
        offset_hz = abs(self.offset_hz or 0.0)
        return self.max_doppler_hz + offset_hz * (offset_hz > _SKY_HZ)

    def first(self, read: Reader, if_hz: float, duration_s: float) -> list[Acquisition]:
        """The ordinary search, about any offset. It is left out while only long ones succeed."""
        if self.is_weak:
            return []
        return self._acquire(
            read(duration_s),
            if_hz=if_hz,
            prns=self.prns,
            max_doppler_hz=self.max_doppler_hz,
            expected_hz=self.offset_hz or 0.0,
            duration_s=duration_s,
            false_alarm=self.false_alarm,
        )

    def improve(
        self,
        found: list[Acquisition],
        read: Reader,
        if_hz: float,
        expected: Expected | None = None,
        may_lengthen: bool = True,
    ) -> list[Acquisition]:
        """`found`, or the result of a search that finds more."""
        gps = [prn for prn in self.prns if not isinstance(prn, str)]
        if count_clear(found) >= min(self.enough, len(gps)):
            return found
        self._failures, self.is_weak = self._failures + 1, False
        if self._failures & (self._failures - 1):  # where nothing helps, try ever more rarely
            return found
        expected = {prn: hz for prn, hz in (expected or {}).items() if prn in gps}
        best = [each for each in found if each.prn in gps]
        count = len(best)
        if self.offset_hz is None and count < self.enough:
            wide = self._search(read(_WIDE_S), if_hz, gps, _WIDEST_HZ + _SKY_HZ, 0.0)
            if len(wide) >= max(len(best), 1):
                best = wide
                self._learn(wide, expected)
        if count_clear(best) < self.enough and may_lengthen:
            longer = self._lengthen_aided(read, if_hz, expected) if expected else []
            if not expected or len(longer) < min(self.enough, len(expected)):  # aids may be wrong
                longer = max(longer, self._lengthen(read, if_hz, gps), key=len)
            if len(longer) > len(best):
                best, self.is_weak = longer, True
        if len(best) <= count:
            return found
        self._failures = 0
        self._learn(best, expected)
        if others := [prn for prn in self.prns if isinstance(prn, str)]:
            best += self._search(read(_WIDE_S), if_hz, others, self.max_doppler_hz, self.offset_hz)
        return sorted(best, key=lambda each: -each.cn0_dbhz)

    def _lengthen(self, read: Reader, if_hz: float, gps: Sequence[int]) -> list[Acquisition]:
        samples = read(self._limited_s(LONG_S))
        if samples.size <= _WIDE_S * self.sample_rate:
            return []
        return self._search(samples, if_hz, gps, self.max_doppler_hz, self.offset_hz or 0.0)

    def _lengthen_aided(self, read: Reader, if_hz: float, expected: Expected) -> list[Acquisition]:
        samples = read(self._limited_s(_AIDED_S))
        if self.offset_hz is None:
            reach_hz = max(self.max_doppler_hz - _SKY_HZ, _MOTION_HZ)
            if found := self._search(samples, if_hz, list(expected), reach_hz, expected):
                return found
            half = samples[: math.ceil(LONG_S * self.sample_rate)]
            scouts = self._search(half, if_hz, list(expected)[:_SCOUTS], _WIDEST_HZ, expected)
            self._learn(scouts, expected)
        if self.offset_hz is None:
            return []
        centres = {prn: hz + self.offset_hz for prn, hz in expected.items()}
        return self._search(samples, if_hz, list(expected), _MOTION_HZ, centres)

    def _limited_s(self, duration_s: float) -> float:
        return min(duration_s, max(MOST_VALUES / self.sample_rate, _WIDE_S))

    def _learn(self, found: Sequence[Acquisition], expected: Expected) -> None:
        """Without the orbits, the Doppler shifts' middle gives the offset to a few ppm."""
        known = [each.doppler_hz - expected[each.prn] for each in found if each.prn in expected]
        if known and np.ptp(known) > 2 * _MOTION_HZ:  # the time or the place is wrong
            known = []
        if not (offsets_hz := known or [each.doppler_hz for each in found]):
            return
        is_new, self.offset_hz = self.offset_hz is None, float(np.median(offsets_hz))
        shifts_hz = [self.offset_hz, *(each.doppler_hz for each in found)]
        if is_new and max(map(abs, shifts_hz)) > self.max_doppler_hz:
            ppm = -self.offset_hz / _HZ_PER_PPM
            is_close = known and np.std(known) < _HZ_PER_PPM / 10
            error = f"{ppm:+.1f}" if is_close else f"about {ppm:+.0f}"
            message = (
                f"the search was widened, for the receiver's clock is {error} ppm off. If that "
                f"cannot be, add {self.offset_hz / 1e3:.0f} kHz to --if (if_hz= in Python)"
            )
            warnings.warn(message, stacklevel=2)

    def _search(
        self, samples: np.ndarray, if_hz: float, prns: Sequence[Any], reach_hz: float, centre: Any
    ) -> list[Acquisition]:
        return self._acquire(
            samples,
            if_hz=if_hz,
            prns=prns,
            max_doppler_hz=reach_hz,
            expected_hz=centre,
            duration_s=min(samples.size / self.sample_rate + L1CA.period_s, _AIDED_S),
            false_alarm=self.false_alarm / _SEARCHES,
        )

    def _acquire(self, samples: np.ndarray, **keywords: Any) -> list[Acquisition]:
        return acquire(samples, self.sample_rate, mitigate=self.mitigate, **keywords)


def count_clear(found: Sequence[Acquisition]) -> int:
    return sum(each.cn0_dbhz > _CLEAR_DBHZ for each in found)
