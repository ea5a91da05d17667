"""What a block of ADC levels says about the signal ahead of the ADC and its AGC."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from . import checks
from .quantizer import Quantizer, find_cells
from .rails import as_samples, rails


class ObservedCells:
    """Samples of any shape, each as the cell that it fell in. See core/observed_cells.h.

    Without a quantizer, a cell has zero width. A value that is none of the levels, or is not
    finite, is missing. `gains` are an AGC's, and broadcast to the samples. `indices` and `bounds`
    are laid out as `rails`: I and Q in turn on the last axis.

    >>> cells = ObservedCells([3.0, -1.0, 0.5], Quantizer.uniform(2, 2), gains=2.0)
    >>> cells.indices.tolist(), [edges.tolist() for edges in cells.bounds()]
    ([3, 1, -1], [[1.0, -1.0, -inf], [inf, 0.0, inf]])
    """

    def __init__(
        self, samples: ArrayLike, quantizer: Quantizer | None, gains: ArrayLike | None = None
    ) -> None:
        self.samples, self.quantizer = as_samples("samples", samples), quantizer
        self.gains = None if gains is None else np.broadcast_to(gains, self.samples.shape)
        self.rails = 2 if self.samples.dtype.kind == "c" else 1  # of each sample
        self.adc = None if quantizer is None else quantizer._kernel  # as the kernels take it

    @property
    def length(self) -> int:
        return self.samples.shape[-1]

    def at(self, times: slice) -> ObservedCells:
        gains = None if self.gains is None else self.gains[..., times]
        return ObservedCells(self.samples[..., times], self.quantizer, gains)

    def check(self, name: str = "samples") -> ObservedCells:
        """Raises ValueError, naming the value, if one is missing."""
        if self.quantizer is None:
            checks.finite_array(name, self.samples)
        else:
            self.indices = find_cells(self.quantizer, self.samples)
        return self

    @cached_property
    def indices(self) -> np.ndarray:
        """The number of each cell, or -1 if it is missing. Needs a quantizer."""
        assert self.quantizer is not None
        return find_cells(self.quantizer, self.samples, strict=False)

    def is_complete(self, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
        """Whether nothing is missing along these axes, which include the last."""
        if self.quantizer is None:
            return np.asarray(np.isfinite(self.samples).all(axis))
        return np.asarray(self.indices.min(axis, initial=0) >= 0)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper edges, in double precision. A missing cell is the whole line."""
        return _kernels.cell_bounds(self.adc, rails(self.samples), self.gains)

    def midpoints(self) -> np.ndarray:
        """What a linear receiver reads, in the samples' shape and type, with NaN where missing.

        The outer cells count as wide as their neighbours.
        """
        values = _kernels.cell_midpoints(self.adc, rails(self.samples), self.gains)
        return values.view(self.samples.dtype).reshape(self.samples.shape)
