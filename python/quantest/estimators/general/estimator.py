"""The general EM: any parameters of any signal model, from quantized samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.information import variances
from ...core.models.mixture import Mixture
from ...core.models.prior import as_prior
from ...core.models.signal_model import Function, Model
from ...core.quantizer import Quantizer
from ...core.statistics import chi_square_threshold, normal_threshold
from .objective import Expansion, Objective

_PROBE = 4.0  # standard deviations from the peak
_EXCESS_POWER = 0.5  # either way, over the stated noise power
_FALSE_ALARM, _POWER_FALSE_ALARM = 1e-3, 2e-9


@dataclass(frozen=True)
class Estimate:
    """Parameters with their error bars.

    Attributes:
        theta: The estimate, in the shape of the start.
        std: The root of E|error|^2 for each element; infinite if the samples leave it open.
        covariance: Of the real parameters: theta flattened, with real and imaginary parts in turn
            if it is complex. NaN if any is left open.
        noise_std: The noise level, as given or as estimated.
        noise_std_std: Its standard deviation; zero if it was given.
        posterior: The probability of each symbol, (n, alphabet); None without an alphabet.
        log_posterior: Up to a constant. Of several starts, keep the one where it is highest.
        iterations: The steps taken.
        converged: The iteration reached its tolerance.
        ambiguous: Values far outside the error bars fit the samples too, as when they saturate
            or when the signal is too weak to be seen.
        poor_fit: The samples contradict the model or the noise level, or this is a wrong peak.
    """

    theta: Any
    std: Any
    covariance: np.ndarray
    noise_std: float
    noise_std_std: float
    posterior: np.ndarray | None
    log_posterior: float
    iterations: int
    converged: bool
    ambiguous: bool
    poor_fit: bool

    @property
    def trusted(self) -> bool:
        """Converged, not ambiguous and no poor fit."""
        return self.converged and not (self.ambiguous or self.poor_fit)


def estimate(
    received: ArrayLike,
    model: Function,
    start: ArrayLike,
    quantizer: Quantizer,
    noise_std: float | None,
    *,
    data: Any = None,
    alphabet: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    jacobian: Function | None = None,
    prior: ArrayLike | Callable[[Any], float] | None = None,
    prior_mean: ArrayLike = 0.0,
    max_iterations: int = 200,
) -> Estimate:
    """The most probable theta near `start`, given ``quantizer(model(x, theta) + noise)``.

    The E-step gives the mean of the noise in each cell and the probability of each symbol, and
    with them the gradient g of the log posterior. The M-step is theta += C^-1 g, where C is the
    information of unquantized samples. As long as that pays, C gives way to the information that
    the samples really hold, which turns EM's slow approach into Newton's.

    Args:
        received: Levels, (..., n). Leading axes are antennas.
        model: ``model(x, theta)`` gives the noiseless signal in the shape of `received`.
        start: The first theta: real or complex, of any shape.
        quantizer: The ADC.
        noise_std: The RMS noise, or None to estimate it too.
        data: The known x, passed to the model as it is. With an alphabet it is (..., n), and NaN
            marks each unknown symbol; by default all are unknown.
        alphabet: The possible symbols, (count, ...). A sample may depend only on its own symbol.
        probabilities: Of the symbols, (count,) or (n, count); equal by default.
        jacobian: ``jacobian(x, theta)`` gives d model / d theta, with the axes of theta last. By
            default it is found by differences.
        prior: A Gaussian's variance, one for each parameter, or covariance; or a function of
            theta that gives the log density.
        prior_mean: The Gaussian's mean.
        max_iterations: The most steps to take.

    >>> rng, q, time = np.random.default_rng(0), Quantizer([0]), np.arange(2000)
    >>> signs = q(np.sin(0.3 * time) + rng.normal(size=2000))
    >>> e = estimate(signs, lambda t, w: np.sin(w * t), 0.3005, q, 1.0, data=time)
    >>> print(f"{e.theta:.3f} +- {e.std:.0e}")
    0.300 +- 4e-05
    """
    received = np.atleast_1d(checks.numeric_array("received", received))
    if not received.size:
        raise ValueError("received holds no samples")
    max_iterations = checks.integer("max_iterations", max_iterations, 1, 10**6)
    signal_model = Model(model, start, data, alphabet, probabilities, jacobian, received)
    objective = Objective(
        signal_model, received, quantizer, noise_std, as_prior(prior, prior_mean, signal_model)
    )
    peak = objective.expand(objective.start)
    singular_at_start = peak.is_singular()
    peak, iterations, converged = objective.maximize(peak, max_iterations)
    if singular_at_start and peak.is_singular():
        raise ValueError(
            "the information matrix is singular: some change of the unknowns leaves the samples "
            "as probable as they are. Drop a parameter, give a prior or the noise level, use more "
            "bits, or start where each parameter has an effect"
        )

    spread, count = variances(peak.observed), signal_model.start.size
    determined = np.isfinite(spread).all()
    covariance = np.linalg.inv(peak.observed) if determined else np.nan * peak.observed
    ambiguous = not determined or _has_plateau(objective, peak, covariance)
    if not ambiguous and not signal_model.is_linear(peak.vector[:count], np.sqrt(spread[:count])):
        ambiguous = _could_be_noise(objective, peak, count)
    noise = objective.rail_std(peak.vector) / signal_model.rail_std(1.0)
    return Estimate(
        theta=signal_model.to_theta(peak.vector[:count]),
        std=np.sqrt(signal_model.per_parameter(spread)),
        covariance=covariance[:count, :count],
        noise_std=float(noise_std or noise),
        noise_std_std=float(noise * np.sqrt(spread[count:].sum())),
        posterior=None if alphabet is None else peak.mixture.posterior.T,
        log_posterior=peak.log_posterior,
        iterations=iterations,
        converged=converged,
        ambiguous=ambiguous,
        poor_fit=_fits_poorly(peak.mixture, received.shape[-1]),
    )


def _has_plateau(objective: Objective, peak: Expansion, covariance: np.ndarray) -> bool:
    """Whether, along some parameter, the peak falls off by half of what its curvature promises."""
    moves = _PROBE * covariance / np.sqrt(np.diag(covariance))[:, None]
    return any(
        objective.log_posterior(peak.vector + move) > peak.log_posterior - _PROBE**2 / 4
        for move in (*moves, *-moves)
    )


def _could_be_noise(objective: Objective, peak: Expansion, count: int) -> bool:
    """A model that is not linear finds peaks in noise alone, and their curvature means nothing."""
    rise = peak.mixture.log_prob.sum() - objective.likelihood_without_signal(peak.vector)
    return bool(2 * rise < chi_square_threshold(_FALSE_ALARM, count))


def _fits_poorly(mixture: Mixture, length: int) -> bool:
    """Whether the noise that the fit implies has the wrong power, or has a line in its spectrum."""
    noise = mixture.noise().reshape(-1, length)
    excess_power = abs(mixture.score[-1].sum()) / noise.size
    lines = np.abs(np.fft.rfft(noise)).max(1) ** 2
    most = 2 * np.log(noise.size / _FALSE_ALARM) * (noise**2).sum(1)
    chance = normal_threshold(_POWER_FALSE_ALARM) * np.sqrt(2 / noise.size)
    return bool(excess_power > _EXCESS_POWER + chance or (lines > most).any())
