"""The E-step: what a quantized sample says about the Gaussian noise that it hides."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernels
from .checks import numeric_array


def cell_moments(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log probability, mean and variance of a standard normal on the cell [lower, upper).

    A sample with noiseless value f and rail noise s that fell between thresholds a and b has the
    cell ((a - f) / s, (b - f) / s). The results are then its log-likelihood, the paper's
    E[noise] / s (which is s times the score of f), and one minus s^2 times the curvature in f.

    The edges broadcast and may be infinite. The results are float32 where NumPy would make
    ``lower + upper`` float32, and within 2e-5 of the truth, relatively; otherwise they are
    float64 and within 1e-9. That holds in far tails and on narrow cells.

    >>> [round(float(value), 6) for value in cell_moments(0, np.inf)]
    [-0.693147, 0.797885, 0.36338]
    """
    return _kernels.cell_moments(*_edges(lower, upper))


def cell_mean(lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """The mean of `cell_moments` alone, at half the cost. Near zero, its error is absolute."""
    return _kernels.cell_mean(*_edges(lower, upper))


def _edges(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray | None]:
    """The kernels' arguments, with None for an upper edge that is infinite throughout."""
    if type(lower) is np.ndarray and lower.dtype.char in "fd":
        if type(upper) is float and upper == np.inf:
            return lower, None
        if type(upper) is np.ndarray and (upper.shape, upper.dtype) == (lower.shape, lower.dtype):
            return lower, upper  # the checks below cost as much as thousands of cells
    arrays = [numeric_array("lower", lower), numeric_array("upper", upper)]
    if any(array.dtype.kind == "c" for array in arrays):
        raise ValueError("cell edges must be real: treat I and Q as separate rails")
    # Python numbers follow the other argument, the same way on NumPy 1 and 2.
    typed = {
        a.dtype.char
        for a, given in zip(arrays, (lower, upper), strict=True)
        if type(given) not in (int, float)
    }
    dtype = np.float32 if typed == {"f"} else np.float64
    if arrays[0].shape != arrays[1].shape:
        arrays = list(np.broadcast_arrays(*arrays))
    return np.asarray(arrays[0], dtype, order="C"), np.asarray(arrays[1], dtype, order="C")
