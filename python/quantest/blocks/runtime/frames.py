"""The bases of the blocks that work on frames, and of those that estimate a channel from each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import chain
from typing import Any

import numpy as np
import pmt
from numpy.typing import DTypeLike

from ...core import checks
from ...estimators.channel.reasons import explain
from ...estimators.channel.result import ChannelEstimate, missing_estimate
from ...link.alignment import PilotMatcher
from .agc import GainRecord
from .base import MAX_PORTS
from .framing import Cut, GridFramer, Lengths, TagFramer
from .streams import StreamBlock
from .tags import Tag

MAX_FRAME_SAMPLES = 1 << 27  # over all antennas
FAULTS = {
    "bad_data": "holds a NaN or a value that is none of the quantizer's levels: give the "
    "estimator the ADC's quantizer, or None for a radio's own floats",
    "gap": "spans an overflow or a retune",
    "unaligned": "cannot be placed, because neither rx_time nor the pilots show where frames start "
    "since samples were lost: give sample_rate, random pilots or a start tag",
}


class FramedBlock(StreamBlock):
    """Cuts its inputs into frames that begin with pilots. Implement `_report`.

    Lengths count input items. The `matcher` finds the frames again after an overflow. A cut holds
    the pilots alone, unless the block `keeps_payload`. ``self._gains.over(starts, length)`` gives
    the scales of an AGC upstream.
    """

    def __init__(
        self,
        dtype: DTypeLike,
        num_rx: int,
        outputs: Sequence[DTypeLike],
        matcher: PilotMatcher,
        pilot_length: int,
        frame_length: int | None,
        start_tag: str | None,
        *,
        start_offset: int = 0,
        sample_rate: float | None = None,
        keeps_payload: bool = False,
    ) -> None:
        num_rx = checks.integer("num_rx", num_rx, 1, MAX_PORTS)
        longest = MAX_FRAME_SAMPLES // num_rx
        length = pilot_length if frame_length is None else frame_length
        length = checks.integer("frame_length", length, pilot_length, longest)
        self._lengths = Lengths(length, pilot_length, length if keeps_payload else pilot_length)
        if start_tag is not None and not isinstance(start_tag, str):
            raise ValueError(f"start_tag must be a tag's key or None, not {start_tag!r}")
        self._start_tag = start_tag
        self._start_offset = checks.integer("start_offset", start_offset, -longest, longest)
        if start_offset and not start_tag:
            raise ValueError("start_offset counts from a tag: give start_tag too")
        self._matcher = matcher
        self._gains = GainRecord(num_rx)
        self._framer: GridFramer | TagFramer
        super().__init__([dtype] * num_rx, outputs, 0, ["estimates"], sample_rate)

    def _report(self, cuts: Iterable[Cut]) -> None:
        raise NotImplementedError

    def _restart(self, offset: int) -> None:
        self._gains.forget(np.inf)
        common = (offset, self._lengths, self._matcher)
        if self._start_tag:
            self._framer = TagFramer(*common, look_back=max(-self._start_offset, 0))
        else:
            # A later run may begin in mid-frame: most likely if the last one ended so.
            clean = self._first_run or (self._framer.between_frames and self._resumed is False)
            self._framer = GridFramer(*common, searching=not self._first_run, vouched=clean)

    def _consume_in_place(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        self._gains.update(tags)
        self._report(self._framer.push(rows, self._tagged_starts(tags)))
        self._gains.forget(self._framer.start)

    def _gap(self, offset: int, lost: int | None) -> None:
        self._report(self._framer.gap(offset, lost))

    def _tagged_starts(self, tags: list[Tag]) -> list[int]:
        # The stock Correlation Estimator marks the sample before the preamble.
        early = {
            tag.offset
            for tag in tags
            if tag.key == "corr_start" and str(tag.source).startswith("corr_est")
        }
        return [
            tag.offset + (tag.offset in early) + self._start_offset
            for tag in tags
            if tag.key == self._start_tag
        ]


class FrameBlock(FramedBlock):
    """Implement `_estimate`. Output 0 is the channel, row by row; output 1 is its deviations."""

    def __init__(
        self,
        dtype: DTypeLike,
        channel_type: DTypeLike,
        channel_shape: tuple[int, int],
        *framing: Any,
        **options: Any,
    ) -> None:
        """`framing` and `options` are the later arguments of `FramedBlock`."""
        num_rx = checks.integer("num_rx", channel_shape[0], 1, MAX_PORTS)
        self._channel_shape, self._channel_type = (num_rx, channel_shape[1]), np.dtype(channel_type)
        size = (num_rx * channel_shape[1],)
        outputs = [(self._channel_type, size), (np.float32, size)]
        super().__init__(dtype, num_rx, outputs, *framing, **options)

    def _estimate(
        self, samples: np.ndarray, starts: np.ndarray
    ) -> tuple[ChannelEstimate, np.ndarray]:
        """The estimates for a batch of pilots, (frame, antenna, time), and which held bad data."""
        raise NotImplementedError

    def _estimate_cut(self, cut: Cut) -> Iterator[tuple[Cut, ChannelEstimate, np.ndarray]]:
        """The frames in one batch or more, each with its estimates and which are spoiled."""
        if cut.samples is None:
            yield cut, missing_estimate(self._channel_shape), np.ones(1, bool)
        else:
            yield cut, *self._estimate(cut.samples, cut.starts)

    def _report(self, cuts: Iterable[Cut]) -> None:
        for cut, estimate, spoiled in chain.from_iterable(map(self._estimate_cut, cuts)):
            channel, std = estimate.channel.astype(self._channel_type), estimate.std.astype("f")
            channel[spoiled] = std[spoiled] = np.nan
            trusted = estimate.trusted & ~spoiled
            doubtful = np.flatnonzero(~trusted).tolist()
            self._emit([channel, std], cut.ends, [Tag(i, "untrusted", pmt.PMT_T) for i in doubtful])

            fault = cut.fault or "bad_data"
            reasons = {
                index: (f"it {FAULTS[fault]}",)
                if spoiled[index]
                else explain(int(estimate.causes[index]))
                for index in doubtful
            }
            for index, words in reasons.items():
                for first in words[:1]:
                    self._warn(first, f"the frame at {cut.starts[index]} is not trusted: {first}")
            if not self._has_listeners("estimates"):
                continue
            columns = self._columns(estimate)
            columns |= {"std": std, "trusted": trusted.tolist(), "spoiled": spoiled.tolist()}
            for index, start in enumerate(cut.starts.tolist()):
                metadata = {key: column[index] for key, column in columns.items()} | {
                    "offset": start,
                    "rx_time": self._clock.time_at(start),
                    "num_rx": self._channel_shape[0],
                    "fault": fault if spoiled[index] else None,
                    "reasons": "; ".join(reasons.get(index, ())),
                }
                self._publish("estimates", metadata, channel[index])

    def _columns(self, estimate: ChannelEstimate) -> dict[str, Any]:
        """The fields of a batch that go into PDUs."""
        names = [field.name for field in fields(estimate)[2:] if field.name != "causes"]
        columns = {name: getattr(estimate, name) for name in names}
        if rate := self._clock.sample_rate:
            columns["frequency_offset_hz"] = rate * estimate.frequency_offset
            columns["frequency_offset_std_hz"] = rate * estimate.frequency_offset_std
        for name in "dc_offset", "iq_image":
            columns[name] = columns[name].astype(self._channel_type)
        return {name: rows if rows.ndim > 1 else rows.tolist() for name, rows in columns.items()}
