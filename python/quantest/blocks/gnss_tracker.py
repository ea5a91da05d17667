"""The GNSS Tracker block."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..core.quantizer import Quantizer
from ..gnss.interference.report import as_metadata
from ..gnss.signal import gps_checks
from ..gnss.tracking.tracker import EPOCH, Tracker
from .runtime.base import sample_type, setter
from .runtime.streams import StreamBlock
from .runtime.tags import Tag
from .runtime.ticks import Ticks, pick


class gnss_tracker(StreamBlock):
    """Runs a `gnss.Tracker` on one antenna.

    Four optional outputs give a vector each millisecond, with an element for each of `prns`: the
    C/N0 in dB-Hz, the prompt, the Doppler shift in hertz and the delay in chips. Without a lock the
    first two are 0 and the others NaN; all are NaN where a sample was bad. The port ``estimates``
    gives a PDU for each satellite and data bit, with the prompts as its vector.

    Args:
        dtype: float32 takes real samples at `if_hz`.
        options: The keyword arguments of `gnss.Tracker`, such as `quantizer`.
    """

    def __init__(
        self,
        sample_rate: float,
        if_hz: float = 0,
        prns: Iterable[int] = range(1, 33),
        *,
        dtype: DTypeLike = np.complex64,
        **options: Any,
    ) -> None:
        item, prns = sample_type(dtype), gps_checks.prns(prns)
        self._settings: dict[str, Any] = dict(
            options, sample_rate=sample_rate, if_hz=if_hz, prns=prns
        )
        self._tracker, self._gaps = Tracker(**self._settings), 0
        if item.kind == "f":
            gps_checks.require_real_if(sample_rate, if_hz, self._tracker.signal)
        self._ticks = Ticks(sample_rate, prns, self._tracker.signal)
        outputs = [(kind, (len(prns),)) for kind in "fFff"]
        super().__init__([item], outputs, 0, ["estimates"], sample_rate)

    @setter
    def set_bandwidths(self, dll_bandwidth_hz: float, pll_bandwidth_hz: float) -> None:
        self._tracker.set_bandwidths(dll_bandwidth_hz, pll_bandwidth_hz)
        self._settings.update(dll_bandwidth_hz=dll_bandwidth_hz, pll_bandwidth_hz=pll_bandwidth_hz)

    @setter
    def set_quantizer(self, quantizer: Quantizer | None) -> None:
        self._tracker.set_quantizer(quantizer)
        self._settings.update(quantizer=quantizer)

    def _restart(self, offset: int) -> None:
        self._tracker, self._origin = Tracker(**self._settings), offset
        self._streamed = offset
        self._gaps += not self._first_run
        self._forget()

    def _gap(self, offset: int, lost: int | None) -> None:
        self._finish(offset)
        self._tracker.skip(lost)
        self._gaps += 1
        self._forget()

    def _forget(self) -> None:
        self._recent = np.empty(0, EPOCH)
        self._unreported: dict[int, list[tuple[Any, ...]]] = defaultdict(list)

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        self._give(self._tracker.process(samples, strict=False))

    def _finish(self, offset: int) -> None:
        self._give(self._tracker.flush())

    def _give(self, rows: np.ndarray) -> None:
        if found := self._tracker.interference:
            self._warn("interference", f"treating interference: {found[0]}")
        rows["sample"] += self._origin
        if rows["spoiled"].any():
            self._warn(
                "bad_data",
                f"the code period at {rows['sample'][rows['spoiled']][0]:.0f} holds a NaN or a "
                "value that is none of the quantizer's levels: check that the tracker has the "
                "ADC's quantizer",
            )
        start, self._streamed = self._streamed, self._origin + self._tracker.tracked_samples
        self._stream(rows, start, self._streamed)
        if self._has_listeners("estimates"):
            self._report(rows)

    def _stream(self, new_rows: np.ndarray, start: int, stop: int) -> None:
        ends, streams = self._ticks.ends(start, stop), []
        if self._queues:
            rows = np.concatenate([self._recent, new_rows])
            self._recent = rows[rows["sample"] > stop - 3 * self._tracker.latency]
            index = self._ticks.latest(rows, ends - self._tracker.latency)
            for values, absent, kind in (
                (rows["cn0_dbhz"], 0, np.float32),
                (rows["prompt"], 0, np.complex64),
                (rows["doppler_hz"], np.nan, np.float32),
                (self._ticks.delay_chips(rows), np.nan, np.float32),
            ):
                otherwise = np.where(rows["spoiled"], np.nan, absent)
                streams.append(
                    pick(np.where(rows["locked"], values, otherwise), index, absent, kind)
                )
        self._emit(streams, ends)

    def _report(self, rows: np.ndarray) -> None:
        """Gather each satellite's periods until a data bit ends, or would have."""
        prn, sample, bit = (EPOCH.names.index(name) for name in ("prn", "sample", "bit"))
        for row in rows.tolist():
            group = self._unreported[row[prn]]
            if group and row[sample] - group[-1][sample] > 1.5 * self._ticks.length:
                group.clear()  # left from before the satellite was lost
            group.append(row)
            if row[bit] or len(group) == self._tracker.signal.periods_per_bit:
                self._publish_group(self._unreported.pop(row[prn]))

    def _publish_group(self, group: list[tuple[Any, ...]]) -> None:
        columns = dict(zip(EPOCH.names, zip(*group, strict=True), strict=True))
        prompts = np.array(columns.pop("prompt"), np.complex64)
        last = {name: column[-1] for name, column in columns.items()}
        metadata = last | {
            "offset": math.ceil(last["sample"]),
            "rx_time": self._clock.time_at(last["sample"]),
            "sample_rate": float(self._settings["sample_rate"]),
            "gaps": self._gaps,
            "trusted": all(columns["locked"]),
            "spoiled": any(columns["spoiled"]),
        }
        self._publish("estimates", metadata | as_metadata(self._tracker.interference), prompts)
