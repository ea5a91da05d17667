"""The bases of the blocks that work on frames, and of those that estimate a channel from each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pmt
from numpy.typing import DTypeLike

from ...core import checks
from ...estimators.channel.priors.tracking import Tracker
from ...estimators.channel.reasons import POOR_FIT, explain
from ...estimators.channel.result import ChannelEstimate, missing_estimate
from ...link.framing import Cut, Framing, GridFramer, SearchFramer, TagFramer
from .agc import GainRecord
from .base import MAX_PORTS
from .clock import CLOCK_KEYS
from .streams import StreamBlock
from .tags import Tag

MAX_FRAME_SAMPLES = 1 << 27  # over all antennas
_PATIENCE_SAMPLES, _LISTED_KEYS = 1 << 20, 8  # for a start tag that does not come
_LONE_AFTER = 4  # good frames; a lone poor fit is most likely chance, and worth no warning
FAULTS = {
    "bad_data": "holds a NaN or a value that is none of the quantizer's levels: give the "
    "estimator the ADC's quantizer, or None for a radio's own floats",
    "gap": "spans an overflow or a retune",
    "unaligned": "cannot be placed, because neither rx_time nor the pilots show where frames start "
    "since samples were lost: give sample_rate, random pilots or a start tag",
}


class FramedBlock(StreamBlock):
    """Cuts its inputs into frames that begin with pilots. Implement `_report`.

    ``self._gains.over(starts, length)`` gives the scales of an AGC upstream.
    """

    _tracker: Tracker | None = None

    def __init__(
        self,
        dtype: DTypeLike,
        num_rx: int,
        outputs: Sequence[DTypeLike],
        framing: Framing,
        sample_rate: float | None,
    ) -> None:
        self._num_rx = num_rx = checks.integer("num_rx", num_rx, 1, MAX_PORTS)
        longest = MAX_FRAME_SAMPLES // num_rx
        _, pilot_length, length, start_tag, start_offset, *_ = framing
        length = checks.integer("frame_length", length, pilot_length, longest)
        if start_tag is not None and not isinstance(start_tag, str):
            raise ValueError(f"start_tag must be a tag's key or None, not {start_tag!r}")
        start_offset = checks.integer("start_offset", start_offset, -longest, longest)
        if start_offset and not start_tag:
            raise ValueError("start_offset counts from a tag: give start_tag too")
        self._framing = framing._replace(frame_length=length, start_offset=start_offset)
        self._gains = GainRecord(num_rx)
        self._other_keys: set[str] | None = set() if start_tag else None  # until one has come
        self._untagged = 0
        self._framer: GridFramer | TagFramer
        super().__init__([dtype] * num_rx, outputs, 0, ["estimates"], sample_rate)

    def _report(self, cuts: Iterable[Cut]) -> None:
        raise NotImplementedError

    def _restart(self, offset: int) -> None:
        self._gains.forget(np.inf)
        if self._tracker:
            self._tracker.restart()
        if self._framing.start_tag or self._framing.search:
            framer_type = TagFramer if self._framing.start_tag else SearchFramer
            self._framer = framer_type(offset, self._framing)
            return
        framer = GridFramer(offset, self._framing)
        if not self._first_run:  # it may begin in mid-frame: most likely if the last one ended so
            between_frames = self._framer.start == self._framer.end
            framer.grid.search(offset, confirmed=between_frames and self._resumed is False)
        self._framer = framer

    def _consume_in_place(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        self._gains.update(tags)
        if self._other_keys is not None:
            self._await_start_tag(self._other_keys, rows[0].size, tags)
        self._report(self._framer.push(rows, self._tagged_starts(tags)))
        self._gains.forget(self._framer.start)

    def _gap(self, offset: int, lost: int | None) -> None:
        self._finish(offset)
        self._report(self._framer.gap(offset, lost))
        if self._tracker:
            self._tracker.restart()

    def _finish(self, offset: int) -> None:
        self._report(self._framer.flush())

    def _holds_results_back(self) -> bool:
        return bool(self._framing.tail or self._framing.search)

    def stop(self) -> bool:
        if self._untagged >= self._framing.frame_length:
            self._warn_of_start_tag()
        return super().stop()

    def _await_start_tag(self, others: set[str], count: int, tags: list[Tag]) -> None:
        keys = {tag.key for tag in tags}
        if self._framing.start_tag in keys:
            self._other_keys, self._untagged = None, 0
            return
        others.update(sorted(keys - CLOCK_KEYS)[: max(_LISTED_KEYS - len(others), 0)])
        self._untagged += count
        if self._untagged >= max(_PATIENCE_SAMPLES, 100 * self._framing.frame_length):
            self._warn_of_start_tag()

    def _warn_of_start_tag(self) -> None:
        """Once, since a quiet channel is no fault."""
        others = ", ".join(map(repr, sorted(self._other_keys or ())))
        self._warn(
            "start_tag",
            f"no tag {self._framing.start_tag!r} has come in {self._untagged:,} samples, so there "
            "is no frame: "
            + (
                f"check start_tag against those that did, {others}"
                if others
                else "check the block that should add it, and its signal"
            ),
        )
        self._other_keys, self._untagged = None, 0

    def _tagged_starts(self, tags: list[Tag]) -> list[int]:
        # The stock Correlation Estimator marks the sample before the preamble.
        early = {
            tag.offset
            for tag in tags
            if tag.key == "corr_start" and str(tag.source).startswith("corr_est")
        }
        return [
            tag.offset + (tag.offset in early) + self._framing.start_offset
            for tag in tags
            if tag.key == self._framing.start_tag
        ]


class FrameBlock(FramedBlock):
    """Implement `_estimate`. Output 0 is the channel, row by row; output 1 is its deviations."""

    def __init__(
        self,
        dtype: DTypeLike,
        channel_type: DTypeLike,
        channel_shape: tuple[int, int],
        framing: Framing,
        sample_rate: float | None,
    ) -> None:
        num_rx = checks.integer("num_rx", channel_shape[0], 1, MAX_PORTS)
        self._channel_shape, self._channel_type = (num_rx, channel_shape[1]), np.dtype(channel_type)
        size = (num_rx * channel_shape[1],)
        outputs = [(self._channel_type, size), (np.float32, size)]
        self._last_doubt = 0  # its frame's index, counted from the next batch's first
        super().__init__(dtype, num_rx, outputs, framing, sample_rate)

    def _estimate(self, cut: Cut) -> None:
        """Estimate frames that have no fault, and `_give` them, in one batch or more."""
        raise NotImplementedError

    def _report(self, cuts: Iterable[Cut]) -> None:
        for cut in cuts:
            if cut.fault:
                self._give(cut, missing_estimate(self._channel_shape), np.ones(1, bool))
            else:
                self._estimate(cut)

    def _give(self, cut: Cut, estimate: ChannelEstimate, spoiled: np.ndarray) -> None:
        """Put out a batch. The frames that are `spoiled` have the cut's fault, or held bad data."""
        channel, std = estimate.channel.astype(self._channel_type), estimate.std.astype("f")
        fault, reasons = cut.fault or "bad_data", {}  # of the frames that are not trusted
        for index in np.logical_or(estimate.causes, spoiled).nonzero()[0].tolist():
            if spoiled[index]:
                channel[index] = std[index] = np.nan
            words = (
                (f"it {FAULTS[fault]}",) if spoiled[index] else explain(int(estimate.causes[index]))
            )
            reasons[index] = "; ".join(words)
            is_lone, self._last_doubt = index - self._last_doubt > _LONE_AFTER, index
            if spoiled[index] or int(estimate.causes[index]) & ~POOR_FIT or not is_lone:
                self._warn(words[0], f"the frame at {cut.starts[index]} is not trusted: {words[0]}")
        self._last_doubt -= len(cut.starts)
        self._emit([channel, std], cut.ends, [Tag(i, "untrusted", pmt.PMT_T) for i in reasons])
        if not self._has_listeners("estimates"):
            return
        columns = self._columns(estimate) | {"std": std}
        for index, start in enumerate(cut.starts.tolist()):
            metadata = {key: column[index] for key, column in columns.items()} | {
                "trusted": index not in reasons,
                "spoiled": bool(spoiled[index]),
                "offset": start,
                "rx_time": self._clock.time_at(start),
                "num_rx": self._num_rx,
                "fault": fault if spoiled[index] else None,
                "reasons": reasons.get(index, ""),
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
