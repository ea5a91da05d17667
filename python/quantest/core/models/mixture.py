"""The E-step with unknown symbols: the likelihood of quantized samples and its derivatives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..information import FARTHEST
from ..likelihood import cell_moments


class Mixture:
    """Samples that each hold one of several candidate symbols.

    The parameters are those of the signal, then the log of the noise deviation.

    Args:
        lower, upper: The cells less the signal, over the noise, (..., candidate, rail, sample).
        slopes: The signal's Jacobian over the noise, (parameter, ..., candidate, rail, sample).
        log_prior: Of each candidate, (..., candidate, sample).

    Attributes:
        log_prob: Of each sample, (..., sample).
        posterior: Of each candidate, (..., candidate, sample).
        score: The gradient of `log_prob`, (parameter, ..., sample). By Fisher's identity it is
            the posterior mean of the score that the unquantized samples and symbols would have.
    """

    def __init__(
        self, lower: np.ndarray, upper: np.ndarray, slopes: np.ndarray, log_prior: np.ndarray
    ) -> None:
        self._lower, self._upper, self._slopes = lower, upper, slopes
        self._log_cell, self._mean, self._variance = cell_moments(lower, upper)
        joint = log_prior + self._log_cell.sum(-2)
        peak = joint.max(-2, keepdims=True)
        self.posterior = np.exp(joint - peak)
        total = self.posterior.sum(-2, keepdims=True)
        self.posterior /= total
        self.log_prob = (peak + np.log(total))[..., 0, :]
        self._power = self._variance + self._mean**2
        self._scores = np.concatenate([slopes * self._mean, [self._power - 1]]).sum(-2)
        self.score = (self.posterior * self._scores).sum(-2)

    def noise(self) -> np.ndarray:
        """The mean of the noise over its deviation, (..., rail, sample)."""
        return (self.posterior[..., None, :] * self._mean).sum(-3)

    def observed_information(self, counts: ArrayLike = 1.0) -> np.ndarray:
        """Minus the Hessian for a signal that is linear in its parameters (Louis's formula).

        `counts` says how often each sample occurs. The result is (..., parameter, parameter).
        """
        mean, power = self._mean, self._power
        third, fourth = 2 * mean, 3 * power
        for edge, sign in ((self._lower, 1), (self._upper, -1)):
            near = np.clip(edge, -FARTHEST, FARTHEST)
            square = near**2
            term = sign / np.sqrt(2 * np.pi) * square
            term *= np.exp(np.minimum(-square / 2 - self._log_cell, 100))
            third, fourth = third + term, fourth + term * near

        weights = np.atleast_1d(counts)[..., None, :] * self.posterior
        on_rails = weights[..., None, :]
        spread = (self._scores - self.score[..., None, :])[..., None, :]
        matrix = -_gram(spread, on_rails)
        matrix[..., :-1, :-1] += _gram(self._slopes, on_rails * (1 - self._variance))
        mixed = (self._slopes * (on_rails * (2 * mean - third + mean * power))).sum((-3, -2, -1))
        matrix[..., :-1, -1] += np.moveaxis(mixed, 0, -1)
        matrix[..., -1, :-1] = matrix[..., :-1, -1]
        matrix[..., -1, -1] += (on_rails * (2 * power - fourth + power**2)).sum((-3, -2, -1))
        return matrix

    def complete_information(self) -> np.ndarray:
        """The information of unquantized samples and known symbols: the M-step's curvature."""
        matrix = np.pad(_gram(self._slopes, self.posterior[:, None]), (0, 1))
        matrix[-1, -1] = 2 * self._mean[0].size
        return matrix

    def score_covariance(self, weights: np.ndarray) -> np.ndarray:
        """The Fisher information, if the samples are all outcomes and these their weights."""
        return _gram(self.score[..., None, None, :], weights[..., None, None, :])


class Alphabet(NamedTuple):
    """Candidate symbols, (candidate, ...), and their log probabilities, (candidate, sample)."""

    symbols: np.ndarray
    log_prior: np.ndarray


def as_alphabet(name: str, symbols: ArrayLike, probabilities: ArrayLike | None) -> Alphabet:
    """Checked symbols. `probabilities` is (candidate,) or (sample, candidate), or None if equal."""
    symbols = checks.finite_array(name, symbols)
    if not symbols.ndim or not symbols.size:
        raise ValueError(f"{name} must be a list of symbols, such as [-1, 1]")
    count = len(symbols)
    if probabilities is None:
        probabilities = np.full(count, 1 / count)
    chances = np.atleast_2d(checks.real_array("probabilities", probabilities))
    if chances.ndim != 2 or chances.shape[1] != count or not chances.size:
        raise ValueError(
            f"probabilities must hold {count} values on its last axis, one for each symbol of the "
            f"{name}, not have the shape {np.shape(probabilities)}"
        )
    totals = chances.sum(1, keepdims=True)
    if (chances < 0).any() or (np.abs(totals - 1) > 1e-4).any():
        raise ValueError("probabilities must be zero or more, and sum to 1 over the symbols")
    with np.errstate(divide="ignore"):
        return Alphabet(symbols, np.log(chances / totals).T)


def _gram(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of v v' over the last three axes; v runs along the first."""
    weighted = vectors * weights
    shape = (*weighted.shape[:-3], -1)
    left = np.moveaxis(weighted.reshape(shape), 0, -2)
    return left @ np.moveaxis(np.broadcast_to(vectors, weighted.shape).reshape(shape), 0, -1)
