"""Cutting a stream into frames of any length: back to back, at start tags, or by a search.

A break in the stream spoils the frame that it falls in, with the fault "gap". Frames on a grid are
then "unaligned" until the count of lost samples or the pilots show where they start.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.rails import rails
from .alignment import PilotMatcher
from .frame_detection import FrameSearch

Run = Sequence[np.ndarray]  # some frames: for each input an array (frame, time)


class Framing(NamedTuple):
    """Frames that begin with pilots. Lengths count the stream's items.

    They lie `start_offset` after each tag with the key `start_tag`, or else where the `search`
    finds them, or else back to back.
    A payload's echoes reach `tail` samples beyond its frame, and a cut holds those too. They are
    NaN where the stream breaks or ends first.
    """

    matcher: PilotMatcher
    pilot_length: int
    frame_length: int
    start_tag: str | None = None
    start_offset: int = 0
    keeps_payload: bool = False  # otherwise a cut holds the pilots alone
    tail: int = 0
    search: FrameSearch | None = None


class Cut(NamedTuple):
    """Frames by their first and past-the-end offsets. Those with a `fault` have no samples.

    The `runs` hold the frames in order, each contiguous in time. They are views of the caller's
    rows wherever a frame came in one piece, and last only until the next cut.
    """

    starts: np.ndarray
    ends: np.ndarray
    runs: Sequence[Run] = ()
    fault: str = ""

    @classmethod
    def spoiled(cls, start: int, end: int, fault: str) -> Cut:
        return cls(np.array([start]), np.array([end]), fault=fault)

    def stacked(self) -> np.ndarray:
        """A copy of the samples, (frame, input, time)."""
        first, done = self.runs[0], 0
        frames = np.empty((len(self.starts), len(first), first[0].shape[1]), first[0].dtype)
        for run in self.runs:
            for index, rows in enumerate(run):
                frames[done : done + len(rows), index] = rows
            done += len(run[0])
        return frames


class FrameGrid:
    """Where frames lie that follow each other without a pause, in a stream or in a recording.

    A frame counts as whole once its first `needed` samples are there.
    """

    def __init__(self, first: int, period: int, needed: int, matcher: PilotMatcher) -> None:
        self._period, self._needed, self._matcher = period, needed, matcher
        self._next = first  # the start of the next frame, or the likeliest one during a search
        self._search_from: int | None = None
        self._confirmed = True  # by the pilots, or by counts of all that was lost since

    @property
    def horizon(self) -> int:
        """No sample before this one is still wanted."""
        return self._next if self._search_from is None else self._search_from

    def advance(
        self, end: int, read: Callable[[int, int], np.ndarray]
    ) -> Iterator[tuple[int, int, str]]:
        """The frames before `end`, as spans (start, end, fault). `read` takes (start, count)."""
        while (start := self._search_from) is not None and start + self._period <= end:
            samples = read(start, self._period)
            found = self._matcher.find_start(samples, self._next - start, self._confirmed)
            if found is None:
                self._next, self._search_from = self._next + self._period, start + self._period
                yield start, start + self._period, "unaligned"
            else:
                self._next, self._search_from, self._confirmed = start + found, None, True
        if self._confirmed and (spare := end - self._next - self._needed) >= 0:
            start = self._next
            self._next += (spare // self._period + 1) * self._period
            yield start, self._next, ""

    def gap(self, offset: int, lost: int | None) -> list[tuple[int, int, str]]:
        """Take a break before `offset`, and return the span that it spoils, if any."""
        spoiled = [(self._next, offset, "gap")] if self._next < offset else []
        self._next = offset + (self._next - offset - (lost or 0)) % self._period
        if lost != 0 or self._search_from is not None:
            self.search(offset, confirmed=self._confirmed and lost is not None)
        return spoiled

    def search(self, offset: int, confirmed: bool) -> None:
        """Check the grid against the pilots from this offset on."""
        self._search_from, self._confirmed = offset, confirmed


class _Framer:
    """Holds the samples from offset `start` to `end`, in the pieces in which they came."""

    def __init__(self, offset: int, framing: Framing) -> None:
        self._framing, self._length = framing, framing.frame_length
        whole = self._length + framing.tail
        self._kept_length = whole if framing.keeps_payload else framing.pilot_length
        self._pieces: deque[tuple[int, list[np.ndarray]]] = deque()  # offset, and a row an input
        self.start = self.end = offset

    def push(self, rows: list[np.ndarray], tagged: list[int]) -> Iterator[Cut]:
        """The rows are borrowed: only what is still needed at the end is copied."""
        offset = self.end
        self._pieces.append((offset, rows))
        self.end += rows[0].size
        yield from self._cut(tagged, self.end - self._framing.tail)
        if self._pieces:
            first = max(self.start, offset)
            self._pieces[-1] = first, [row[first - offset :].copy() for row in rows]

    def flush(self) -> Iterator[Cut]:
        """The frames that wait only for their tails, before a break or the stream's end."""
        return self._cut([], self.end)

    def _cut(self, tagged: list[int], until: int) -> Iterator[Cut]:
        """The frames that end by the offset `until`."""
        raise NotImplementedError

    def _read(self, start: int, count: int) -> np.ndarray:
        """A copy, (input, time)."""
        _, rows = self._pieces[-1]
        samples = np.empty((len(rows), count), rows[0].dtype)
        if start + count > self.end:
            rails(samples[:, self.end - start :])[:] = np.nan
        for offset, rows in self._pieces:
            first, last = max(start, offset), min(start + count, offset + rows[0].size)
            if first < last:
                for target, row in zip(samples, rows, strict=True):
                    target[first - start : last - start] = row[first - offset : last - offset]
        return samples

    def _runs(self, start: int, end: int) -> list[Run]:
        """The frames that lie back to back over this span."""
        offset, rows = self._pieces[-1]
        runs: list[Run] = []
        while start < end and (start < offset or self._framing.tail):  # it needs a copy
            runs.append(list(self._read(start, self._kept_length)[:, None]))
            start += self._length
        if start < end:
            spans = (row[start - offset : end - offset] for row in rows)
            runs.append([span.reshape(-1, self._length)[:, : self._kept_length] for span in spans])
        return runs

    def _discard(self, before: int) -> None:
        self.start = min(max(before, self.start), self.end)
        while self._pieces and self._pieces[0][0] + self._pieces[0][1][0].size <= self.start:
            self._pieces.popleft()


