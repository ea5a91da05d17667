"""What a simulated satellite needs to follow its ephemeris and to send its message."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..arrays.antenna_array import SPEED_OF_LIGHT_M_S
from ..gnss.navigation.message.encoder import encode_subframe
from ..gnss.navigation.message.words import SUBFRAME_BITS
from ..gnss.navigation.orbits.atmosphere import Klobuchar
from ..gnss.navigation.orbits.ephemeris import Ephemeris
from ..gnss.navigation.orbits.gps_time import UtcParameters
from ..gnss.navigation.orbits.range_model import RangeModel, Ranges
from ..gnss.signal.definition import Signal

_CACHED = 256  # a few seconds of a full sky


@dataclass(frozen=True, repr=False, eq=False)
class Orbit:
    """A satellite as a receiver at rest sees it. Times count from `start_s`, a GPS time.

    A `Satellite` holds the delay, Doppler shift and direction at the start. This adds how they
    change, so that a changed `delay_chips` acts as a fault of that size in the range.
    """

    signal: Signal
    ephemeris: Ephemeris
    ionosphere: Klobuchar | None
    utc: UtcParameters | None
    troposphere: bool
    receiver_m: tuple[float, ...]
    start_s: float

    def __repr__(self) -> str:
        return f"<orbit of PRN {self.ephemeris.prn}>"

    def ranges(self, second: int) -> Ranges:
        return _ranges(self, second)

    @cached_property
    def first_bit(self) -> tuple[int, int, float]:
        """The first code period that arrives: its data bit, its place in that bit, and its delay.

        Bits count from the start of GPS time, and the delay is in chips.
        """
        start, signal = self.ranges(0), self.signal
        whole_s, fraction_s = divmod(self.start_s, 1)
        sent_s = round(fraction_s, 6) - start.pseudorange_m[0] / SPEED_OF_LIGHT_M_S
        period = math.ceil(sent_s / signal.period_s)
        wait_s = (period * signal.period_s - sent_s) / (1 - start.rate_m_s[0] / SPEED_OF_LIGHT_M_S)
        bit, place = divmod(round(whole_s / signal.period_s) + period, signal.periods_per_bit)
        return bit, place, float(wait_s * signal.chip_rate_hz)

    def extra_cycles(self, time_s: np.ndarray) -> np.ndarray:
        """The carrier cycles beyond those of the first Doppler shift.

        A parabola through the ranges at three whole seconds is good to 0.01 mm between them.
        """
        cycles = np.empty(np.shape(time_s))
        for middle in range(int(time_s.min() // 2) * 2 + 1, int(time_s.max() // 2) * 2 + 2, 2):
            at, slope, curvature = _parabola(self, middle)
            t = time_s - middle
            np.copyto(cycles, at + t * (slope + t * curvature), where=t >= -1)
        return cycles

    def turn_deg(self, second: int) -> tuple[float, float]:
        """How far the azimuth and the elevation have moved."""
        start, now = self.ranges(0), self.ranges(second)
        return (
            float(now.azimuth_deg[0] - start.azimuth_deg[0]),
            float(now.elevation_deg[0] - start.elevation_deg[0]),
        )

    def bits(self, periods: np.ndarray) -> np.ndarray:
        """The data bits of code periods that count from the first; +1 is a logical 0."""
        bit, place, _ = self.first_bit
        sent = bit + (periods + place) // self.signal.periods_per_bit
        numbers, places = np.divmod(sent, SUBFRAME_BITS)
        bits = np.empty(periods.size, np.int8)
        for number in set(numbers.tolist()):
            bits[numbers == number] = _subframe(self, number)[places[numbers == number]]
        return bits


@lru_cache(maxsize=_CACHED)
def _ranges(orbit: Orbit, second: int) -> Ranges:
    model = RangeModel([orbit.ephemeris], orbit.ionosphere, orbit.troposphere)
    return model.at(np.array(orbit.receiver_m), orbit.start_s + second)


@lru_cache(maxsize=_CACHED)
def _parabola(orbit: Orbit, middle: int) -> tuple[float, float, float]:
    start = orbit.ranges(0)
    before, at, after = (
        (start.pseudorange_m + start.rate_m_s * s - orbit.ranges(s).pseudorange_m)[0]
        / orbit.signal.wavelength_m
        for s in (middle - 1, middle, middle + 1)
    )
    return at, (after - before) / 2, (after + before) / 2 - at


@lru_cache(maxsize=_CACHED)
def _subframe(orbit: Orbit, number: int) -> np.ndarray:
    sent = encode_subframe(number, orbit.ephemeris, orbit.ionosphere, orbit.utc)
    return np.array([1 - 2 * int(bit) for bit in f"{sent:0{SUBFRAME_BITS}b}"], np.int8)
