"""The maximum of a sum of tabulated log-likelihoods, one for each satellite.

This is direct position estimation (Closas, Fernandez-Prades and Fernandez-Rubio, IEEE Signal
Processing Letters 14, 2007). It serves the delays and the Doppler shifts alike.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..navigation.solution.residual_test import FALSE_ALARM, LinearFit

_MOST_STEPS = 30
_STEP_SIZES = 0.5 ** np.arange(-1, 8)
_OUTLIER = 4.0  # deviations
_SETTLED = 1e-4  # a gain in the log-likelihood


@dataclass(frozen=True)
class JointLikelihood:
    """Satellite k has the log-likelihood `tables[k]` on the even `grid`, at `design[k] . x`."""

    grid: np.ndarray
    tables: np.ndarray
    design: np.ndarray

    def maximum(self, mean: np.ndarray, std: np.ndarray, start: np.ndarray) -> np.ndarray:
        """With a Gaussian prior on x, by Newton's method with a line search."""
        x, value = start, -math.inf
        for _ in range(_MOST_STEPS):
            slope, bend = (self._at(table, self.design @ x) for table in self._derivatives)
            information = self.design.T * np.maximum(-bend, 0) @ self.design + np.diag(std**-2.0)
            step = np.linalg.solve(information, self.design.T @ slope - (x - mean) / std**2)
            trials = x + np.outer([0, *_STEP_SIZES], step)
            values = self._log_posterior(trials, mean, std)
            x, gain, value = trials[values.argmax()], values.max() - value, values.max()
            if gain < _SETTLED:
                break
        return x

    def best(self, mean: np.ndarray, std: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The row of `trials` that is likeliest."""
        return trials[self._log_posterior(trials, mean, std).argmax()]

    def dissenters(self, x: np.ndarray) -> int:
        """How many satellites have a clear peak that disagrees with x."""
        tops = self.tables.max(axis=1)
        losses = tops - self._at(self.tables, self.design @ x)
        return int(np.sum((tops > -math.log(FALSE_ALARM)) & (losses > _OUTLIER**2 / 2)))

    def peaks(self, x: np.ndarray) -> LinearFit:
        """Each satellite's own peak near x, as a measurement.

        The errors count from x. A row is used if noise is unlikely to have put its peak there,
        and the peak agrees with x.
        """
        predicted, rows = self.design @ x, np.arange(len(self.tables))
        slope, bend = self._derivatives
        cell = self._position(predicted).round().astype(int)
        for _ in self.grid:  # uphill
            around = np.clip(cell[:, None] + [0, -1, 1], 0, self.grid.size - 1)
            cell, before = around[rows, self.tables[rows[:, None], around].argmax(axis=1)], cell
            if (cell == before).all():
                break
        information = np.maximum(-bend[rows, cell], np.ptp(self.grid) ** -2.0)
        spacing = self.grid[1] - self.grid[0]
        peak = self.grid[cell] + np.clip(slope[rows, cell] / information, -spacing, spacing)
        is_used = self.tables[rows, cell] > -math.log(FALSE_ALARM)
        is_used &= (peak - predicted) ** 2 * information < _OUTLIER**2
        return LinearFit(self.design, peak - predicted, information**-0.5, is_used)

    @cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        slope = np.gradient(self.tables, self.grid, axis=1)
        return slope, np.gradient(slope, self.grid, axis=1)

    def _log_posterior(self, trials: np.ndarray, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
        values = self._at(self.tables, trials @ self.design.T).sum(axis=1)
        return values - (((trials - mean) / std) ** 2).sum(axis=1) / 2

    def _position(self, values: np.ndarray) -> np.ndarray:
        cells = (values - self.grid[0]) / (self.grid[1] - self.grid[0])
        return np.clip(cells, 0, self.grid.size - 1.001)

    def _at(self, tables: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The last axis of the values runs over the satellites."""
        rows, position = np.arange(len(tables)), self._position(values)
        cell = position.astype(int)
        before = tables[rows, cell]
        return before + (position - cell) * (tables[rows, cell + 1] - before)


def blurred(table: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """A log-likelihood after an error with this distribution, centred on its middle, is added."""
    top, reach = table.max(), kernel.size // 2
    ratio = np.pad(np.exp(table - top), reach, mode="edge")
    return top + np.log(np.correlate(ratio, kernel / kernel.sum()) + np.finfo(float).tiny)
