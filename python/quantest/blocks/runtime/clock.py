"""Time, overflows and retunes, as a source reports them in tags."""

import math
from collections.abc import Callable, Sequence

from ...captures.timeline import ClockCheck
from .tags import (
    LOST_SAMPLES,
    RX_FREQ,
    RX_RATE,
    RX_TIME,
    Tag,
    Time,
    finite_number,
    positive_number,
    read_time,
)

CLOCK_KEYS = frozenset((RX_TIME, RX_RATE, RX_FREQ, LOST_SAMPLES))
_LEAST_RESAMPLING = 1 / 8  # a resampler passes rx_rate on unchanged, and changes it by this or more
_MOST_ROUNDING = 0.45  # of a sample; a loss that is further from a whole number counts as unknown


class StreamClock:
    """Follows the tags of all inputs. UHD and Soapy repeat them after losing samples.

    `sample_rate` is the user's, and outranks the tags. Offsets and losses count stream items.

    Attributes:
        frequency_hz: The latest ``rx_freq`` on any input, or None.
    """

    def __init__(
        self,
        sample_rate: float | None,
        start: int,
        warn: Callable[[str, str], None],
        samples_per_item: int = 1,
    ) -> None:
        self.frequency_hz: float | None = None
        self._start = start
        self._settings = sample_rate, samples_per_item, warn
        self._ports: dict[int, _PortClock] = {}
        self._frequencies: dict[int, float] = {}

    @property
    def in_step(self) -> bool:
        """Whether every input that has a clock is known to have lost as much as the others."""
        first, *others = [clock.slip for clock in self._ports.values()] or [0]
        return all(slip == first for slip in others)

    @property
    def sample_rate(self) -> float | None:
        """The user's, or else that of the tags."""
        rates = (self._ports[port].rate for port in sorted(self._ports))
        return next(filter(None, rates), self._settings[0])

    def time_at(self, offset: float) -> Time | None:
        """The time of a sample since the last gap, or None where the tags do not give it."""
        times = (self._ports[port].time_at(offset) for port in sorted(self._ports))
        return next(filter(None, times), None)

    def follow_tuning(self, tags: Sequence[Tag]) -> bool:
        """Take the clock tags of one sample; return whether the radio was retuned before it."""
        retuned = False
        for tag in tags:
            if tag.key == RX_FREQ and (frequency := finite_number(tag.value)) is not None:
                retuned |= tag.offset > self._start and frequency != self._frequencies.get(tag.port)
                self.frequency_hz = self._frequencies[tag.port] = frequency
        return retuned

    def follow_time(self, tags: Sequence[Tag], has_other_news: bool = False) -> int | None:
        """Take the clock tags of one sample; return the samples lost before it, None if unknown.

        `has_other_news` says that the sample has a retune or a tag of another kind.
        """
        tags = [tag for tag in tags if tag.key != RX_FREQ]
        if not tags:
            return 0
        offset, was_in_step = tags[0].offset, self.in_step
        # If the opening tags were cut off upstream, the first to arrive already mark a loss.
        is_counted = any(tag.key == LOST_SAMPLES for tag in tags)
        opening_missed = not self._ports and offset > self._start and not is_counted
        losses = {}
        for port in {tag.port for tag in tags}:
            clock = self._ports.setdefault(port, _PortClock(*self._settings))
            losses[port] = clock.update([tag for tag in tags if tag.port == port], has_other_news)

        on_every_port = losses.keys() == self._ports.keys()
        times = {clock.time_at(offset) for clock in self._ports.values()}
        lost_alike = was_in_step and len(set(losses.values())) == 1
        if on_every_port and len(times) == 1 and (lost_alike or None not in times):
            for clock in self._ports.values():
                clock.slip = 0
        if set(losses.values()) == {0} and not opening_missed:
            return 0
        agreed = on_every_port and was_in_step and self.in_step and not opening_missed
        return losses[min(losses)] if agreed else None


