"""An open recording, and the choice among the streams of a file."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core import checks
from ..core.printable import printable
from .pipe import Pipe
from .readers import MAX_CHANNELS, Reader, Stack
from .timeline import Break, Segment, merged_breaks

StreamChoice = str | Sequence[str] | None
_PIECE_VALUES = 1 << 18  # over the first 16 channels: long enough to hide the cost of a call


class Piece(NamedTuple):
    """(channels, count) samples with no break among them, and the break just before, if any."""

    start: int
    samples: np.ndarray
    break_before: Break | None


@dataclass(frozen=True, eq=False)
class Capture:
    """A recording, as `open_capture` returns it. It holds no samples and no open file.

    Attributes:
        files: Every file that it reads, metadata included.
        description: The format, in words.
        if_hz: Where the centre of the band lies in the samples.
        segments: Named tuples (start, frequency_hz, time_ns, after_gap), the first at sample 0.
            `frequency_hz` lies at `if_hz`, and `time_ns` counts from 1970 UTC; either may be None.
        breaks: Named tuples (start, lost) for every gap and retune. `lost` counts the samples
            that are missing before `start`, and is None if that is unknown.
        annotations: SigMF annotations, with ``core:sample_start`` counted from the first sample.
    """

    _reader: Reader = field(repr=False)
    files: tuple[Path, ...]
    description: str
    _sample_rate: float | None = field(default=None, repr=False)
    if_hz: float = 0.0
    segments: tuple[Segment, ...] = field(default=(Segment(0),), repr=False)
    annotations: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    breaks: tuple[Break, ...] = field(default=(), repr=False)
    _pipe: Pipe | None = field(default=None, repr=False)  # only the commands open these

    @property
    def channels(self) -> int:
        return self._reader.channels

    @property
    def length(self) -> int:
        """Samples in each channel. On a pipe it is huge until a read has met the end."""
        return self._reader.length

    @property
    def dtype(self) -> np.dtype:
        """float32 or complex64; double precision for files of 32-bit integers or 64-bit values."""
        return self._reader.dtype

    @property
    def has_sample_rate(self) -> bool:
        return self._sample_rate is not None

    @property
    def sample_rate(self) -> float:
        """Samples a second. Raises ValueError if neither the file nor the caller gave it."""
        if self._sample_rate is None:
            raise ValueError(
                f"{self.files[0].name} does not state its sample rate: give it in samples a "
                "second with --rate (sample_rate= in Python)"
            )
        return self._sample_rate

    def available(self, start: int, count: int) -> int:
        """How many of `count` samples from `start` on there are. On a pipe, this waits for them."""
        if self._pipe:
            self._pipe.wait(start, start + count)
        return max(min(count, self.length - start), 0)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """(channels, count) samples in the file's own units; fewer where the file ends first."""
        start = checks.integer("start", start, 0, 2**63 if self._pipe else self.length)
        count = self.length if count is None else checks.integer("count", count, 0, 2**63)
        count = self.available(start, count)
        samples = np.empty((self.channels, count), self.dtype)
        if count:
            self._reader.fill(start, samples)
        return samples

    def pieces(
        self, start: int = 0, stop: int | None = None, size: int | None = None, eager: bool = False
    ) -> Iterator[Piece]:
        """The samples from `start` up to `stop`, in order and in bounded memory.

        Each piece holds `size` samples, but for the last before a break or the end. With
        `eager`, a pipe gives those that have come, and does not wait for more.
        """
        if size is None:
            size = _PIECE_VALUES // min(self.channels, 16)
        size = checks.integer("size", size, 1, 2**63)
        stop = checks.integer("stop", 2**63 if stop is None else stop, 0, 2**63)
        inner = [each for each in self.breaks if start < each.start < stop]
        # Each read follows on from the last and an empty one ends the loop, as on a pipe.
        for before, after in zip([None, *inner], [*inner, None], strict=True):
            end = after.start if after else stop
            while start < end:
                ready = max(self._pipe.arrived - start, 1) if eager and self._pipe else size
                if not (samples := self.read(start, min(size, ready, end - start))).size:
                    break
                yield Piece(start, samples, before)
                start, before = start + samples.shape[1], None


def open_streams(
    path: Path, streams: Mapping[str, Callable[[], Capture]], choice: StreamChoice
) -> Capture:
    """Open the chosen streams of a file as the channels of one capture."""
    listing = printable(", ".join(list(streams)[:40])) + (", ..." if len(streams) > 40 else "")
    if not streams:
        raise ValueError(f"{path} holds no stream of samples")
    if choice is None:
        if len(streams) > 1:
            raise ValueError(
                f"{path} holds several streams: choose among {listing} with --stream "
                "(stream= in Python)"
            )
        choice = list(streams)
    elif isinstance(choice, str):
        choice = [choice] if choice in streams else [name.strip() for name in choice.split(",")]
    checks.integer("the number of streams", len(choice), 1, MAX_CHANNELS)
    for name in choice:
        if name not in streams:
            raise ValueError(f"{path} has no stream {name!r}: choose among {listing}")
    return _side_by_side(path, {name: streams[name]() for name in choice})


def _side_by_side(path: Path, streams: dict[str, Capture]) -> Capture:
    first, *others = captures = list(streams.values())
    if not others:
        return first
    if len({(c._sample_rate, c.if_hz, c.dtype, c.segments[0].frequency_hz) for c in captures}) > 1:
        raise ValueError(
            f"the streams {printable(', '.join(streams))} of {path} differ in rate, frequency or "
            "type, so they are not channels of one capture: choose one with --stream (stream= in "
            "Python)"
        )
    if len({capture.length for capture in captures}) > 1:
        warnings.warn(
            f"the streams of {path} differ in length: all end with the shortest", stacklevel=2
        )
    if len({capture.segments for capture in captures}) > 1:
        warnings.warn(
            f"the streams of {path} differ in their time stamps, so they may not be aligned",
            stacklevel=2,
        )
    return replace(
        first,
        _reader=Stack([capture._reader for capture in captures]),
        files=tuple(dict.fromkeys(file for capture in captures for file in capture.files)),
        breaks=merged_breaks([capture.breaks for capture in captures]),
        description=f"{first.description}, and {len(others)} more",
    )
