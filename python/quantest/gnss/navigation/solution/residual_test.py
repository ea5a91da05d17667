"""Weighted least squares, with the detection and exclusion of faulty rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ....core.statistics import chi_square_threshold

FALSE_ALARM = 1e-3
MOST_FAULTS = 2
_SINGULAR = 1e-9


@dataclass(frozen=True)
class LinearFit:
    """The x that minimises |(errors - design x) / std|^2 over the rows that are `used`.

    Without a fault that minimum is chi-square, with a degree of freedom for each spare row. This
    is the residual test of Parkinson and Axelrad (Navigation 35, 1988).
    """

    design: np.ndarray
    errors: np.ndarray
    std: np.ndarray
    used: np.ndarray

    @cached_property
    def formal_covariance(self) -> np.ndarray:
        whitened = self.design[self.used] / self.std[self.used, None]
        information = whitened.T @ whitened
        # A flat geometry then gets a huge covariance, and raises no error.
        return np.linalg.inv(information + _SINGULAR * np.diag(information.diagonal() + _SINGULAR))

    @cached_property
    def step(self) -> np.ndarray:
        return self.formal_covariance @ self.design.T @ (self.used * self.errors / self.std**2)

    @property
    def residuals(self) -> np.ndarray:
        return self.errors - self.design @ self.step

    @cached_property
    def spare(self) -> int:
        """The degrees of freedom. A system whose satellites are all left out has no unknown."""
        return int(self.used.sum() - self.design[self.used].any(axis=0).sum())

    @cached_property
    def chi_square(self) -> float:
        return float(((self.residuals / self.std)[self.used] ** 2).sum())

    @property
    def passes(self) -> bool:
        return self.spare > 0 and self.chi_square < chi_square_threshold(FALSE_ALARM, self.spare)

    @property
    def variance_factor(self) -> float:
        """By how much the residuals are larger than `std` allows for, if they are."""
        return max(self.chi_square / self.spare, 1.0) if self.spare > 0 else 1.0

    @property
    def covariance(self) -> np.ndarray:
        return self.formal_covariance * self.variance_factor

    def covariance_from(self, std: np.ndarray) -> np.ndarray:
        """What further errors of the rows, with these deviations, add to `covariance`."""
        gain = self.formal_covariance @ self.design.T * (self.used * std / self.std**2)
        return gain @ gain.T

    def without(self, faults: int) -> Iterator["LinearFit"]:
        """The fits that leave out so many more rows, if that still leaves one to spare."""
        for rows in combinations(np.flatnonzero(self.used), faults) if self.spare > faults else ():
            used = self.used.copy()
            used[list(rows)] = False
            yield LinearFit(self.design, self.errors, self.std, used)

    def best_without(self, faults: int) -> "LinearFit | None":
        return min(self.without(faults), key=lambda fit: fit.chi_square, default=None)

    def agrees_with(self, other: "LinearFit") -> bool:
        """Whether the other fit's first three unknowns lie within these error bars."""
        apart = (other.step - self.step)[:3]
        return bool(
            apart @ np.linalg.solve(self.covariance[:3, :3], apart)
            < chi_square_threshold(FALSE_ALARM, 3)
        )
