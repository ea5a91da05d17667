"""Where the frames of a recording start: on a grid, or wherever their pilots are found."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..captures import Capture
from .alignment import PilotMatcher
from .frame_detection import FrameSearch
from .framing import FrameGrid

_CHUNK_VALUES = 1 << 18


class Place(NamedTuple):
    """A frame's first sample. One that cannot be estimated has a `fault`: "gap" or "unaligned"."""

    start: int
    fault: str = ""
    lost: int | None = 0  # the samples that went missing since the frame before; None if unknown


def frames_on_grid(
    capture: Capture, first: int, period: int, pilot_length: int, matcher: PilotMatcher
) -> Iterator[Place]:
    """A frame every `period` samples. Only its pilots must lie between two breaks."""
    grid = FrameGrid(first, period, pilot_length, matcher)
    breaks = [each for each in capture.breaks if first < each.start < capture.length]
    missing: int | None = 0
    for end, lost in [*breaks, (capture.length, 0)]:
        for start, stop, fault in _spans(grid, end, capture, pilot_length):
            for place in range(start, stop, period):
                yield Place(place, fault, missing)
                missing = 0
        if end < capture.length:
            yield from (Place(start, fault) for start, _, fault in grid.gap(end, lost))
        missing = None if lost is None or missing is None else missing + lost


def _spans(
    grid: FrameGrid, end: int, capture: Capture, pilot_length: int
) -> Iterator[tuple[int, int, str]]:
    """A pipe's length is unknown, so there the grid goes on frame by frame."""
    if not capture._pipe:
        yield from grid.advance(end, capture.read)
    while capture._pipe and capture.available(grid.horizon, pilot_length) == pilot_length:
        yield from grid.advance(grid.horizon + pilot_length, capture.read)


def found_frames(
    capture: Capture, first: int, search: FrameSearch, cut: Callable[[np.ndarray], np.ndarray]
) -> Iterator[Place]:
    """Search each stretch between two breaks on its own. `cut` may requantize the samples."""
    search.reset(first)
    for piece in capture.pieces(first, size=max(_CHUNK_VALUES // capture.channels, 1)):
        if piece.break_before:
            yield from map(Place, search.flush()["start"].tolist())
        yield from map(Place, search.feed(cut(piece.samples))["start"].tolist())
    yield from map(Place, search.flush()["start"].tolist())
