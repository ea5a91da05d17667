"""Time and overflows, as a radio reports them in ``rx_time`` and ``rx_rate`` tags."""

from collections.abc import Sequence

from ._tags import RX_RATE, RX_TIME, Tag, Time, positive_number, read_time


class StreamClock:
    """Follows the tags of all inputs. UHD and Soapy repeat them after losing samples."""

    def __init__(self, sample_rate: float | None) -> None:
        self._rate = sample_rate
        self._anchor: tuple[int, Time] | None = None
        self._seen: set[tuple[int, str]] = set()

    def time_at(self, offset: float) -> Time | None:
        """The time of a sample since the last gap, or None where the tags do not give it."""
        if self._anchor is None:
            return None
        anchor, time = self._anchor
        if self._rate is None:
            return time if offset == anchor else None
        return time.after((offset - anchor) / self._rate)

    def is_gap(self, tags: Sequence[Tag]) -> bool:
        """Whether these clock tags, all on one sample, repeat earlier ones."""
        return any((tag.port, tag.key) in self._seen for tag in tags)

    def update(self, tags: Sequence[Tag]) -> int | None:
        """Take the clock tags of one sample; return how many samples were lost, if they tell."""
        offset, rate = tags[0].offset, self._rate
        expected = self.time_at(offset)
        if self.is_gap(tags):
            self._anchor = None
        self._seen.update((tag.port, tag.key) for tag in tags)
        for tag in tags:
            if tag.key == RX_RATE:
                self._rate = positive_number(tag.value) or self._rate
            elif tag.key == RX_TIME and (time := read_time(tag.value)):
                self._anchor = (offset, time)
        actual = self.time_at(offset)
        if expected is None or actual is None or rate is None or rate != self._rate:
            return None
        lost = actual.since(expected) * rate
        return round(lost) if -0.5 < lost < 2**53 else None
