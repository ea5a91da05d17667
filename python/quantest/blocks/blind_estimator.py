"""The Blind Estimator block."""

from __future__ import annotations

from dataclasses import asdict
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ..core import checks
from ..core.cells import ObservedCells
from ..core.information import BATCH_VALUES
from ..core.models.constellation import BPSK
from ..core.quantizer import Quantizer
from ..estimators.blind.estimator import EXCERPT, BlindMeter
from .runtime.agc import GainRecord
from .runtime.base import setter
from .runtime.streams import StreamBlock
from .runtime.tags import Tag

_OUTPUTS = ("snr_db", "gain", "noise_std")
_FLAGS = ("converged", "weak", "saturated", "poor_fit", "trusted")


class blind_estimator(StreamBlock):
    """Runs `estimate_blind` on each window of a real stream with one sample to a symbol."""

    def __init__(
        self,
        quantizer: Quantizer,
        noise_std: float | None = None,
        window: int = 8192,
        *,
        forgetting: float = 0.0,
        constellation: ArrayLike = BPSK,
        probabilities: ArrayLike | None = None,
        sample_rate: float | None = None,
    ) -> None:
        """The outputs are the SNR in dB, the gain and the noise level.

        The port ``estimates`` gives them as a PDU, with deviations and flags. All are optional.
        Behind an AGC, the results are in the units before it, and come from the longest part of
        the window that had one scale. The arguments that are not listed are as for
        `estimate_blind`.

        Args:
            window: The samples for each estimate.
            forgetting: The weight of the previous window against the present one, from 0 to
                below 1.
            sample_rate: For times and overflows. It outranks an ``rx_rate`` tag.
        """
        self._symbols = constellation, probabilities
        self._meter = BlindMeter(quantizer, noise_std, *self._symbols)
        self._quantizer, self._noise_std = quantizer, noise_std
        self._window = checks.integer("window", window, 16, 2**53)
        self._gains, self._histogram = GainRecord(1), _Histogram(quantizer)
        super().__init__([np.float32], [np.float32] * 3, 0, ["estimates"], sample_rate)
        self.set_forgetting(forgetting)

    @setter
    def set_quantizer(self, quantizer: Quantizer) -> None:
        """Another quantizer has other cells, so the counts so far are dropped."""
        self._meter = BlindMeter(quantizer, self._noise_std, *self._symbols)
        if quantizer != self._quantizer:
            self._quantizer, self._histogram = quantizer, _Histogram(quantizer)

    @setter
    def set_noise_std(self, noise_std: float | None) -> None:
        self._meter = BlindMeter(self._quantizer, noise_std, *self._symbols)
        self._noise_std = noise_std

    @setter
    def set_forgetting(self, forgetting: float) -> None:
        if not 0 <= checks.finite("forgetting", forgetting) < 1:
            raise ValueError(f"forgetting must be from 0 to below 1, not {forgetting!r}")
        self._forgetting = forgetting

    def _restart(self, offset: int) -> None:
        self._gains.forget(np.inf)
        self._start, self._histogram = offset, _Histogram(self._quantizer)

    def _gap(self, offset: int, lost: int | None) -> None:
        if self._start < offset:
            self._report([_Window(self._start, offset, None, 1.0, "gap", self._histogram.excerpt)])
        self._restart(offset)

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        cells = ObservedCells(samples[0], self._quantizer).indices
        self._gains.update(tags)
        scales = self._gains.over(np.array([offset]), cells.size)
        self._gains.forget(offset + cells.size)
        cuts = {
            0,
            cells.size,
            *range(self._start + self._window - offset, cells.size, self._window),
        }
        if scales is not None:
            cuts.update((np.flatnonzero(np.diff(scales)) + 1).tolist())

        windows = []
        for first, last in pairwise(sorted(cuts)):
            self._histogram.add(cells[first:last], 1.0 if scales is None else scales.flat[first])
            if offset + last == self._start + self._window:
                excerpt = self._histogram.excerpt
                counts, scale = self._histogram.close(self._forgetting)
                fault = "bad_data" if counts is None else None
                windows.append(_Window(self._start, offset + last, counts, scale, fault, excerpt))
                self._start = offset + last
            if last == cells.size or len(windows) * self._quantizer.levels.size > BATCH_VALUES:
                for _, alike in groupby(windows, key=lambda window: (window.scale, window.fault)):
                    self._report(list(alike))
                windows = []

    def _report(self, windows: list[_Window]) -> None:
        """They all have the same scale and the same fault."""
        start, _, _, scale, fault, _ = windows[0]
        if fault:
            columns = {name: np.full(len(windows), np.nan) for name in _OUTPUTS}
            columns |= {f"{name}_std": columns[name] for name in _OUTPUTS}
            columns |= {name: np.zeros(len(windows), bool) for name in _FLAGS}
        else:
            counts = np.array([window.counts for window in windows])
            length = min(window.excerpt.size for window in windows)
            excerpts = np.array([window.excerpt[:length] for window in windows])
            estimate = self._meter.estimate(counts, scale, excerpts)
            columns = asdict(estimate) | {"trusted": estimate.trusted}
        values = np.array([columns[name] for name in _OUTPUTS], np.float32)
        marks = [Tag(int(at), "untrusted", pmt.PMT_T) for at in np.flatnonzero(~columns["trusted"])]
        self._emit(list(values), np.array([window.end for window in windows]), marks)

        if fault == "bad_data":
            self._warn(
                fault,
                f"the window at {start} holds a NaN or a value that is none of the quantizer's "
                "levels: check that the estimator has the ADC's quantizer",
            )
        if columns["poor_fit"].any():
            self._warn(
                "poor_fit",
                f"the window at {windows[columns['poor_fit'].argmax()].start} fits poorly: check "
                "the constellation, noise_std and the symbol timing",
            )
        if self._has_listeners("estimates"):
            for index, window in enumerate(windows):
                metadata = {key: column[index] for key, column in columns.items()} | {
                    "offset": window.start,
                    "rx_time": self._clock.time_at(window.start),
                    "spoiled": bool(fault),
                    "fault": fault,
                }
                self._publish("estimates", metadata, values[:, index])


