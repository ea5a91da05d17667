"""Priors on the real parameters of a model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from . import real_form
from .signal_model import Model


class GaussianPrior:
    """A precision of zero is no prior at all."""

    def __init__(self, mean: np.ndarray, precision: np.ndarray) -> None:
        self._mean, self._precision = mean, precision

    def log_density(self, vector: np.ndarray) -> float:
        return float(-(vector - self._mean) @ self._precision @ (vector - self._mean) / 2)

    def derivatives(self, vector: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log density, and minus its Hessian."""
        return self._precision @ (self._mean - vector), self._precision


class FunctionPrior:
    """A user's log density, differentiated over a small share of each parameter's scale."""

    def __init__(self, log_density: Callable[[np.ndarray], float]) -> None:
        self.log_density = log_density

    def derivatives(self, vector: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = 1e-3 * scales
        moves = np.diag(steps)

        def slope(at: np.ndarray) -> np.ndarray:
            rise = [self.log_density(at + move) - self.log_density(at - move) for move in moves]
            return np.nan_to_num(rise, nan=0, posinf=0, neginf=0) / (2 * steps)  # at an edge

        curvature = np.array([slope(vector - move) - slope(vector + move) for move in moves])
        curvature /= 2 * steps[:, None]
        return slope(vector), (curvature + curvature.T) / 2


Prior = GaussianPrior | FunctionPrior


def as_prior(
    prior: ArrayLike | Callable[[Any], float] | None, mean: ArrayLike, model: Model
) -> Prior:
    if callable(prior):
        return FunctionPrior(lambda vector: float(prior(model.to_theta(vector))))
    if prior is None:
        return GaussianPrior(model.start, np.zeros((model.start.size,) * 2))
    mean = checks.finite_array("prior_mean", mean)
    if mean.shape not in ((), model.theta_shape) or (
        mean.imag.any() and not model.theta_is_complex
    ):
        raise ValueError("prior_mean must be one number or have the shape and the type of theta")
    centre = np.broadcast_to(mean if model.theta_is_complex else mean.real, model.theta_shape)
    return GaussianPrior(model.to_vector(centre), np.linalg.inv(real_covariance(prior, model)))


def real_covariance(prior: ArrayLike, model: Model) -> np.ndarray:
    """From a variance, one for each element of theta, or their covariance matrix."""
    given, count = checks.finite_array("prior", prior), math.prod(model.theta_shape)
    if given.size in (1, count):
        given = np.diag(np.broadcast_to(given.ravel(), count))
    if given.shape != (count, count) or (given.diagonal().real <= 0).any():
        raise ValueError(
            f"prior must be a variance above zero, {count} of them, or a ({count}, {count}) "
            "covariance"
        )
    # Parameters may differ in scale by many orders, so check the correlations alone.
    scale = np.sqrt(given.diagonal().real)
    unit = real_form.prior_covariance(
        given / np.outer(scale, scale), 1, count, model.theta_is_complex
    )
    scale = np.repeat(scale, 1 + model.theta_is_complex)
    return unit * np.outer(scale, scale)
