"""The model of an ADC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from . import checks
from . import quantizer_design as design
from .rails import as_samples, rails

MAX_BITS = 16
MAX_FREE_BITS = 8
_MAX_MAGNITUDE = 1e30  # levels travel as float32
_LEAST_TO_FIT = 100


class Quantizer:
    """One real rail of an ADC; complex samples use it on I and on Q.

    Cell k is [thresholds[k - 1], thresholds[k]) and travels as ``levels[k]``. A level only labels
    its cell, so the levels may be any distinct numbers, such as the integers that a file holds.
    By default they are the cells' midpoints, the outer cells being as wide as their neighbours.

    >>> q = Quantizer([-2, 0, 2])
    >>> q([-7.0, -0.1, 0.0, 2.5]).tolist()
    [-3.0, -1.0, 1.0, 3.0]
    """

    def __init__(self, thresholds: ArrayLike, levels: ArrayLike | None = None) -> None:
        cuts = np.atleast_1d(checks.real_array("thresholds", thresholds))
        if cuts.ndim != 1 or not 0 < cuts.size < 2**MAX_BITS or (np.diff(cuts) <= 0).any():
            raise ValueError(
                f"thresholds must be a strictly increasing list of 1 to {2**MAX_BITS - 1} numbers"
            )
        midpoints = _midpoints(cuts)
        labels = midpoints if levels is None else checks.real_array("levels", levels)
        if labels.shape != (cuts.size + 1,):
            raise ValueError(
                f"{cuts.size} thresholds need a list of {cuts.size + 1} levels, "
                f"not one of shape {labels.shape}"
            )
        largest = np.abs(labels).max()
        if max(largest, np.abs(cuts).max()) > _MAX_MAGNITUDE:
            raise ValueError(f"thresholds and levels must stay below {_MAX_MAGNITUDE:g}: rescale")
        gap = np.diff(np.sort(labels)).min()
        if gap <= 1e-5 * largest:
            raise ValueError("levels must differ by over 1e-5 of the largest: pass distinct labels")

        self._edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        self._levels = labels
        self._edges.flags.writeable = self._levels.flags.writeable = False
        rounding = min(1e-5 * largest, 0.02 * gap)
        self._kernel = _kernels.Quantizer(
            cuts.tolist(), labels.tolist(), midpoints.tolist(), rounding
        )

    @classmethod
    def uniform(cls, bits: int, step: float) -> Quantizer:
        """A mid-riser with clipping: ``uniform(2, 2)`` has the levels -3, -1, 1, 3."""
        cells = 2 ** checks.integer("bits", bits, 1, MAX_BITS)
        step = checks.positive("step", step)
        index = np.arange(cells) - cells // 2
        return cls(step * index[1:], step * (index + 0.5))

    @classmethod
    def optimal(cls, bits: int, rail_std: float = 1.0, uniform: bool = True) -> Quantizer:
        """The quantizer with the highest `efficiency` for a Gaussian rail of this deviation.

        With ``uniform=False`` (up to 8 bits) the thresholds are free and the levels are centroids.
        It is best for a weak signal. At high SNR a finer step can give far fewer bit errors:
        compare with `sweep`'s `step_scale`.

        >>> round(float(Quantizer.optimal(2).thresholds[-1]), 6)
        0.981599
        """
        bits = checks.integer("bits", bits, 1, MAX_BITS if uniform else MAX_FREE_BITS)
        rail_std = checks.positive("rail_std", rail_std)
        if uniform:
            return cls.uniform(bits, rail_std * design.best_uniform_step(bits))
        thresholds = np.array(design.best_thresholds(bits))
        return cls(rail_std * thresholds, rail_std * design.centroids(thresholds))

    @classmethod
    def fit(cls, samples: ArrayLike) -> Quantizer:
        """The ADC behind a noise-like capture, with thresholds in rail standard deviations.

        The levels are the values that occur, taken to rise with their cells. Each threshold is
        the normal quantile of the share of samples below it, so a comparator's offset shows.
        I and Q are pooled.
        """
        values = rails(as_samples("samples", checks.finite_array("samples", samples)))
        if values.size < _LEAST_TO_FIT:
            raise ValueError(
                f"{values.size} values are too few to fit: give {_LEAST_TO_FIT} or more"
            )
        levels, counts = np.unique(values, return_counts=True)
        if levels.size == 1:
            raise ValueError(f"every sample is {levels[0]:g}: check the gain and the file format")
        if levels.size > min(2**MAX_BITS, values.size // 2):
            raise ValueError(
                f"{levels.size} distinct values in {values.size} do not look quantized: give the "
                "ADC's own output, before any filter, or a longer capture"
            )
        return cls(design.gaussian_thresholds(counts / values.size), levels)

    @property
    def thresholds(self) -> np.ndarray:
        return self._edges[1:-1]

    @property
    def levels(self) -> np.ndarray:
        return self._levels

    def __call__(self, samples: ArrayLike) -> np.ndarray:
        """The level of each sample, in the same shape. Infinities clip and NaN stays NaN."""
        samples = as_samples("samples", samples)
        levels = np.empty_like(samples)
        self._kernel.quantize(rails(samples), rails(levels), reject_infinite=False)
        return levels

    def efficiency(self, rail_std: float = 1.0) -> float:
        """The share of the Fisher information that survives at low SNR: the paper's rho_Q."""
        return design.efficiency(self.thresholds / checks.positive("rail_std", rail_std))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantizer) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantizer, (tuple(self.thresholds.tolist()), tuple(self.levels.tolist()))

    def __str__(self) -> str:
        """Short enough for a block on Companion's canvas."""
        cells, steps = self.levels.size, np.diff(self.thresholds)
        bits = cells.bit_length() - 1
        size = f"{cells} levels" if cells != 2**bits else "1 bit" if bits == 1 else f"{bits} bits"
        if not steps.size:
            return f"{size} at {self.thresholds[0]:.3g}" if self.thresholds[0] else size
        return f"{size}, step {steps[0]:.3g}" if np.allclose(steps, steps[0], atol=0) else size

    def __repr__(self) -> str:
        return f"Quantizer(thresholds={_brief(self.thresholds)}, levels={_brief(self.levels)})"


