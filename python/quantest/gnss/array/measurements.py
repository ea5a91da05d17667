"""From a satellite's epochs on an array to the measurements that the navigator takes.

Each epoch gives a phase and the signs of its code periods, both open by half a cycle. The last
epoch's phase, carried forward by the Doppler shift, settles that. The data bits' edges are where
the signs change most often: the histogram method (Van Dierendonck, GPS Receivers, 1996).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..signal.definition import Signal
from ..signal.measurement import Measurement

_SLIP_CYCLES = 0.2  # a phase this far from its prediction may have slipped
_LONGEST_COAST_S = 0.12
_LEAD_TO_SYNC = 4  # of the likeliest edge over the next, in changes of sign


class DirectPath(NamedTuple):
    """One epoch's view of it. `cycles` is the phase in the middle of the epoch, IF included."""

    delay_chips: float
    delay_std_chips: float
    doppler_hz: float
    doppler_std_hz: float
    cycles: float
    cycles_std: float
    cn0_dbhz: float
    trusted: bool


class MeasurementTrack:
    """Gives a measurement for each data bit. Samples count from the start of the stream."""

    def __init__(self, signal: Signal, prn: int, sample_rate: float, if_hz: float) -> None:
        self._signal, self._prn, self._rate, self._if_hz = signal, prn, sample_rate, if_hz
        self._last: tuple[float, float, float] | None = None  # time, carrier cycles and Doppler
        self._locked_s = self._period_start = self._period_sum = self._bit_sum = 0.0
        self._period, self._last_sign = 0, 0.0
        self._changes = [0] * signal.periods_per_bit
        self._edge = 0 if signal.periods_per_bit == 1 else None

    def lose_lock(self) -> None:
        self._last = None

    def add(
        self, first: int, path: DirectPath, bounds: Sequence[int], signs: Sequence[float]
    ) -> list[Measurement]:
        """Take the epoch that starts at sample `first`, with a sign between each two bounds."""
        middle_s = (first + (bounds[-1] - 1) / 2) / self._rate
        is_new = self._last is None
        cycles, polarity = self._unwrap(middle_s, path)
        per_chip = self._rate / self._signal.chip_rate_hz
        length = self._signal.code_length * per_chip / self._signal.stretch(path.doppler_hz)
        anchor, measurements = first + path.delay_chips * per_chip, []
        for low, high, sign in zip(bounds, bounds[1:], signs, strict=False):
            start = anchor + length * math.floor((first + (low + high) / 2 - anchor) / length)
            if passed := round((start - self._period_start) / length):
                bit = self._close_period()
                if bit is not None and passed == 1 and not is_new:
                    measurements.append(self._measure(start - length, bit, path, middle_s, cycles))
                self._period += passed
            self._period_start, is_new = start, False
            self._period_sum += polarity * sign * (high - low)
        return measurements

    def _unwrap(self, time_s: float, path: DirectPath) -> tuple[float, int]:
        """The continuous carrier phase, and the sign by which the epoch's bits then turn."""
        cycles, halves, is_locked = (path.cycles - self._if_hz * time_s) % 1, 0, False
        if self._last:
            then_s, then_cycles, then_hz = self._last
            expected = then_cycles + (time_s - then_s) * (then_hz + path.doppler_hz) / 2
            halves = round(2 * (expected - cycles))
            cycles += halves / 2
            is_locked = abs(cycles - expected) < _SLIP_CYCLES and time_s - then_s < _LONGEST_COAST_S
        if not is_locked:
            self._locked_s, self._last_sign = time_s, 0.0
        self._last = time_s, cycles, path.doppler_hz
        return cycles, 1 - 2 * (halves % 2)

    def _close_period(self) -> int | None:
        """The bit that this period ends: 0 while the edges are unknown, and None within a bit."""
        total, self._period_sum = self._period_sum, 0.0
        if total * self._last_sign < 0 and self._edge is None:
            self._changes[self._period % self._signal.periods_per_bit] += 1
            second, most = sorted(self._changes)[-2:]
            if most >= max(2 * second, second + _LEAD_TO_SYNC):
                self._edge, self._bit_sum = self._changes.index(most), 0.0
        self._last_sign, self._bit_sum = total, self._bit_sum + total
        if (self._period + 1 - (self._edge or 0)) % self._signal.periods_per_bit:
            return None
        total, self._bit_sum = self._bit_sum, 0.0
        return 0 if self._edge is None or not total else 1 if total > 0 else -1

    def _measure(
        self, sample: float, bit: int, path: DirectPath, middle_s: float, cycles: float
    ) -> Measurement:
        time_s = sample / self._rate
        return Measurement(
            self._prn,
            sample,
            path.doppler_hz,
            cycles + (time_s - middle_s) * path.doppler_hz,
            path.delay_std_chips,
            path.doppler_std_hz,
            math.hypot(path.cycles_std, (time_s - middle_s) * path.doppler_std_hz),
            path.cn0_dbhz,
            bit,
            max(time_s - self._locked_s, 0.0),
            path.trusted,
        )
