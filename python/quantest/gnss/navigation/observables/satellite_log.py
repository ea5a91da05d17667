"""One satellite's recent measurements, numbered by code period and timed by its message."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ...signal.definition import Signal
from ...signal.measurement import Measurement
from ..message.frame_sync import FrameSync, Subframe
from ..orbits.gps_time import WEEK_MS
from .continuity import LossDetector, code_minus_carrier_chips

LONGEST_STEP_S = 0.15  # between two measurements that are interpolated
_LONGEST_COAST_S = 1.0  # over which code periods are counted without a measurement
_CODE_JUMP_CHIPS, _CODE_DRIFT_CHIPS_S = 2.0, 20.0
_SETTLED_STDS = 3.0


@dataclass(eq=False, slots=True)
class Arc:
    """A time in lock. Its readings share it, so what the message tells later holds for all.

    Attributes:
        first_ms: When period 0 left the satellite, in milliseconds of the week, if known.
        inverted: Whether the bits are inverted and the phase is half a cycle off, if known.
    """

    first_ms: int | None = None
    inverted: bool | None = None


class Reading(NamedTuple):
    """A measurement after so many code periods. They count from 0 again where the code jumps."""

    measured: Measurement
    periods: float
    arc: Arc


_as_reading = partial(tuple.__new__, Reading)  # thrice as quick as its constructor


class SatelliteLog:
    """No arc outlasts a loss of lock, which may hide a loss of whole code periods."""

    def __init__(self, sample_rate: float, signal: Signal, losses: LossDetector) -> None:
        self._rate, self._signal, self._losses = sample_rate, signal, losses
        self._per_bit, self._bit_s = (
            signal.periods_per_bit,
            signal.periods_per_bit * signal.period_s,
        )
        self._jump_s = _CODE_JUMP_CHIPS / signal.chip_rate_hz
        self._readings: deque[Reading] = deque()
        self._sync, self._last_bit = FrameSync(), (Arc(), 0)

    def add(self, new: Measurement) -> Subframe | None:
        """Take the next measurement, and return the subframe that it completes."""
        periods, arc, subframe = 0, None, None
        if self._readings:
            old, old_periods, old_arc = self._readings[-1]
            elapsed_s = (new.sample - old.sample) / self._rate
            passed: int | None = self._per_bit
            if not -self._jump_s < elapsed_s - self._bit_s < self._jump_s:  # which is seldom
                # The bits' ends are enough, where there are any.
                least_s = self._bit_s if old.bit and not new.bit else self._signal.period_s / 2
                if elapsed_s < least_s:
                    return None
                passed = _periods_between(self._signal, old, new, elapsed_s)
            if passed is not None:
                periods = int(old_periods) + passed
                arc = old_arc if new.lock_s > elapsed_s else None
        arc = arc or Arc()
        if new.bit:
            subframe, arc = self._add_bit(new, periods, arc)
        self._readings.append(_as_reading((new, periods, arc)))
        return subframe

    def forget_time(self, sample: float) -> None:
        """Give the readings after this sample new arcs, which the message has to time again."""
        later, arcs = [], defaultdict[Arc, Arc](Arc)
        while self._readings and self._readings[-1].measured.sample > sample:
            later.append(self._readings.pop())
        if not later and self._readings:  # the next reading would take over its arc
            later.append(self._readings.pop())
        self._readings.extend(each._replace(arc=arcs[each.arc]) for each in reversed(later))

    def at(self, sample: float) -> Reading | None:
        """Interpolate between the readings on either side. Much older ones are dropped."""
        readings, step = self._readings, LONGEST_STEP_S * self._rate
        while len(readings) > 1 and readings[1].measured.sample < sample - step:
            readings.popleft()
        before = None
        for reading in readings:
            if not reading.periods:
                before = None
            if reading.measured.trusted:
                if reading.measured.sample > sample:
                    return before and _interpolate(before, reading, sample, step)
                before = reading
        return None

    def has_settled(self, reading: Reading, sample: float) -> bool:
        """Whether the code stays with the carrier, within its noise, until that later sample."""
        later = next((each for each in self._readings if each.measured.sample > sample), None)
        if later is None or later.arc is not reading.arc:
            return False
        old, new = reading.measured, later.measured
        slid_chips = code_minus_carrier_chips(
            (new.sample - old.sample) / self._rate,
            new.carrier_cycles - old.carrier_cycles,
            later.periods - reading.periods,
            self._signal,
        )
        return abs(slid_chips) < _SETTLED_STDS * math.sqrt(2) * new.delay_std_chips

    def _add_bit(self, new: Measurement, period: int, arc: Arc) -> tuple[Subframe | None, Arc]:
        """A message that contradicts the arc starts a new one."""
        per_bit = self._per_bit
        if not (follows_on := self._last_bit == (arc, period - per_bit)):
            self._sync = FrameSync()
        subframe, sync = self._sync.push(new.bit < 0), self._sync
        self._losses.add(new, follows_on and not sync.lacks_header)
        if sync.bit_of_week is not None:
            first_ms = sync.bit_of_week * per_bit - 1 - period
            has_moved = arc.first_ms is not None and (arc.first_ms - first_ms) % WEEK_MS
            if has_moved or arc.inverted not in (None, sync.inverted):
                arc = Arc()
            arc.first_ms, arc.inverted = first_ms, sync.inverted
        elif arc.first_ms is not None and (arc.first_ms + period + 1) % per_bit:
            arc = Arc()
        self._last_bit = arc, period
        return subframe, arc


def _periods_between(
    signal: Signal, old: Measurement, new: Measurement, elapsed_s: float
) -> int | None:
    """None unless the Doppler shift accounts for where the code is now."""
    stretch = signal.stretch((old.doppler_hz + new.doppler_hz) / 2)
    whole = round(periods := elapsed_s * stretch / signal.period_s)
    allowed_chips = _CODE_JUMP_CHIPS + _CODE_DRIFT_CHIPS_S * elapsed_s
    is_sure = abs(periods - whole) * signal.code_length < allowed_chips
    return whole if is_sure and elapsed_s < _LONGEST_COAST_S else None


def _interpolate(before: Reading, after: Reading, sample: float, step: float) -> Reading | None:
    old, new = before.measured, after.measured
    if new.sample - old.sample > step:
        return None
    share = (sample - old.sample) / (new.sample - old.sample)
    cycles = old.carrier_cycles + share * (new.carrier_cycles - old.carrier_cycles)
    measured = old._replace(
        sample=sample,
        doppler_hz=old.doppler_hz + share * (new.doppler_hz - old.doppler_hz),
        carrier_cycles=cycles if before.arc is after.arc else math.nan,
    )
    periods = before.periods + share * (after.periods - before.periods)
    return before._replace(measured=measured, periods=periods)