# The ADCs of several antennas: one for all, or one for each. None is no ADC.
Quantizers = Quantizer | Sequence[Quantizer | None] | None


def check_quantizers(quantizer: object, num_rx: int) -> Quantizers:
    """The one ADC that all antennas have, or else a tuple with one for each."""
    if not isinstance(quantizer, (list, tuple)):
        return None if quantizer is None else check_quantizer(quantizer)
    each = tuple(None if own is None else check_quantizer(own) for own in quantizer)
    if len(each) != num_rx:
        raise ValueError(
            f"a list of {len(quantizer)} quantizers does not suit {num_rx} antennas: give one for "
            "each, or a single Quantizer for all"
        )
    return each[0] if len(set(each)) == 1 else each


def each_quantizer(quantizer: Quantizers, num_rx: int = 1) -> tuple[Quantizer | None, ...]:
    return tuple(quantizer) if isinstance(quantizer, Sequence) else (quantizer,) * num_rx


def keeps_only_signs(quantizer: Quantizers) -> bool:
    """Whether every antenna has one bit and a zero threshold."""
    return all(own is not None and not own.thresholds.any() for own in each_quantizer(quantizer))


def check_quantizer(quantizer: object) -> Quantizer:
    if not isinstance(quantizer, Quantizer):
        raise ValueError(
            f"quantizer must be a Quantizer, such as Quantizer.uniform(2, 2), not {quantizer!r}"
        )
    return quantizer


def cell_edges(quantizer: Quantizer) -> np.ndarray:
    """The thresholds between -inf and inf: cell k is [edges[k], edges[k + 1])."""
    return quantizer._edges


def find_cells(quantizer: Quantizer, samples: ArrayLike, strict: bool = True) -> np.ndarray:
    """The cell of each level, laid out as `rails`. An invalid level is an error, or else -1."""
    values = rails(as_samples("samples", samples))
    cells, all_found = quantizer._kernel.find_cells(values)
    if strict and not all_found:
        raise ValueError(
            f"the value {values.flat[np.argmin(cells)]:.7g} is none of the quantizer's levels "
            f"{_brief(quantizer.levels)}: pass the quantizer that made these samples, or "
            "quantize them first"
        )
    return cells


def write_cells(quantizer: Quantizer, samples: ArrayLike, out: np.ndarray) -> None:
    """`find_cells` into an array of uint16."""
    if not quantizer._kernel.write_cells(rails(as_samples("samples", samples)), out):
        find_cells(quantizer, samples)  # names the value


def _midpoints(thresholds: np.ndarray) -> np.ndarray:
    widths = np.diff(thresholds) if thresholds.size > 1 else np.maximum(2.0, np.abs(thresholds))
    edges = np.concatenate([thresholds[:1] - widths[0], thresholds, thresholds[-1:] + widths[-1]])
    return (edges[:-1] + edges[1:]) / 2


def _brief(values: np.ndarray) -> str:
    shown = [*values[:3], None, *values[-3:]] if values.size > 16 else values
    return "[" + ", ".join("..." if value is None else f"{value:.7g}" for value in shown) + "]"
