"""Cutting a stream into frames of any length: back to back, or at start tags."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .alignment import PilotMatcher


class Cut(NamedTuple):
    """Frames by their first and past-the-end offsets, and their pilots as (frame, input, time).

    Frames that cannot be estimated have a `fault` and no samples.
    """

    starts: np.ndarray
    ends: np.ndarray
    samples: np.ndarray | None
    fault: str = ""


def _faulty(start: int, end: int, fault: str) -> Cut:
    return Cut(np.array([start]), np.array([end]), None, fault)


class _Framer:
    """Holds the samples from offset `start` to `end`, and joins them only when they are read."""

    def __init__(
        self, offset: int, length: int, pilot_length: int, matcher: PilotMatcher | None
    ) -> None:
        self._length, self._pilot_length, self._matcher = length, pilot_length, matcher
        self._chunks: list[np.ndarray] = []
        self.start = self._end = offset

    @property
    def between_frames(self) -> bool:
        return self.start == self._end

    def _append(self, samples: np.ndarray) -> None:
        self._chunks.append(samples)
        self._end += samples.shape[1]

    def _read(self, start: int, end: int) -> np.ndarray:
        if len(self._chunks) > 1:
            self._chunks = [np.concatenate(self._chunks, axis=1)]
        return self._chunks[0][:, start - self.start : end - self.start]

    def _discard(self, before: int) -> None:
        if before >= self._end:
            self._chunks, self.start = [], self._end
        elif before > self.start:
            self._chunks, self.start = [self._read(before, self._end)], before


class GridFramer(_Framer):
    """Frames follow each other without a break. After a gap, the grid has to be found again."""

    def __init__(
        self,
        offset: int,
        length: int,
        pilot_length: int,
        matcher: PilotMatcher | None,
        searching: bool,
        vouched: bool,
    ) -> None:
        super().__init__(offset, length, pilot_length, matcher)
        self._next = offset  # the start of the next frame, or the likeliest one while searching
        self._searching, self._vouched = searching, vouched

    def push(self, samples: np.ndarray, tagged: list[int]) -> Iterator[Cut]:
        self._append(samples)
        while self._searching and self._end - self.start >= self._length:
            yield from self._search()
        if self._searching:
            return
        count = (self._end - self._next) // self._length
        if count > 0:
            starts = self._next + self._length * np.arange(count)
            span = self._read(self._next, self._next + count * self._length)
            frames = span.reshape(len(span), count, self._length)[..., : self._pilot_length]
            self._next += count * self._length
            yield Cut(starts, starts + self._length, frames.transpose(1, 0, 2))
        self._discard(self._next)

    def gap(self, offset: int, lost: int | None) -> Iterator[Cut]:
        if self._next < offset:
            yield _faulty(self._next, offset, "gap")
        self._vouched = lost is not None and (self._vouched or not self._searching)
        self._searching = True
        self._next = offset + (self._next - offset - (lost or 0)) % self._length
        self._discard(offset)

    def _search(self) -> Iterator[Cut]:
        likely, end = self._next - self.start, self.start + self._length
        if self._matcher:
            found = self._matcher.find_start(self._read(self.start, end), likely, self._vouched)
        else:
            found = likely if self._vouched else None
        if found is None:
            yield _faulty(self.start, end, "unaligned")
            self._next += self._length
            self._discard(end)
        else:
            self._next, self._searching = self.start + found, False


class TagFramer(_Framer):
    """A frame starts at each tagged offset, which may lie up to `look_back` samples in the past.

    Where two frames claim the same pilots, as on a correlator's side lobe, the better match wins.
    """

    def __init__(
        self,
        offset: int,
        length: int,
        pilot_length: int,
        matcher: PilotMatcher | None,
        look_back: int,
    ) -> None:
        super().__init__(offset, length, pilot_length, matcher)
        self._look_back = look_back
        self._pending: deque[int] = deque()

    def push(self, samples: np.ndarray, tagged: list[int]) -> Iterator[Cut]:
        self._append(samples)
        for start in sorted(tagged):
            if start >= self.start and (not self._pending or start > self._pending[-1]):
                self._pending.append(start)
        starts = []
        while self._pending and self._pending[0] + self._length <= self._end:
            start = self._pending.popleft()
            if self._beats_rivals(start):
                starts.append(start)
        if starts:
            frames = np.stack([self._read(start, start + self._pilot_length) for start in starts])
            yield Cut(np.array(starts), np.array(starts) + self._length, frames)
        horizon = self._end - self._look_back
        self._discard(min(self._pending[0], horizon) if self._pending else horizon)

    def gap(self, offset: int, lost: int | None) -> Iterator[Cut]:
        if self._pending:
            yield _faulty(self._pending[0], offset, "gap")
        self._pending.clear()
        self._discard(offset)

    def _beats_rivals(self, start: int) -> bool:
        end = start + self._pilot_length
        while self._pending and self._pending[0] < end - self._look_back:
            overlap = self._read(self._pending[0], end)
            later = self._matcher.prefers_later(overlap) if self._matcher else False
            if later is None or later:
                return later is None
            self._pending.popleft()
        return True
