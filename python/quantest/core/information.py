"""The Fisher information in one quantized rail, and the inverse of an information matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .likelihood import cell_moments
from .quantizer import Quantizer, cell_edges, check_quantizer

BATCH_VALUES = 1 << 18  # the size of a working array, whatever the size of the problem
_SINGULAR = 1e-13  # an eigenvalue that rounding could have made, the diagonal being one
FINE_CELLS = 128  # to a noise deviation: they lose 1e-5 of the information, and stand for no ADC
_FEW_EDGES, _REACH = 300, 9.0  # with more edges, only those within so many deviations count
FARTHEST = 1e6  # in noise deviations; much further out, the edges of a cell round together


def check_noise(noise_std: Any, quantizer: Quantizer | None) -> float:
    """A noise level at which double precision still tells the quantizer's cells apart."""
    least, most = 1e-60, 1e60
    if quantizer is not None:
        thresholds = check_quantizer(quantizer).thresholds
        least = max(least, 1e-15 * np.abs(thresholds).max())
        most = 1e9 * np.diff(thresholds).min(initial=most / 1e9)
    if not least <= checks.positive("noise_std", noise_std) <= most:
        raise ValueError(
            f"noise_std must be from {least:.0e} to {most:.0e}, not {noise_std:g}: give it in the "
            "units of the quantizer's thresholds"
        )
    return float(noise_std)


def rail_information(
    quantizer: Quantizer | None, signal: np.ndarray, rail_std: float
) -> np.ndarray:
    """The information in one sample about its (signal, noise deviation), (..., 2, 2).

    It is in units of 1 / rail_std^2.
    """
    if quantizer is None:
        return np.broadcast_to(np.diag([1.0, 2.0]), (*signal.shape, 2, 2))
    edges = cell_edges(quantizer) / rail_std
    centres = np.clip(signal.ravel() / rail_std, edges[1] - FARTHEST, edges[-2] + FARTHEST)
    information = np.empty((centres.size, 2, 2))
    edges, count = _edges_that_matter(edges)
    for part in batches(centres.size, count):
        first = np.clip(np.searchsorted(edges, centres[part]) - count // 2, 0, edges.size - count)
        shifted = edges[first[:, None] + np.arange(count)] - centres[part, None]
        log_prob, mean, variance = cell_moments(shifted[:, :-1], shifted[:, 1:])
        scores = np.exp(log_prob / 2) * np.stack([mean, variance + mean**2 - 1])
        information[part] = np.einsum("ink,jnk->nij", scores, scores)
    return information.reshape(*signal.shape, 2, 2)


def _edges_that_matter(edges: np.ndarray) -> tuple[np.ndarray, int]:
    """A fine ADC's edges thinned, and how many of them, around any signal, hold its information."""
    if edges.size <= _FEW_EDGES:
        return edges, edges.size
    edges = edges[np.unique(np.floor(edges * FINE_CELLS), return_index=True)[1]]
    within_reach = np.searchsorted(edges, edges + _REACH) - np.arange(edges.size)
    return edges, min(edges.size, 2 * int(within_reach.max()) + 4)


def kept_share(quantizer: Quantizer | None, signal: np.ndarray, rail_std: float) -> np.ndarray:
    """The share of a sample's information about its signal that survives the ADC."""
    return rail_information(quantizer, signal, rail_std)[..., 0, 0]


def mean_kept_share(
    quantizer: Quantizer | None, signal_std: np.ndarray, rail_std: float, mean: ArrayLike = 0.0
) -> np.ndarray:
    """The mean of `kept_share` over Gaussian signals of these deviations and means."""
    if quantizer is None:
        return np.ones(signal_std.shape)
    share, narrow = np.empty(signal_std.shape), signal_std < rail_std
    nodes, weights = np.polynomial.hermite_e.hermegauss(32)
    centre = np.broadcast_to(mean, signal_std.shape)[:, None]
    signals = centre[narrow] + np.outer(signal_std[narrow], nodes)
    share[narrow] = kept_share(quantizer, signals, rail_std) @ weights
    # A wider signal takes the trapezoid rule, on a lattice that covers only the surroundings of
    # the thresholds: elsewhere nothing is kept.
    pitch = rail_std / 3
    nearest = np.unique(np.rint(quantizer.thresholds / pitch))
    lattice = pitch * np.unique(nearest[:, None] + np.arange(-27, 28))
    mass, wide = pitch * kept_share(quantizer, lattice, rail_std), np.flatnonzero(~narrow)
    for part in batches(wide.size, lattice.size):
        std = signal_std[wide[part], None]
        share[wide[part]] = np.exp(-(((lattice - centre[wide[part]]) / std) ** 2) / 2) / std @ mass
    return share / np.sqrt(2 * np.pi)


def variances(information: np.ndarray) -> np.ndarray:
    """The diagonal of each inverse; infinite for a parameter that the matrix leaves open."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(diagonal > 1e-280, diagonal, np.inf))
    values, vectors = np.linalg.eigh(information / scale[..., None] / scale[..., None, :])
    shares, known = vectors**2, (values > _SINGULAR)[..., None, :]
    inverse = (shares / np.where(known, values[..., None, :], np.inf)).sum(-1)
    return np.where((shares * ~known).sum(-1) > 1e-12, np.inf, inverse / scale**2)


def batches(count: int, values_each: int) -> list[slice]:
    """Slices of `count` items that hold about BATCH_VALUES values."""
    step = max(1, BATCH_VALUES // max(1, values_each))
    return [slice(start, start + step) for start in range(0, count, step)]


def distinct_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct column first occurs, and which of those each column is."""
    columns = np.ascontiguousarray(matrix.T)
    size = len(matrix) * matrix.itemsize
    keys = columns.view(
        f"u{size}" if size in (4, 8) else f"V{size}"
    ).ravel()  # integers sort faster
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
