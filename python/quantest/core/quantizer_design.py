"""Thresholds that keep the most Fisher information about a weak signal in unit Gaussian noise.

The share kept is the paper's rho_Q: the sum over cells of probability times squared mean.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from .likelihood import cell_mean, cell_moments


def efficiency(thresholds: np.ndarray) -> float:
    log_prob, mean, _ = cell_moments(*_cells(thresholds))
    return float(np.exp(log_prob) @ mean**2)


def centroids(thresholds: np.ndarray) -> np.ndarray:
    return cell_mean(*_cells(thresholds))


def gaussian_thresholds(shares: np.ndarray) -> np.ndarray:
    """Those that give each cell its share of a unit Gaussian. No share may be zero."""
    return np.array([NormalDist().inv_cdf(below) for below in shares[:-1].cumsum().tolist()])


def best_scale(thresholds: np.ndarray) -> float:
    """The factor on the thresholds that maximises rho_Q; 1 where it makes no difference."""
    from scipy.optimize import minimize_scalar  # slow to import, and rarely needed

    reach = np.abs(thresholds).max()
    if thresholds.size == 1:
        return 1 / reach if reach else 1.0
    unit = thresholds / reach
    best = minimize_scalar(
        lambda scale: _distortion(scale * unit),
        bounds=(0.1, 8.0),
        method="bounded",
        options={"xatol": 1e-10},
    )
    return float(best.x / reach)


@cache
def best_uniform_step(bits: int) -> float:
    if bits == 1:
        return float(2 * centroids(np.zeros(1))[1])  # any step is best; this one distorts least
    return best_scale(np.arange(1.0, 2**bits) - 2 ** (bits - 1))


@cache
def best_thresholds(bits: int) -> tuple[float, ...]:
    """rho_Q is stationary when each threshold is midway between two centroids: Lloyd-Max."""
    from scipy.optimize import root
    from scipy.special import ndtri

    def mirrored(positive: np.ndarray) -> np.ndarray:
        return np.concatenate([-positive[::-1], [0.0], positive])

    def off_midway(positive: np.ndarray) -> np.ndarray:
        means = centroids(mirrored(positive))[positive.size + 1 :]
        return positive - (means[:-1] + means[1:]) / 2

    # Many cells are best spaced like the quantiles of a normal with variance 3.
    start = np.sqrt(3) * ndtri(np.arange(2 ** (bits - 1) + 1, 2**bits) / 2**bits)
    return tuple(mirrored(root(off_midway, start, tol=1e-12).x if start.size else start))


def _distortion(thresholds: np.ndarray) -> float:
    """1 - rho_Q, summed directly so that it keeps its precision at 16 bits."""
    log_prob, _, variance = cell_moments(*_cells(thresholds))
    return float(np.exp(log_prob) @ variance)


def _cells(thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.append(-np.inf, thresholds), np.append(thresholds, np.inf)
