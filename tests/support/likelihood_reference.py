"""`cell_moments` in plain NumPy, by another method than the kernels'. Slow: for checking them."""

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_NEGLIGIBLE = 45.0  # the log density, below its peak, at which the integral may stop


def reference_cell_moments(
    lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Legendre quadrature about the densest point of each cell, where nothing cancels."""
    peak = np.clip(0.0, lower, upper)
    reach = 2 * _NEGLIGIBLE / (np.hypot(peak, np.sqrt(2 * _NEGLIGIBLE)) + np.abs(peak))
    start, stop = np.maximum(lower - peak, -reach), np.minimum(upper - peak, reach)
    half = (stop - start)[..., None] / 2
    offset = start[..., None] + half * (_NODES + 1)
    density = half * _WEIGHTS * np.exp(-offset * (peak[..., None] + offset / 2))
    mass = density.sum(-1)
    shift = (density * offset).sum(-1) / mass
    variance = (density * (offset - shift[..., None]) ** 2).sum(-1) / mass
    return np.log(mass / np.sqrt(2 * np.pi)) - peak**2 / 2, peak + shift, variance
