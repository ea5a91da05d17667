"""Time and overflows, as a radio reports them in ``rx_time`` and ``rx_rate`` tags."""

import math
from collections.abc import Sequence

from .tags import RX_RATE, RX_TIME, Tag, Time, positive_number, read_time


class StreamClock:
    """Follows the tags of all inputs. UHD and Soapy repeat them after losing samples."""

    def __init__(self, sample_rate: float | None, start: int) -> None:
        self._sample_rate, self._start = sample_rate, start
        self._ports: dict[int, _PortClock] = {}

    @property
    def in_step(self) -> bool:
        """Whether every input that has a clock is known to have lost as much as the others."""
        first, *others = [clock.slip for clock in self._ports.values()] or [0]
        return all(slip == first for slip in others)

    def time_at(self, offset: float) -> Time | None:
        """The time of a sample since the last gap, or None where the tags do not give it."""
        times = (self._ports[port].time_at(offset) for port in sorted(self._ports))
        return next(filter(None, times), None)

    def update(self, tags: Sequence[Tag]) -> int | None:
        """Take the clock tags of one sample; return the samples lost before it, None if unknown."""
        offset, was_in_step = tags[0].offset, self.in_step
        # If the opening tags were cut off upstream, the first to arrive already mark a loss.
        opening_missed = not self._ports and offset > self._start
        losses = {}
        for port in {tag.port for tag in tags}:
            clock = self._ports.setdefault(port, _PortClock(self._sample_rate))
            losses[port] = clock.update([tag for tag in tags if tag.port == port])

        on_every_port = losses.keys() == self._ports.keys()
        times = {clock.time_at(offset) for clock in self._ports.values()}
        if on_every_port and len(times) == 1 and (was_in_step or None not in times):
            for clock in self._ports.values():
                clock.slip = 0
        if set(losses.values()) == {0} and not opening_missed:
            return 0
        agreed = on_every_port and was_in_step and self.in_step and not opening_missed
        return losses[min(losses)] if agreed else None


class _PortClock:
    def __init__(self, sample_rate: float | None) -> None:
        self.slip: float = 0  # the samples lost so far; NaN if unknown
        self._rate = sample_rate
        self._anchor: tuple[int, Time] | None = None
        self._seen: set[str] = set()

    def time_at(self, offset: float) -> Time | None:
        if self._anchor is None:
            return None
        anchor, time = self._anchor
        if self._rate is None:
            return time if offset == anchor else None
        return time.after((offset - anchor) / self._rate)

    def update(self, tags: Sequence[Tag]) -> int | None:
        offset, rate = tags[0].offset, self._rate
        expected, repeated = self.time_at(offset), any(tag.key in self._seen for tag in tags)
        if repeated:
            self._anchor = None
        self._seen.update(tag.key for tag in tags)
        for tag in tags:
            if tag.key == RX_RATE:
                self._rate = positive_number(tag.value) or self._rate
            elif tag.key == RX_TIME and (time := read_time(tag.value)):
                self._anchor = (offset, time)
        if not repeated:
            return 0
        actual, lost = self.time_at(offset), math.nan
        if expected and actual and rate and rate == self._rate:
            lost = actual.since(expected) * rate
        known = -0.5 < lost < 2**53
        self.slip += round(lost) if known else math.nan
        return round(lost) if known else None
