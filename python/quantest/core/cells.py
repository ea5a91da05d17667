"""What a block of ADC levels says about the signal ahead of the ADC and its AGC."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from . import checks
from .quantizer import Quantizer, Quantizers, each_quantizer, find_cells
from .rails import as_samples, rails


class ObservedCells:
    """Samples of any shape, each as the cell that it fell in. See core/observed_cells.h.

    Without a quantizer, a cell has zero width. A value that is none of the levels, or is not
    finite, is missing. `gains` are an AGC's, and `dither` was added ahead of it; both broadcast to
    the samples. Several quantizers are one for each antenna, on the last axis but one. `indices`
    and `bounds` are laid out as `rails`: I and Q in turn on the last axis.

    >>> cells = ObservedCells([3.0, -1.0, 0.5], Quantizer.uniform(2, 2), gains=2.0)
    >>> cells.indices.tolist(), [edges.tolist() for edges in cells.bounds()]
    ([3, 1, -1], [[1.0, -1.0, -inf], [inf, 0.0, inf]])
    """

    def __init__(
        self,
        samples: ArrayLike,
        quantizer: Quantizers,
        gains: ArrayLike | None = None,
        dither: ArrayLike | None = None,
    ) -> None:
        self.samples, self.quantizer = as_samples("samples", samples), quantizer
        self.gains = None if gains is None else np.broadcast_to(gains, self.samples.shape)
        self.dither = None if dither is None else np.broadcast_to(dither, self.samples.shape)
        self.rails = 2 if self.samples.dtype.kind == "c" else 1  # of each sample
        self.is_mixed = not (quantizer is None or isinstance(quantizer, Quantizer))
        # As the kernels take it, unless the ADCs are mixed.
        self.adc = quantizer._kernel if isinstance(quantizer, Quantizer) else None

    @property
    def length(self) -> int:
        return self.samples.shape[-1]

    def at(self, times: slice) -> ObservedCells:
        return self._part((..., times), self.quantizer)

    def take(self, times: np.ndarray) -> ObservedCells:
        """Like `at`, for a list of times. The copies are contiguous."""
        parts = (None if x is None else x.take(times, -1) for x in (self.gains, self.dither))
        return ObservedCells(self.samples.take(times, -1), self.quantizer, *parts)

    def __getitem__(self, frames: np.ndarray) -> ObservedCells:
        return self._part((frames,), self.quantizer)

    def antennas(self) -> list[ObservedCells]:
        """Each with its one quantizer, and with the antennas' axis kept."""
        each = each_quantizer(self.quantizer, self.samples.shape[-2])
        return [self._part(np.s_[..., k : k + 1, :], own) for k, own in enumerate(each)]

    def check(self, name: str = "samples") -> ObservedCells:
        """Raises ValueError, naming the value, if one is missing."""
        if isinstance(self.quantizer, Quantizer):
            self.indices = find_cells(self.quantizer, self.samples)
        elif self.is_mixed:
            for antenna in self.antennas():
                antenna.check(name)
        else:
            checks.finite_array(name, self.samples)
        return self

    @cached_property
    def indices(self) -> np.ndarray:
        """The number of each cell, or -1 if it is missing. Without a quantizer it is 0."""
        if isinstance(self.quantizer, Quantizer):
            return find_cells(self.quantizer, self.samples, strict=False)
        if self.is_mixed:
            return self._by_antenna(lambda antenna: antenna.indices)
        return np.isfinite(rails(self.samples)).astype(np.int32) - 1

    def is_complete(self, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
        """Whether nothing is missing along these axes, which include the last."""
        if self.quantizer is None:
            return np.asarray(np.isfinite(self.samples).all(axis))
        return np.asarray(self.indices.min(axis, initial=0) >= 0)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper edges, in double precision. A missing cell is the whole line."""
        if self.is_mixed:
            lower, upper = self._by_antenna(lambda antenna: np.stack(antenna.bounds()))
            return lower, upper
        lower, upper = _kernels.cell_bounds(self.adc, rails(self.samples), self.gains)
        if self.dither is None:
            return lower, upper
        dither = rails(np.ascontiguousarray(self.dither, complex if self.rails == 2 else float))
        return lower - dither, upper - dither

    def midpoints(self) -> np.ndarray:
        """What a linear receiver reads, in the samples' shape and type, with NaN where missing.

        The outer cells count as wide as their neighbours.
        """
        if self.is_mixed:
            return self._by_antenna(ObservedCells.midpoints)
        values = _kernels.cell_midpoints(self.adc, rails(self.samples), self.gains)
        values = values.view(self.samples.dtype).reshape(self.samples.shape)
        if self.dither is not None:
            values -= self.dither
        return values

    def _part(self, index: tuple, quantizer: Quantizers) -> ObservedCells:
        gains, dither = (None if x is None else x[index] for x in (self.gains, self.dither))
        return ObservedCells(self.samples[index], quantizer, gains, dither)

    def _by_antenna(self, read: Callable[[ObservedCells], np.ndarray]) -> np.ndarray:
        return np.concatenate([read(antenna) for antenna in self.antennas()], axis=-2)


def check_dither(
    dither: ArrayLike | None, num_rx: int, length: int, is_complex: bool
) -> np.ndarray | None:
    """A known dither as (rx, n), in double precision; None if there is none."""
    if dither is None:
        return None
    values = checks.finite_array("dither", dither)
    if values.shape not in ((length,), (1, length), (num_rx, length)):
        raise ValueError(
            f"dither must have a value for each sample, as ({length},) or ({num_rx}, {length}), "
            f"not the shape {values.shape}"
        )
    if not is_complex and values.imag.any():
        raise ValueError("a complex dither needs complex samples: pass I + jQ, or a real dither")
    values = values.astype(complex) if is_complex else values.real.astype(float)
    return np.ascontiguousarray(np.broadcast_to(values, (num_rx, length))) if values.any() else None