class _PortClock:
    def __init__(
        self, given_rate: float | None, samples_per_item: int, warn: Callable[[str, str], None]
    ) -> None:
        self.slip: float = 0  # the items lost so far; NaN if unknown
        self._given_rate, self._samples_per_item, self._warn = given_rate, samples_per_item, warn
        self._tagged_rate: float | None = None
        self._check = self._new_check()
        self._last_stamp: tuple[int, Time] | None = None  # differs from the anchor if it was stale
        self._anchor: tuple[int, Time] | None = None
        self._seen: set[str] = set()

    @property
    def rate(self) -> float | None:
        return self._given_rate or self._tagged_rate

    def time_at(self, offset: float) -> Time | None:
        if self._anchor is None:
            return None
        (anchor, time), rate = self._anchor, self.rate
        if rate is None:
            return time if offset == anchor else None
        return time.after((offset - anchor) * self._samples_per_item / rate)

    def update(self, tags: Sequence[Tag], has_other_news: bool) -> int | None:
        offset, by_key = tags[0].offset, {tag.key: tag for tag in tags}
        anchor, expected = self._anchor, self.time_at(offset)
        is_repeated = not self._seen.isdisjoint(by_key)
        self._seen.update(by_key)
        rate_changed = RX_RATE in by_key and self._follow_rate(by_key[RX_RATE])
        time = read_time(by_key[RX_TIME].value) if RX_TIME in by_key else None
        is_stale = time is not None and self._is_stale(offset, time, has_other_news)
        self._last_stamp = (offset, time) if time else self._last_stamp

        if rate_changed:
            samples = math.nan
        elif LOST_SAMPLES in by_key:
            samples = self._counted_loss(by_key[LOST_SAMPLES])
        elif is_stale:
            return 0
        elif not is_repeated:
            samples = 0.0
        elif anchor and expected and time:
            samples = self._timed_loss(time.since(expected), offset - anchor[0])
        else:
            samples = math.nan
        lost = self._whole_items(samples)

        self.slip += math.nan if lost is None else lost
        if time:
            self._anchor = offset, time
        elif lost != 0:
            self._anchor = None if lost is None or not anchor else (anchor[0] - lost, anchor[1])
        return lost

    def _new_check(self) -> ClockCheck:
        return ClockCheck() if self._given_rate else ClockCheck(_LEAST_RESAMPLING)

    def _is_stale(self, offset: int, time: Time, has_other_news: bool) -> bool:
        """File Meta Source repeats the last time beside any other tag, and counts on from there."""
        if self._last_stamp is None:
            return False
        last_offset, last_time = self._last_stamp
        if time == last_time:
            return has_other_news
        counted = (offset - last_offset) * self._samples_per_item
        is_counted_on = abs(time.since(last_time) * (self.rate or 0) - counted) < _MOST_ROUNDING
        return is_counted_on and self._last_stamp != self._anchor

    def _follow_rate(self, tag: Tag) -> bool:
        """Whether the radio changed its rate."""
        before, rate = self._tagged_rate, positive_number(tag.value)
        if rate is None or rate == before:
            return False
        self._tagged_rate, self._check = rate, self._new_check()
        if self._given_rate and not math.isclose(rate, self._given_rate, rel_tol=1e-6):
            self._warn(
                "rate",
                f"an rx_rate tag says {rate:.9g}, but the sample rate {self._given_rate:.9g} was "
                "given and is used. That is right behind a decimator, which leaves the tag stale",
            )
        return before is not None

    def _counted_loss(self, tag: Tag) -> float:
        """The tag counts the source's samples. Its source id may be its offset at the source."""
        count, origin = finite_number(tag.value), finite_number(tag.source)
        if count is None or count <= 0:
            return 0.0 if count == 0 else math.nan
        if self._given_rate and self._tagged_rate:
            return count * self._given_rate / self._tagged_rate
        return count if origin in (None, tag.offset * self._samples_per_item) else math.nan

    def _timed_loss(self, late_s: float, items_since: int) -> float:
        samples = late_s * (self.rate or math.nan)
        is_believed = self._check.believes(items_since * self._samples_per_item, samples)
        return samples if is_believed else math.nan

    def _whole_items(self, samples: float) -> int | None:
        if not -0.5 < samples < 2**53:
            return None
        items = round(samples / self._samples_per_item)
        is_whole = abs(samples - items * self._samples_per_item) < _MOST_ROUNDING
        return items if is_whole or samples < 0.5 else None
