"""From samples to a demodulator for each frame: what every OFDM receiver here begins with."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels import OfdmDemodulator as Demodulator
from ..._kernels import OfdmModel
from ...core import checks
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizers, check_quantizers, each_quantizer
from ..frame_detection import Frame, FrameSearch
from .format import Format

MAX_ANTENNAS = 64
CHUNK = 1 << 16
_MOST_SEARCH_TAPS = 32


class Synchronizer:
    """Finds the frames of one format in a stream, and fits their preambles.

    The search collects the paths within `search_span` samples, by default half a cyclic prefix.
    """

    def __init__(
        self,
        layout: Format,
        quantizer: Quantizers,
        antennas: int,
        max_frequency_offset: float,
        search_span: int | None = None,
    ) -> None:
        self.layout, self.antennas = layout, checks.integer("antennas", antennas, 1, MAX_ANTENNAS)
        self.set_quantizer(quantizer)
        pilots = layout.preamble
        affordable = pilots.shape[1] // (16 * len(pilots))
        taps = search_span or max(1, min(layout.cp_length // 2, affordable, _MOST_SEARCH_TAPS))
        self._search = FrameSearch(pilots, antennas, max_frequency_offset, taps)
        # The search centres the paths in its taps. The fit leaves more room for late ones.
        self._shift = taps // 2 - layout._model.taps // 6

    def set_quantizer(self, quantizer: Quantizers) -> None:
        self.quantizer = check_quantizers(quantizer, self.antennas)

    @property
    def horizon(self) -> int:
        """No frame that is still to be found starts before this sample."""
        return self._search.horizon + self._shift

    def reset(self, offset: int) -> None:
        self._search.reset(offset)

    def find(self, samples: np.ndarray | None) -> list[Frame]:
        """The frames that further samples, or their end, make certain."""
        if samples is None:
            found = self._search.flush()
        else:
            found = self._search.feed(self._amplitudes(samples))
        return [Frame(start + self._shift, *rest) for start, *rest in found.tolist()]

    def fit_preamble(
        self,
        samples: np.ndarray,
        gains: np.ndarray | None,
        start: int,
        frequency_offset: float,
        model: OfdmModel | None = None,
    ) -> Demodulator:
        """A demodulator for the frame at an index of `samples`. `gains` are an AGC's.

        `model` is for a part of a packet that has a layout of its own.
        """
        each = each_quantizer(self.quantizer, self.antennas)
        adc = [None if own is None else own._kernel for own in each]
        return Demodulator(
            model or self.layout._model, adc, samples, gains, start, frequency_offset
        )

    def _amplitudes(self, samples: np.ndarray) -> np.ndarray:
        """Levels only label their cells, so those that are out of order are replaced."""
        if all(
            own is None or (np.diff(own.levels) > 0).all() for own in each_quantizer(self.quantizer)
        ):
            return samples
        return ObservedCells(samples, self.quantizer).midpoints()


def as_antennas(samples: ArrayLike) -> np.ndarray:
    """Complex samples as (rx, n)."""
    rows = np.atleast_2d(checks.numeric_array("samples", samples))
    if rows.ndim != 2 or not 0 < len(rows) <= MAX_ANTENNAS:
        raise ValueError(
            "samples must have the shape (n,) or (rx, n), with time on the last axis and up to "
            f"{MAX_ANTENNAS} antennas, not {rows.shape}"
        )
    if rows.size and not np.iscomplexobj(rows):
        raise ValueError("samples must be complex: join I and Q as i + 1j * q")
    return rows


def checked_chunks(rows: np.ndarray, quantizer: Quantizers) -> Iterator[np.ndarray]:
    """The samples in single precision. NaN passes as missing, but an invalid level is an error."""
    for first in range(0, rows.shape[1], CHUNK):
        chunk = np.ascontiguousarray(rows[:, first : first + CHUNK], np.complex64)
        if quantizer is not None and not ObservedCells(chunk, quantizer).is_complete():
            for row, own in zip(chunk, each_quantizer(quantizer, len(chunk)), strict=True):
                ObservedCells(row[np.isfinite(row)], own).check()
        yield chunk
