"""The base of the blocks that estimate from each window of an antenna array's samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...arrays.antenna_array import SAME_CARRIER
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer, Quantizers, each_quantizer, keeps_only_signs
from .agc import GainRecord
from .streams import StreamBlock
from .tags import RX_FREQ, Tag, finite_number

_STEADY_SCALE = 0.05  # the relative RMS of an AGC's scale within a window
_LEAST_CALL = 4096  # samples; a call cannot be interrupted, so it takes few windows
_UNSTEADY = "the AGC's scale changed within the window: lengthen its time, or turn it off"
_RETUNED = "the radio was retuned away from the array's carrier: set the array anew"


class WindowResult(NamedTuple):
    """`items` has one for each output. The others make the PDU."""

    items: Sequence[Any]
    metadata: dict[str, Any]
    vector: np.ndarray
    reasons: tuple[str, ...] = ()


class WindowBlock(StreamBlock):
    """Implement `_estimate` and `_blank`, and set `_quantizer` and `_carrier_hz`.

    Windows lie back to back. Each comes with up to `tail` samples of the next: fewer before bad
    data, a break or the end of the stream. Behind an AGC, results are in the units before it.
    """

    _quantizer: Quantizers
    _carrier_hz: float | None

    def __init__(
        self,
        inputs: Sequence[DTypeLike],
        outputs: Sequence[DTypeLike],
        window: int,
        tail: int,
        sample_rate: float | None,
    ) -> None:
        self._window, self._gains = window, GainRecord(len(inputs))
        self._buffer = np.empty((len(inputs), window + tail), inputs[0])
        self._tuned_hz: list[float] = []  # at first, and after the last retune
        super().__init__(inputs, outputs, 0, ["estimates"], sample_rate)
        self._most_at_once = min(self._most_at_once, max(window, _LEAST_CALL))

    def _estimate(self, samples: np.ndarray, quantizer: Quantizers) -> WindowResult:
        """Raise ValueError for samples that give no result."""
        raise NotImplementedError

    def _blank(self) -> WindowResult:
        """That of a spoiled window."""
        raise NotImplementedError

    def _restart(self, offset: int) -> None:
        self._gains.forget(np.inf)
        self._start, self._filled = offset, 0

    def _gap(self, offset: int, lost: int | None) -> None:
        self._finish(offset)
        if self._filled:
            self._report(self._blank(), offset, "gap")
        self._restart(offset)

    def _finish(self, offset: int) -> None:
        while self._filled >= self._window:
            self._close()

    def _consume_in_place(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        self._gains.update(tags)
        for tag in tags:
            if tag.key == RX_FREQ and (hertz := finite_number(tag.value)) is not None:
                self._tuned_hz[1:] = [hertz]
        first = 0
        while first < rows[0].size:
            count = min(rows[0].size - first, self._buffer.shape[1] - self._filled)
            for target, row in zip(self._buffer, rows, strict=True):
                target[self._filled : self._filled + count] = row[first : first + count]
            first, self._filled = first + count, self._filled + count
            if self._filled == self._buffer.shape[1]:
                self._close()

    def _close(self) -> None:
        tail = ObservedCells(self._buffer[:, self._window : self._filled], self._quantizer)
        is_bad = ~np.isfinite(tail.midpoints()).all(axis=0)
        samples = self._buffer[:, : self._window + np.append(is_bad, True).argmax()]
        try:
            samples, quantizer, doubts = self._before_agc(samples)
            result, fault = self._estimate(samples, quantizer), None
            result = result._replace(reasons=(*doubts, *self._retune_doubts(), *result.reasons))
        except ValueError as error:
            self._warn("bad_data", f"the window at {self._start} is spoiled: {error}")
            result, fault = self._blank(), "bad_data"
        self._report(result, self._start + self._window, fault)
        self._start, self._filled = self._start + self._window, self._filled - self._window
        self._buffer[:, : self._filled] = self._buffer[:, self._window :][:, : self._filled]
        self._gains.forget(self._start)

    def _before_agc(self, samples: np.ndarray) -> tuple[np.ndarray, Quantizers, tuple[str, ...]]:
        """The samples and their ADCs as seen from ahead of the AGC, and any doubt about that."""
        if keeps_only_signs(self._quantizer):
            return samples, self._quantizer, ()
        start = np.array([self._start])
        length = 1 if self._gains.is_steady(start, samples.shape[1]) else samples.shape[1]
        if (over := self._gains.over(start, length)) is None:
            return samples, self._quantizer, ()
        if not np.isfinite(over).all():
            raise ValueError("an adc_scale tag is no positive number")
        scales, adcs = over[0].mean(axis=1), each_quantizer(self._quantizer, len(samples))
        if not any(adcs):
            return samples / over[0].astype(np.float32), None, ()
        pairs = zip(adcs, scales, strict=True)
        scaled = tuple(adc and Quantizer(adc.thresholds / s, adc.levels) for adc, s in pairs)
        return samples, scaled, (_UNSTEADY,) * bool((over[0].std(1) > _STEADY_SCALE * scales).any())

    def _retune_doubts(self) -> tuple[str, ...]:
        if not self._carrier_hz or len(set(self._tuned_hz)) < 2:
            return ()
        nearest = min(abs(self._tuned_hz[1] - hz) for hz in (self._tuned_hz[0], self._carrier_hz))
        return (_RETUNED,) * (nearest > SAME_CARRIER * self._carrier_hz)

    def _report(self, result: WindowResult, end: int, fault: str | None) -> None:
        """The streams have a single number only where it is trusted."""
        items = [np.array([item], np.float32) for item in result.items]
        if result.reasons:
            items = [item if item.ndim > 1 else item * np.nan for item in items]
            self._warn("untrusted", f"the window at {self._start} is in doubt: {result.reasons[0]}")
        self._emit(items, np.array([end]))
        if self._has_listeners("estimates"):
            metadata = result.metadata | {
                "offset": self._start,
                "rx_time": self._clock.time_at(self._start),
                "trusted": not (fault or result.reasons),
                "reasons": list(result.reasons),
                "spoiled": bool(fault),
                "fault": fault,
            }
            self._publish("estimates", metadata, result.vector)


def columns(kind: Any, rows: Sequence[Any]) -> dict[str, np.ndarray]:
    """A vector for each plain field of a dataclass, with an element for each of the rows."""
    plain = (field for field in fields(kind) if field.type in (float, complex, bool))
    return {f.name: np.array([getattr(row, f.name) for row in rows], f.type) for f in plain}
