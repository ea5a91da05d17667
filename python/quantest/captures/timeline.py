"""Where a recording lost samples or was retuned, from what its metadata states."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypedDict


class Segment(NamedTuple):
    """What the metadata says of the samples from `start` on."""

    start: int
    frequency_hz: float | None = None  # the radio frequency that lies at the capture's `if_hz`
    time_ns: int | None = None  # of sample `start`, since 1970 UTC
    after_gap: bool = False  # samples are missing just before `start`


class Break(NamedTuple):
    """A gap or a retune just before sample `start`. No estimate may span it."""

    start: int
    lost: int | None  # the samples that are missing: 0 for a retune alone, None if unknown


class Timeline(TypedDict):
    """Two fields of a `Capture`."""

    segments: tuple[Segment, ...]
    breaks: tuple[Break, ...]


class ClockCheck:
    """Whether a radio's clock may be believed on the number of samples that were lost.

    A clock that runs fast (SoapyRTLSDR 0.3.3's, by a factor of 2) or a rate tag that a resampler
    has left stale seems to lose a steady share of all samples. So a stretch that loses under
    `most_share` confirms the clock, and a larger loss counts only after a stretch that is no longer
    than all those that have confirmed it.
    """

    def __init__(self, most_share: float = 1 / 2) -> None:
        self._most_share, self._confirmed = most_share, 0.0

    def believes(self, kept: float, lost: float) -> bool:
        if abs(lost) < self._most_share * kept:
            self._confirmed += kept
        return kept <= self._confirmed


def timeline(
    segments: Iterable[Segment],
    sample_rate: float | None = None,
    resolution_s: float = 0.0,
    counted_losses: dict[int, int] | None = None,
    check: ClockCheck | None = None,
) -> Timeline:
    """Mark the gaps, and list them with the retunes.

    `resolution_s` is how exact the time stamps are. `counted_losses` has, by a segment's start,
    the loss that the recorder counted there. It outranks the time stamps. `check` is for stamps
    that come from a radio's driver.
    """
    marked, breaks = [], []
    anchor: tuple[int, int] | None = None  # a stamped sample, as if nothing were lost since
    frequency_hz = None
    for segment in segments:
        lost = (counted_losses or {}).get(segment.start, None if segment.after_gap else 0)
        is_counted = segment.start in (counted_losses or {})
        if anchor and segment.time_ns is not None and not (is_counted or segment.after_gap):
            elapsed_s = (segment.time_ns - anchor[1]) / 1e9
            lost = _loss(segment.start - anchor[0], elapsed_s, sample_rate, resolution_s)
            if check and lost is not None and not check.believes(segment.start - anchor[0], lost):
                lost = None
        if segment.time_ns is not None:
            anchor = (segment.start, segment.time_ns)
        elif anchor:
            anchor = None if lost is None else (anchor[0] - lost, anchor[1])
        is_retuned = None not in (frequency_hz, segment.frequency_hz)
        if lost != 0 or (is_retuned and frequency_hz != segment.frequency_hz):
            breaks.append(Break(segment.start, lost))
        if segment.frequency_hz is not None:
            frequency_hz = segment.frequency_hz
        marked.append(segment._replace(after_gap=lost != 0))
    return Timeline(segments=tuple(marked), breaks=tuple(breaks))


def _loss(count: int, elapsed_s: float, rate: float | None, resolution_s: float) -> int | None:
    """The samples that are missing, if `count` of them were kept in `elapsed_s`."""
    if not rate:
        return 0 if abs(elapsed_s) <= resolution_s else None
    missing, blur = elapsed_s * rate - count, resolution_s * rate
    # Where a sample lasts a whole number of the clock's ticks, both stamps are rounded alike.
    if blur <= 0.5 or math.isclose(blur, 1):
        return round(missing) if -0.5 < missing < 2**53 else None
    return 0 if abs(missing) <= blur else None


def merged_breaks(channels: list[tuple[Break, ...]]) -> tuple[Break, ...]:
    """The breaks of channels side by side. A loss is known only if all of them agree on it."""
    losses = [dict(breaks) for breaks in channels]
    starts = sorted({start for each in losses for start in each})
    counts = [{each.get(start, 0) for each in losses} for start in starts]
    return tuple(
        Break(start, count.pop() if len(count) == 1 else None)
        for start, count in zip(starts, counts, strict=True)
    )
