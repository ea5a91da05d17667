"""Cutting a stream into frames of any length: back to back, or at start tags."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...link.alignment import PilotMatcher


class Cut(NamedTuple):
    """Frames by their first and past-the-end offsets, and samples as (frame, input, time).

    Frames that cannot be estimated have a `fault` and no samples.
    """

    starts: np.ndarray
    ends: np.ndarray
    samples: np.ndarray | None
    fault: str = ""


class Lengths(NamedTuple):
    frame: int
    pilots: int
    kept: int  # the first items of a frame, which go into its cut


def _faulty(start: int, end: int, fault: str) -> Cut:
    return Cut(np.array([start]), np.array([end]), None, fault)


class _Framer:
    """Holds the samples from offset `start` to `end`, in the pieces in which they came."""

    def __init__(self, offset: int, lengths: Lengths, matcher: PilotMatcher) -> None:
        self._length, self._pilot_length, self._kept_length = lengths
        self._matcher = matcher
        self._pieces: deque[tuple[int, list[np.ndarray]]] = deque()  # offset, and a row an input
        self.start = self._end = offset

    @property
    def between_frames(self) -> bool:
        return self.start == self._end

    def push(self, rows: list[np.ndarray], tagged: list[int]) -> Iterator[Cut]:
        """The rows are borrowed: only what is still needed at the end is copied."""
        offset = self._end
        self._pieces.append((offset, rows))
        self._end += rows[0].size
        yield from self._cut(tagged)
        if self._pieces:
            first = max(self.start, offset)
            self._pieces[-1] = first, [row[first - offset :].copy() for row in rows]

    def _cut(self, tagged: list[int]) -> Iterator[Cut]:
        raise NotImplementedError

    def _empty(self, *shape: int) -> np.ndarray:
        """Room for (..., input, time)."""
        _, rows = self._pieces[-1]
        return np.empty((*shape[:-1], len(rows), shape[-1]), rows[0].dtype)

    def _fill(self, samples: np.ndarray, start: int) -> np.ndarray:
        for offset, rows in self._pieces:
            first, last = max(start, offset), min(start + samples.shape[1], offset + rows[0].size)
            if first < last:
                for target, row in zip(samples, rows, strict=True):
                    target[first - start : last - start] = row[first - offset : last - offset]
        return samples

    def _read(self, start: int, end: int) -> np.ndarray:
        return self._fill(self._empty(end - start), start)

    def _discard(self, before: int) -> None:
        self.start = min(max(before, self.start), self._end)
        while self._pieces and self._pieces[0][0] + self._pieces[0][1][0].size <= self.start:
            self._pieces.popleft()


class GridFramer(_Framer):
    """Frames follow each other without a break. After a gap, the grid has to be found again."""

    def __init__(
        self,
        offset: int,
        lengths: Lengths,
        matcher: PilotMatcher,
        searching: bool,
        vouched: bool,
    ) -> None:
        super().__init__(offset, lengths, matcher)
        self._next = offset  # the start of the next frame, or the likeliest one while searching
        self._searching, self._vouched = searching, vouched

    def _cut(self, tagged: list[int]) -> Iterator[Cut]:
        while self._searching and self._end - self.start >= self._length:
            yield from self._search()
        if self._searching:
            return
        count = (self._end - self._next) // self._length
        if count > 0:
            starts = self._next + self._length * np.arange(count)
            self._next += count * self._length
            yield Cut(starts, starts + self._length, self._frames_at(starts))
        self._discard(self._next)

    def _frames_at(self, starts: np.ndarray) -> np.ndarray:
        frames = self._empty(len(starts), self._kept_length)
        offset, rows = self._pieces[-1]
        early = int(np.searchsorted(starts, offset))  # these began in an earlier piece
        for frame, start in zip(frames[:early], starts, strict=False):
            self._fill(frame, start)
        first = starts[0] + early * self._length - offset
        for index, row in enumerate(rows):
            span = row[first : first + (len(starts) - early) * self._length]
            frames[early:, index] = span.reshape(-1, self._length)[:, : self._kept_length]
        return frames

    def gap(self, offset: int, lost: int | None) -> Iterator[Cut]:
        if self._next < offset:
            yield _faulty(self._next, offset, "gap")
        self._vouched = lost is not None and (self._vouched or not self._searching)
        self._searching |= lost != 0
        self._next = offset + (self._next - offset - (lost or 0)) % self._length
        self._discard(offset)

    def _search(self) -> Iterator[Cut]:
        likely, end = self._next - self.start, self.start + self._length
        found = self._matcher.find_start(self._read(self.start, end), likely, self._vouched)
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
        lengths: Lengths,
        matcher: PilotMatcher,
        look_back: int,
    ) -> None:
        super().__init__(offset, lengths, matcher)
        self._look_back = look_back
        self._pending: deque[int] = deque()

    def _cut(self, tagged: list[int]) -> Iterator[Cut]:
        for start in sorted(tagged):
            if start >= self.start and (not self._pending or start > self._pending[-1]):
                self._pending.append(start)
        starts = []
        while self._pending and self._pending[0] + self._length <= self._end:
            start = self._pending.popleft()
            if self._beats_rivals(start):
                starts.append(start)
        if starts:
            frames = np.stack([self._read(start, start + self._kept_length) for start in starts])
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
            later = self._matcher.prefers_later(overlap)
            if later is None or later:
                return later is None
            self._pending.popleft()
        return True
