"""What is known before a snapshot is looked at, and how a log's earlier fixes add to it."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .trend import Trend

SPEED_STD_M_S = np.array([15.0, 15.0, 3.0])  # east, north and up
_FARTHEST_STD_M, _HEIGHT_STD_M, _TIME_STD_S, _OSCILLATOR_STD_HZ = 50e3, 2e3, 30.0, 1e3
# So wide that the last fix helps to find the next, and has no say in where it is.
_NEAREST_STD_M, _TIME_SEARCH_STD_S = 1e3, 1.0
_TRAVEL_M_S = 30.0
# A compensated crystal: what it wanders in a second, and at most with the weather.
_OSCILLATOR_WANDER_HZ, _OSCILLATOR_RANGE_HZ = 15.0, 250.0
# A watch crystal's rate, in steady and in changing temperatures, and the timestamps' jitter.
_CLOCK_GUESSES = np.array(list(product((1e-17, 1e-14), (2e-3 * 4.0 ** np.arange(5)) ** 2)))
_CLOCK_RATE_STD = 5e-5
CLOCK_GATE = 4.0  # deviations, beyond which the clock has been set anew


@dataclass(frozen=True)
class Prior:
    """`late_s` is GPS time less the timestamp's, and `offset_hz` the carrier's without Doppler."""

    position_m: np.ndarray
    horizontal_std_m: float = _FARTHEST_STD_M
    late_s: float = 0.0
    late_std_s: float = _TIME_STD_S
    offset_hz: float = 0.0
    offset_std_hz: float = _OSCILLATOR_STD_HZ

    @property
    def search_std(self) -> np.ndarray:
        """Of east, north, up, the clock's bias and the time."""
        level_m, time_s = self.horizontal_std_m, _TIME_SEARCH_STD_S + CLOCK_GATE * self.late_std_s
        return np.array(
            [level_m, level_m, min(level_m, _HEIGHT_STD_M), 0, min(time_s, _TIME_STD_S)]
        )


class History:
    """The last trusted fix's place and oscillator, and the trend of the logger's clock."""

    def __init__(self, near_m: np.ndarray) -> None:
        self._near = self._last = Prior(near_m)
        self._clock: Trend | None = None
        self._misses = 0

    def priors(self, stamp_s: float) -> list[Prior]:
        """To be tried in turn. The second assumes nothing, and is tried ever more rarely."""
        if not self._clock:
            return [self._near]
        elapsed_s = abs(stamp_s - self._clock.time_s)
        mean, variance = self._clock.at(stamp_s).moments()
        wander_hz = min(_OSCILLATOR_WANDER_HZ * math.sqrt(1 + elapsed_s), _OSCILLATOR_RANGE_HZ)
        learnt = replace(
            self._last,
            horizontal_std_m=min(_NEAREST_STD_M + _TRAVEL_M_S * elapsed_s, _FARTHEST_STD_M),
            late_s=float(mean[0, 0]),
            late_std_s=math.sqrt(variance[0, 0]),
            offset_std_hz=math.hypot(self._last.offset_std_hz, wander_hz),
        )
        afresh = Prior(learnt.position_m, late_s=learnt.late_s, offset_hz=learnt.offset_hz)
        turn = self._misses % 8
        return [learnt, *([afresh] if turn in (0, 4) else [self._near] if turn == 1 else [])]

    def miss(self) -> None:
        self._misses += 1

    def learn(self, stamp_s: float, found: Prior) -> None:
        """`found` holds what one snapshot shows by itself."""
        late_s, variance = np.array([found.late_s]), np.array([found.late_std_s**2])
        if clock := self._clock and self._clock.at(stamp_s):
            mean, spread = clock.moments()
            if abs(late_s - mean[0]) > CLOCK_GATE * np.sqrt(variance + spread[0]) + 1:
                clock = None
        self._clock = (
            clock.measured(late_s, variance)
            if clock
            else Trend.start(_CLOCK_GUESSES, stamp_s, late_s, variance, _CLOCK_RATE_STD)
        )
        self._last, self._misses = found, 0