class _Window(NamedTuple):
    start: int
    end: int
    counts: np.ndarray | None
    scale: float
    fault: str | None
    excerpt: np.ndarray


class _Histogram:
    """The histogram of the open window, and what is remembered of the earlier ones.

    Counts at different scales of an AGC do not mix, so a window keeps its longest run of one scale.
    """

    def __init__(self, quantizer: Quantizer) -> None:
        self._cells = quantizer.levels.size
        self._memory, self._squared_weights = np.zeros(self._cells), 0.0
        self._memory_scale = 1.0
        self._run: tuple[np.ndarray, float]
        self._longest: tuple[np.ndarray, float]
        self.excerpt: np.ndarray
        self._open()

    def add(self, cells: np.ndarray, scale: float) -> None:
        if self.excerpt.size < EXCERPT:
            self.excerpt = np.concatenate([self.excerpt, cells[: EXCERPT - self.excerpt.size]])
        if cells.min() < 0 or np.isnan(scale):
            self._spoiled = True
            return
        counts = np.bincount(cells, minlength=self._cells)
        self._run = (counts + self._run[0] if scale == self._run[1] else counts), scale
        self._longest = max(self._longest, self._run, key=lambda run: run[0].sum())

    def close(self, forgetting: float) -> tuple[np.ndarray | None, float]:
        """The histogram to estimate from, or None if the window is spoiled, and its scale."""
        (counts, scale), spoiled = self._longest, self._spoiled
        self._open()
        if spoiled:
            return None, scale
        weight = forgetting if scale == self._memory_scale else 0.0
        self._memory, self._memory_scale = weight * self._memory + counts, scale
        self._squared_weights = weight**2 * self._squared_weights + counts.sum()
        # Weighted samples scatter like (sum w)^2 / sum w^2 plain ones, which sets the error bars.
        return self._memory * (self._memory.sum() / self._squared_weights), scale

    def _open(self) -> None:
        self._run = self._longest = np.zeros(self._cells), 1.0
        self._spoiled = False
        self.excerpt = np.zeros(0, np.int32)  # the cells with which the window begins
