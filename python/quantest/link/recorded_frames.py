"""Where the frames of a recording start: on a grid, or wherever their pilots are found."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..captures import Capture
from .alignment import PilotMatcher
from .frame_detection import FrameSearch

_CHUNK_VALUES = 1 << 18


class Place(NamedTuple):
    """A frame's first sample. One that cannot be estimated has a `fault`: "gap" or "unaligned"."""

    start: int
    fault: str = ""
    lost: int | None = 0  # the samples that went missing since the frame before; None if unknown


def frames_on_grid(
    capture: Capture, first: int, period: int, pilot_length: int, matcher: PilotMatcher
) -> Iterator[Place]:
    """A frame every `period` samples.

    A retune keeps the grid, and a counted loss moves it. After any other loss the frames are
    unaligned until the pilots show where they start.
    """
    breaks = [each for each in capture.breaks if each.start > first]
    start, is_aligned = first, True
    missing: int | None = 0
    for end, lost in [*breaks, (capture.length, 0)]:
        while not is_aligned and start + period <= end:
            found = matcher.find_start(capture.read(start, period), 0, vouched=False)
            if found is None:
                yield Place(start, "unaligned")
            is_aligned, start = found is not None, start + (period if found is None else found)
        while is_aligned and start + pilot_length <= end:
            yield Place(start, lost=missing)
            start, missing = start + period, 0
        if start < end < capture.length:
            yield Place(start, "gap")
        is_aligned &= lost is not None
        missing = None if lost is None or missing is None else missing + lost
        start = end + (start - end - (lost or 0)) % period if is_aligned else end


def found_frames(
    capture: Capture, first: int, search: FrameSearch, cut: Callable[[np.ndarray], np.ndarray]
) -> Iterator[Place]:
    """Search each stretch between two breaks on its own. `cut` may requantize the samples."""
    edges = [first, *(each.start for each in capture.breaks if each.start > first), capture.length]
    chunk = max(_CHUNK_VALUES // capture.channels, 1)
    search.reset(first)
    for begin, end in pairwise(edges):
        for at in range(begin, end, chunk):
            frames = search.feed(cut(capture.read(at, min(chunk, end - at))))
            yield from map(Place, frames["start"].tolist())
        yield from map(Place, search.flush()["start"].tolist())
