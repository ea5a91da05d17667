"""The ADC behind some samples: the levels that occur, and the thresholds between them."""

import math
from collections.abc import Iterable

import numpy as np

from .quantizer import MAX_BITS, Quantizer
from .rails import rails

COARSE_LEVELS = 16  # with more, a signal below the noise loses about 1% or less to the ADC
_GRID_TOLERANCE = 0.01  # steps


def find_levels(batches: Iterable[np.ndarray], most: int = COARSE_LEVELS) -> np.ndarray | None:
    """The distinct finite values of I and Q, rising, or None as soon as there are over `most`.

    >>> find_levels([np.array([3 - 1j, np.nan + 3j]), np.array([1 - 1j])]).tolist()
    [-1.0, 1.0, 3.0]
    """
    seen: set[float] = set()
    dtype = np.dtype(float)
    for batch in batches:
        values, dtype = rails(batch.ravel()), batch.real.dtype
        # The first few values give fine samples away, without a sort.
        seen.update(filter(math.isfinite, values[: 4 * most].tolist()))
        if len(seen) <= most:
            others = np.unique(values[~np.isin(values, np.array(list(seen), dtype))])
            seen.update(others[np.isfinite(others)][: most + 1].tolist())
        if len(seen) > most:
            return None
    return np.array(sorted(seen), dtype)


def midway_quantizer(levels: np.ndarray) -> Quantizer:
    """The ADC that rounds to the nearest of these rising levels."""
    return Quantizer(levels[:-1] / 2 + levels[1:] / 2, levels)


def uniform_quantizer(levels: np.ndarray) -> Quantizer | None:
    """The ADC with equal steps whose levels include these, or None if there is none.

    >>> uniform_quantizer(np.array([-3, 1, 3])).thresholds.tolist()
    [-2.0, 0.0, 2.0]
    """
    levels = levels.astype(float)
    steps = np.ptp(levels) / np.diff(levels).min()
    if steps >= 2**MAX_BITS:
        return None
    grid, step = np.linspace(levels[0], levels[-1], round(steps) + 1, retstep=True)
    position = (levels - levels[0]) / step
    if np.abs(position - position.round()).max() > _GRID_TOLERANCE:
        return None
    grid[position.round().astype(int)] = levels
    return midway_quantizer(grid)