class GridFramer(_Framer):
    """Cuts the frames of a `FrameGrid`."""

    def __init__(self, offset: int, framing: Framing) -> None:
        super().__init__(offset, framing)
        self.grid = FrameGrid(offset, self._length, self._length, framing.matcher)

    def _cut(self, tagged: list[int], until: int) -> Iterator[Cut]:
        for start, end, fault in self.grid.advance(until, self._read):
            starts = np.arange(start, end, self._length)
            yield Cut(starts, starts + self._length, () if fault else self._runs(start, end), fault)
        self._discard(self.grid.horizon)

    def gap(self, offset: int, lost: int | None) -> list[Cut]:
        self._discard(offset)
        return [Cut.spoiled(*span) for span in self.grid.gap(offset, lost)]


class TagFramer(_Framer):
    """A frame starts at each tagged offset, which a negative `start_offset` puts in the past.

    Where two frames claim the same pilots, as on a correlator's side lobe, the better match wins.
    """

    def __init__(self, offset: int, framing: Framing) -> None:
        super().__init__(offset, framing)
        self._look_back = max(-framing.start_offset, 0)
        self._pending: deque[int] = deque()

    def _cut(self, tagged: list[int], until: int) -> Iterator[Cut]:
        for start in sorted(tagged):
            if start >= self.start and (not self._pending or start > self._pending[-1]):
                self._pending.append(start)
        starts, runs = [], []
        while self._pending and self._pending[0] + self._length <= until:
            start = self._pending.popleft()
            if self._beats_rivals(start):
                starts.append(start)
                runs += self._runs(start, start + self._length)
        if starts:
            yield Cut(np.array(starts), np.array(starts) + self._length, runs)
        horizon = self._horizon()
        self._discard(min(self._pending[0], horizon) if self._pending else horizon)

    def _horizon(self) -> int:
        """No start that is still to come lies before this offset."""
        return self.end - self._look_back

    def gap(self, offset: int, lost: int | None) -> list[Cut]:
        spoiled = [Cut.spoiled(self._pending[0], offset, "gap")] if self._pending else []
        self._pending.clear()
        self._discard(offset)
        return spoiled

    def _beats_rivals(self, start: int) -> bool:
        end = start + self._framing.pilot_length
        while self._pending and (rival := self._pending[0]) < end - self._look_back:
            later = self._framing.matcher.prefers_later(self._read(rival, end - rival))
            if later is None or later:
                return later is None
            self._pending.popleft()
        return True


class SearchFramer(TagFramer):
    """Finds its own starts, as a Frame Detector ahead of it would."""

    def __init__(self, offset: int, framing: Framing) -> None:
        super().__init__(offset, framing)
        assert framing.search is not None
        self._search = framing.search
        self._search.reset(offset)

    def push(self, rows: list[np.ndarray], tagged: list[int]) -> Iterator[Cut]:
        return super().push(rows, self._search.feed(np.stack(rows))["start"].tolist())

    def flush(self) -> Iterator[Cut]:
        return self._cut(self._search.flush()["start"].tolist(), self.end)

    def _horizon(self) -> int:
        return self._search.horizon
