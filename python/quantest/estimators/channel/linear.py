"""The linear baselines, one frame at a time in real form.

Both read a sample as the centroid of its cell, never as its level, which is only a label.
"""

from collections.abc import Callable

import numpy as np

from ...core.cells import ObservedCells
from ...core.likelihood import cell_mean, cell_moments
from ...core.quantizer import Quantizer

MAX_ARCSINE_ORDER = 4096
_POWER_ITERATIONS = 12
_EFFICIENCY_GRID = 33

# Undoes a radio's faults on linear readings of the samples, (antenna, observation).
RadioCorrection = Callable[[np.ndarray], np.ndarray]


def _signal_power(regressors: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(coupled antenna, observation), under the prior."""
    dims = regressors.shape[1]
    blocks = covariance.reshape(-1, dims, len(covariance) // dims, dims)
    return ((regressors @ np.einsum("aiaj->aij", blocks)) * regressors).sum(-1)


def _rail_gains(cells: ObservedCells) -> np.ndarray:
    gains = np.ones(cells.samples.shape) if cells.gains is None else cells.gains
    return np.repeat(gains, 1 + np.iscomplexobj(cells.samples), axis=-1)


class LeastSquares:
    """Least squares on the centroids, for a Gaussian input of the power that the cells show.

    Signs show no power. It then comes from the prior or, failing that, from the levels.
    """

    def __init__(self, regressors: np.ndarray, covariance: np.ndarray | None) -> None:
        self._signal_power = None if covariance is None else _signal_power(regressors, covariance)
        self._filter = np.linalg.pinv(regressors).T

    def __call__(
        self, cells: ObservedCells, noise: np.ndarray, correct: RadioCorrection
    ) -> np.ndarray:
        quantizer, (lower, upper) = cells.quantizer, cells.bounds()
        if not isinstance(quantizer, Quantizer):
            return correct(lower) @ self._filter
        if quantizer.thresholds.any():
            spread = np.abs(quantizer.thresholds).max() / np.median(_rail_gains(cells))
            for _ in range(_POWER_ITERATIONS):
                _, mean, variance = cell_moments(lower / spread, upper / spread)
                spread = spread * np.sqrt((mean**2 + variance).mean(-1, keepdims=True))
        elif self._signal_power is not None:
            spread = np.sqrt(self._signal_power.mean(-1) + noise**2)[:, None]
        else:
            spread = np.sqrt(np.pi / 8) * np.ptp(quantizer.levels) / _rail_gains(cells)
        return correct(spread * cell_mean(lower / spread, upper / spread)) @ self._filter


class Bussgang:
    """The linear MMSE estimate, with the ADC as a gain plus distortion uncorrelated with its input.

    The distortion of signs has the exact covariance of the arcsine law. With more bits it is
    taken as white, as is usual.
    """

    def __init__(
        self, regressors: np.ndarray, quantizer: Quantizer, covariance: np.ndarray
    ) -> None:
        self._regressors, self._quantizer = regressors, quantizer
        self._signs_only = not quantizer.thresholds.any()
        self._signal_power = _signal_power(regressors, covariance)
        self._covariance, self._precision = covariance, np.linalg.inv(covariance)
        self._coupled = len(covariance) // regressors.shape[1]
        self._filters: dict[tuple[float, ...], np.ndarray] = {}
        if self._signs_only:
            self._distinct, index, self._repeats = np.unique(
                regressors, axis=0, return_inverse=True, return_counts=True
            )
            self._index = index.ravel()
            order = self._coupled * len(self._distinct)
            if order > MAX_ARCSINE_ORDER:
                raise ValueError(
                    f"the arcsine law would need a matrix of order {order}, past the limit of "
                    f"{MAX_ARCSINE_ORDER}: use fewer distinct pilot vectors, or method 'mmse'"
                )

    def __call__(
        self, cells: ObservedCells, noise: np.ndarray, correct: RadioCorrection
    ) -> np.ndarray:
        lower, upper = cells.bounds()
        groups = (-1, self._coupled, lower.shape[-1])
        noise = noise.reshape(groups[:2])
        spread = np.sqrt(self._signal_power + noise[..., None] ** 2)
        flat = spread.reshape(lower.shape)
        centroids = correct(flat * cell_mean(lower / flat, upper / flat)).reshape(groups)
        if self._signs_only:
            rows = list(map(self._from_signs, np.sqrt(np.pi / 2) * centroids / spread, noise))
        else:
            gains = _rail_gains(cells).reshape(groups)
            rows = list(map(self._from_centroids, centroids, spread, gains, noise))
        return np.reshape(rows, (len(lower), -1))

    def _from_signs(self, signs: np.ndarray, noise: np.ndarray) -> np.ndarray:
        key = tuple(noise)
        if key not in self._filters:
            if len(self._filters) > 256:  # an estimated or sliding noise level never repeats
                self._filters.clear()
            self._filters[key] = self._arcsine_filter(noise)
        return (
            np.ravel([np.bincount(self._index, row) / self._repeats for row in signs])
            @ self._filters[key]
        )

    def _arcsine_filter(self, noise: np.ndarray) -> np.ndarray:
        """The filter for the mean sign under each distinct regressor, which loses nothing."""
        design = np.kron(np.eye(self._coupled), self._distinct)
        cross = design @ self._covariance
        signal = cross @ design.T
        spread = np.sqrt(signal.diagonal() + np.repeat(noise**2, len(self._distinct)))
        signs = 2 / np.pi * np.arcsin(np.clip(signal / np.outer(spread, spread), -1, 1))
        unshared = np.maximum(1 - signs.diagonal(), 1e-9)
        signs += np.diag(unshared / np.tile(self._repeats, self._coupled))
        return np.linalg.solve(signs, np.sqrt(2 / np.pi) * cross / spread[:, None])

    def _from_centroids(
        self, centroid: np.ndarray, spread: np.ndarray, gains: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        # A centroid is rho times the input, plus distortion of variance rho (1 - rho) spread^2.
        rho = self._efficiency(spread * gains)
        weight = 1 / (rho * noise[:, None] ** 2 + (1 - rho) * spread**2)
        x, dims = self._regressors, self._regressors.shape[1]
        precision = self._precision.copy()
        for antenna, own in enumerate(rho * weight):
            block = slice(antenna * dims, (antenna + 1) * dims)
            precision[block, block] += (x.T * own) @ x
        return np.linalg.solve(precision, ((weight * centroid) @ x).ravel())

    def _efficiency(self, rail_std: np.ndarray) -> np.ndarray:
        grid = np.unique(rail_std)
        if grid.size > _EFFICIENCY_GRID:
            grid = np.geomspace(grid[0], grid[-1], _EFFICIENCY_GRID)
        return np.interp(rail_std, grid, [min(self._quantizer.efficiency(std), 1) for std in grid])
