"""The Capture Source block."""

from __future__ import annotations

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..captures import RawFormat, open_capture
from ..captures.capture import StreamChoice
from ..core import checks
from ..core.files import PathLike
from .runtime.base import CHUNK_ITEMS, MAX_PORTS, sample_type
from .runtime.streams import SourceBlock
from .runtime.tags import RX_RATE, RX_TIME, Tag, Time, to_pmt

_MOST_VALUES = 1 << 20  # read at once, over all the channels
_LOST_SAMPLES, _UNKNOWN = "lost_samples", -1
_Mark = tuple[int, str, Any]  # the sample, key and value of a tag
_sample_of = itemgetter(0)


class capture_source(SourceBlock):
    """Plays a recording, a channel on each output, in the file's own units."""

    def __init__(
        self,
        path: PathLike,
        format: str | RawFormat | None = None,
        sample_rate: float | None = None,
        stream: StreamChoice = None,
        *,
        start: int = 0,
        count: int | None = None,
        repeat: bool = False,
        num_outputs: int | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        """`path`, `format`, `sample_rate` and `stream` are those of `open_capture`.

        Every output carries ``rx_rate``, ``rx_freq`` and ``rx_time`` tags, as far as they are
        known, on its first sample. Like a radio, it repeats them after every break: a gap, a
        change of frequency or a new lap. A ``lost_samples`` tag there counts the samples that are
        missing, or is -1 if that is unknown. A SigMF annotation is a dictionary in an
        ``annotation`` tag. The attribute `capture` is the `Capture` that it plays.

        Args:
            start: The first sample to play.
            count: How many to play; by default, all the rest.
            repeat: Start again at the end.
            num_outputs: Play only this many channels, from the first.
            dtype: By default the file's own kind. A real file can be played as complex.
        """
        capture = open_capture(path, format, sample_rate, stream)
        is_complex = capture.dtype.kind == "c"
        item = sample_type((complex if is_complex else float) if dtype is None else dtype)
        if is_complex and item.kind != "c":
            raise ValueError(f"{path} holds complex samples: set the output type to complex")
        outputs = checks.integer(
            f"num_outputs, for the {capture.channels} channel(s) of {path},",
            capture.channels if num_outputs is None else num_outputs,
            1,
            min(capture.channels, MAX_PORTS),
        )
        start = checks.integer("start", start, 0, capture.length - 1)
        count = capture.length if count is None else checks.integer("count", count, 1, 2**63)
        super().__init__([item] * outputs, required_outputs=1)
        self.capture = capture
        self._first, self._end = start, min(start + count, capture.length)
        self._repeat = repeat
        self._play(start, self._marks_from(start))
        self._lap_marks = [(start, _LOST_SAMPLES, _UNKNOWN), *self._marks]

    def start(self) -> bool:
        """A new run plays on from where the last one stopped, and states the clock again."""
        self._play(self._position, self._marks_from(self._position))
        return super().start()

    def _play(self, start: int, marks: list[_Mark]) -> None:
        size = min(CHUNK_ITEMS, _MOST_VALUES // self.capture.channels)
        self._pieces = self.capture.pieces(start, self._end, size)
        self._position: int = start
        self._marks = marks

    def _generate(self) -> bool:
        if self._position == self._end:
            if not self._repeat:
                return False
            self._play(self._first, self._lap_marks)
        start, rows, _ = next(self._pieces)
        self._position += rows.shape[1]
        first, last = (
            bisect_left(self._marks, at, key=_sample_of) for at in (start, self._position)
        )
        # A tag's source id is its offset here, by which a later block can tell a change of rate.
        shift = self.nitems_written(0) - start
        tags = [
            Tag(at - start, key, to_pmt(value), to_pmt(at + shift))
            for at, key, value in self._marks[first:last]
        ]
        for port, samples in enumerate(rows):
            self._put(port, samples, tags)
        return True

    def _marks_from(self, first: int) -> list[_Mark]:
        marks = list(self._clock_marks(first))
        for annotation in self.capture.annotations:
            fields = {_plain(key): _plain(value) for key, value in annotation.items()}
            marks.append((annotation["core:sample_start"], "annotation", fields))
        return sorted(marks, key=_sample_of)

    def _clock_marks(self, first: int) -> Iterator[_Mark]:
        capture, segments = self.capture, self.capture.segments
        rate = capture.sample_rate if capture.has_sample_rate else None
        losses = {start: lost for start, lost in capture.breaks if start > first}
        has_gaps = self._repeat or any(segment.after_gap for segment in segments)
        playing = bisect_right(segments, first, key=_sample_of) - 1
        stamped = None
        for index, segment in enumerate(segments):
            if segment.time_ns is not None or segment.after_gap:
                stamped = segment
            if index != playing and segment.start not in losses:
                continue
            sample = max(segment.start, first)
            if sample in losses:
                lost = losses[sample]
                yield sample, _LOST_SAMPLES, _UNKNOWN if lost is None else min(lost, 2**62)
            if rate:
                yield sample, RX_RATE, rate
            if segment.frequency_hz is not None:
                yield sample, "rx_freq", segment.frequency_hz - capture.if_hz
            if stamped and stamped.time_ns is not None and (rate or stamped.start == sample):
                time = Time(stamped.time_ns // 10**9, stamped.time_ns % 10**9 / 1e9)
                yield sample, RX_TIME, time.after((sample - stamped.start) / (rate or 1))
            elif has_gaps and not rate:  # nothing else would tell the estimators of a break
                yield sample, RX_TIME, Time(0, 0.0)


def _plain(value: Any) -> Any:
    """A JSON value as a PMT can hold it: lists, objects and huge integers become JSON text."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, float) or (isinstance(value, int) and abs(value) <= np.iinfo(int).max):
        return value
    return json.dumps(value)
