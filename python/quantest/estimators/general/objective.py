"""The log posterior of a user's model, and the search for its maximum."""

from typing import NamedTuple

import numpy as np

from ...core.cells import ObservedCells
from ...core.information import check_noise, distinct_columns, variances
from ...core.likelihood import cell_moments
from ...core.models.mixture import Mixture
from ...core.models.prior import Prior
from ...core.models.signal_model import Model
from ...core.quantizer import Quantizer, check_quantizer

_TOLERANCE = 1e-5  # of the remaining step, in standard deviations
_ROUNDING = 1e-12  # of the log posterior, relatively
_MAX_RETRIES = 40  # of one step, each with more damping
_MAX_LOG_NOISE = 200.0


class Expansion(NamedTuple):
    """The log posterior about a vector of unknowns; the matrices include the prior's share."""

    vector: np.ndarray
    mixture: Mixture
    log_posterior: float
    gradient: np.ndarray
    observed: np.ndarray  # minus the Hessian
    complete: np.ndarray  # what that would be with unquantized samples and known symbols
    scatter: np.ndarray  # the sum of the squared scores

    def is_singular(self) -> bool:
        """Unlike the Hessian, the scatter shows a blind direction exactly, on or off the peak."""
        only_rounding = self.scatter.diagonal() < 1e-26 * self.complete.diagonal()
        return bool(only_rounding.any() or np.isinf(variances(self.scatter)).any())


class Objective:
    """The unknowns are the model's real parameters, then the log of the rail noise if unknown."""

    def __init__(
        self,
        model: Model,
        received: np.ndarray,
        quantizer: Quantizer,
        noise_std: float | None,
        prior: Prior,
    ) -> None:
        cells = ObservedCells(received, check_quantizer(quantizer)).check()
        self._lower, self._upper = (
            np.moveaxis(edges.reshape(-1, cells.length, cells.rails), -1, 0).reshape(
                -1, cells.length
            )
            for edges in cells.bounds()
        )
        self._model, self._prior, self._count = model, prior, model.start.size
        self._rail_std = (
            None if noise_std is None else model.rail_std(check_noise(noise_std, quantizer))
        )
        self.start = model.start
        if noise_std is None:
            middle = np.clip([self._lower, self._upper], *quantizer.thresholds[[0, -1]]).mean(0)
            power = ((middle - model.signal(model.start)) ** 2).mean(1).min(0).mean()
            self.start = np.append(model.start, np.log(power or 1.0) / 2)
        if self.log_posterior(self.start) == -np.inf:
            raise ValueError("the start is impossible under the prior or the samples: move it")

    def rail_std(self, vector: np.ndarray) -> float:
        return self._rail_std or float(np.exp(np.clip(vector[-1], -_MAX_LOG_NOISE, _MAX_LOG_NOISE)))

    def log_posterior(self, vector: np.ndarray) -> float:
        """The log posterior; minus infinity where the model breaks down."""
        theta = vector[: self._count]
        with np.errstate(all="ignore"):
            signal = self._model.signal(theta)
            mixture = self._mixture(signal, np.empty((0, *signal.shape)), self.rail_std(vector))
            log_posterior = (
                mixture.log_prob.sum() + self._prior.log_density(theta) if mixture else np.nan
            )
        return -np.inf if np.isnan(log_posterior) else float(log_posterior)

    def likelihood_without_signal(self, vector: np.ndarray) -> float:
        """The log-likelihood of noise alone, at its best level if that is unknown."""
        from scipy.optimize import minimize_scalar  # slow to import

        first, index = distinct_columns(self._lower.reshape(1, -1))
        edges, counts = (
            np.stack([self._lower.flat[first], self._upper.flat[first]]),
            np.bincount(index),
        )

        def cost(log_factor: float) -> float:
            return -counts @ cell_moments(*edges / self.rail_std(vector) / np.exp(log_factor))[0]

        if self._rail_std:
            return -cost(0.0)
        return -minimize_scalar(cost, bounds=(-10, 10), method="bounded").fun

    def expand(self, vector: np.ndarray) -> Expansion:
        """At a vector of finite log_posterior."""
        theta, size = vector[: self._count], vector.size
        signal = self._model.signal(theta)
        mixture = self._mixture(signal, self._model.slopes(theta, signal), self.rail_std(vector))
        assert mixture
        complete = mixture.complete_information()
        known = complete.diagonal()[: self._count]
        prior_score, curvature = self._prior.derivatives(
            theta, np.where(known > 0, known, 1.0) ** -0.5
        )
        curvature = np.pad(curvature, (0, 1))
        values, vectors = np.linalg.eigh(curvature)
        # A prior may curve upwards.
        semidefinite = curvature - (vectors * np.minimum(values, 0)) @ vectors.T
        return Expansion(
            vector,
            mixture,
            float(mixture.log_prob.sum() + self._prior.log_density(theta)),
            (mixture.score.sum(1) + np.append(prior_score, 0))[:size],
            (mixture.observed_information() + curvature)[:size, :size],
            (complete + semidefinite)[:size, :size],
            (mixture.score @ mixture.score.T + semidefinite)[:size, :size],
        )

    def maximize(self, here: Expansion, max_iterations: int) -> tuple[Expansion, int, bool]:
        """The peak, the steps to it, and whether it was reached. No step goes downhill."""
        damping = 1.0  # the weight of EM's curvature, added to Newton's
        for iteration in range(max_iterations + 1):
            shares, axes = _principal_axes(here)
            slope, curvature = here.gradient @ axes, np.abs(shares) + 1e-14
            if slope**2 @ (1 / curvature) < _TOLERANCE**2:
                return here, iteration, bool((shares > -_TOLERANCE).all())
            if iteration == max_iterations:
                break
            slack = _ROUNDING * abs(here.log_posterior)
            for _ in range(_MAX_RETRIES):
                step = slope / (curvature + damping)
                rise = self.log_posterior(here.vector + axes @ step) - here.log_posterior + slack
                as_promised = rise > step @ (slope - curvature * step / 2) / 4
                damping = damping / 8 if as_promised else max(4 * damping, curvature.min())
                if rise >= 0:
                    break
            else:
                break
            here = self.expand(here.vector + axes @ step)
        return here, iteration, False

    def _mixture(self, signal: np.ndarray, slopes: np.ndarray, rail_std: float) -> Mixture | None:
        lower, upper = (self._lower - signal) / rail_std, (self._upper - signal) / rail_std
        if not (lower < upper).all():  # NaN, or a signal so large that the edges round together
            return None
        if len(signal) > 1:
            return Mixture(lower, upper, slopes / rail_std, self._model.log_prior)
        flat = (1, 1, signal.size)  # known data leaves each rail a sample of its own
        slopes = slopes.reshape(len(slopes), *flat) / rail_std
        return Mixture(lower.reshape(flat), upper.reshape(flat), slopes, np.zeros((1, 1)))


def _principal_axes(here: Expansion) -> tuple[np.ndarray, np.ndarray]:
    """Axes on which the complete information is one, and the observed information along each.

    EM closes just that share of the remaining distance in a step. Axes without effect are left out.
    """
    diagonal = here.complete.diagonal()
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(here.complete / np.outer(scale, scale))
    is_positive = values > 1e-12
    whiten = vectors[:, is_positive] / np.sqrt(values[is_positive]) / scale[:, None]
    shares, rotation = np.linalg.eigh(whiten.T @ here.observed @ whiten)
    return shares, whiten @ rotation
