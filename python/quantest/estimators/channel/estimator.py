"""MIMO channel estimation from quantized pilots."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.models import real_form
from ...core.models.pilots import as_pilots
from ...core.quantizer import Quantizer, check_quantizer, find_cells
from ...core.rails import as_samples, rails
from .linear import Bussgang, LeastSquares
from .noise import check_noise_is_observable, fit_noise
from .posterior import Frames, Posterior, PosteriorSolver
from .result import ChannelEstimate

METHODS = ("mmse", "map", "em", "bussgang", "ls")
_BASELINES: dict[str, type[Bussgang | LeastSquares]] = {"bussgang": Bussgang, "ls": LeastSquares}
# The samples fit poorly if their noise looks this much more powerful than was stated.
_EXCESS_POWER = 0.5
_FALSE_ALARM_EXPONENT = 16


def estimate_channel(
    received: ArrayLike,
    pilots: ArrayLike,
    quantizer: Quantizer,
    noise_std: ArrayLike | None,
    prior: ArrayLike | None = 1.0,
    method: str = "mmse",
    *,
    max_iterations: int | None = None,
) -> ChannelEstimate:
    """Estimate H from ``received = quantizer(H @ pilots + noise)``.

    Args:
        received: Levels, (..., rx, n), real or complex. Leading axes are a batch.
        pilots: (tx, n). For a multipath channel, pass `delay_pilots`.
        quantizer: The ADC.
        noise_std: The RMS of a whole noise sample: one value, or values that broadcast to
            (..., rx). None estimates one level for each frame.
        prior: H is zero-mean Gaussian with this variance E|h|^2, these variances for each
            transmitter, this (tx, tx) covariance E[h_i conj(h_j)] within a row, or this
            covariance of vec(H), which stacks the columns. None gives maximum likelihood.
        method: ``"mmse"`` is the posterior mean, by expectation propagation. ``"map"`` is the
            posterior's peak by Newton's method, and ``"em"`` the same peak by the paper's
            iteration. ``"bussgang"`` and ``"ls"`` are linear baselines; their `std` includes
            their distance from the posterior mean, and so their bias.
        max_iterations: Stop early, with ``converged`` false.

    >>> from gnuradio import quantest as qt
    >>> pilots, adc = qt.make_pilots("bpsk", 2, 4000), qt.Quantizer.uniform(1, 2)
    >>> noise = np.random.default_rng(0).standard_normal((1, 4000))
    >>> estimate = qt.estimate_channel(adc([[0.8, -0.3]] @ pilots + noise), pilots, adc, 1.0)
    >>> estimate.channel.round(1).tolist(), estimate.std.round(2).tolist()
    ([[0.8, -0.3]], [[0.02, 0.02]])
    """
    samples, pilots = np.atleast_2d(as_samples("received", received)), as_pilots(pilots)
    *batch, num_rx, length = samples.shape
    if length != pilots.shape[1] or not num_rx:
        raise ValueError(
            f"received of shape {samples.shape} does not match pilots of shape {pilots.shape}: "
            "they must be (..., rx, n) and (tx, n), with time on the last axis"
        )
    model = ChannelModel(
        pilots, quantizer, prior, method, num_rx, np.iscomplexobj(samples), max_iterations
    )
    noise = model.check_noise(noise_std, (*batch, num_rx))
    flat_noise = (
        None if noise is None else np.broadcast_to(noise, (*batch, num_rx)).reshape(-1, num_rx)
    )
    outcome = model.estimate(samples.reshape(-1, num_rx, length), flat_noise)
    if outcome.foreign.any():
        find_cells(quantizer, samples)  # raises, naming the value

    def unflatten(values: np.ndarray) -> Any:
        values = values.reshape((*batch, *values.shape[1:]))
        return values if values.ndim else values.item()

    result = {f.name: unflatten(getattr(outcome.estimate, f.name)) for f in fields(ChannelEstimate)}
    if noise is not None and noise.ndim:
        result["noise_std"] = noise
    return ChannelEstimate(**result)


@dataclass(frozen=True)
class Outcome:
    """A flat batch of estimates. A `foreign` frame holds a value that is no level, and is NaN."""

    estimate: ChannelEstimate
    foreign: np.ndarray
    stuck: np.ndarray  # (frame, antenna)


class ChannelModel:
    """What stays the same from frame to frame, checked and prepared once."""

    def __init__(
        self,
        pilots: np.ndarray,
        quantizer: Quantizer,
        prior: ArrayLike | None,
        method: str,
        num_rx: int,
        is_complex: bool,
        max_iterations: int | None = None,
        threads: int = 1,
    ) -> None:
        self._quantizer = check_quantizer(quantizer)
        if method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if max_iterations is not None:
            max_iterations = checks.integer("max_iterations", max_iterations, 1, 10**9)
        if not is_complex and pilots.imag.any():
            raise ValueError("complex pilots need complex samples: pass I + jQ, or real pilots")
        if not pilots.any():
            raise ValueError("the pilots are all zero, so the samples say nothing of the channel")
        if prior is None and not real_form.has_full_rank(pilots):
            raise ValueError(
                f"the {len(pilots)} pilot rows are linearly dependent (rank-deficient), so they "
                "cannot tell the coefficients apart: give a prior, or longer, independent pilots"
            )
        self._is_complex = is_complex
        self._per_rail = np.sqrt(0.5) if is_complex else 1.0
        covariance = (
            None
            if prior is None
            else real_form.prior_covariance(prior, num_rx, len(pilots), is_complex)
        )
        regressors = real_form.regressors(pilots if is_complex else pilots.real, is_complex)
        baseline = _BASELINES.get(method)
        self._baseline = baseline(regressors, quantizer, covariance) if baseline else None
        self._solve = PosteriorSolver(
            regressors,
            quantizer,
            covariance,
            "mmse" if baseline else method,
            max_iterations,
            threads,
        )

    def check_noise(
        self, noise_std: ArrayLike | None, antennas: tuple[int, ...]
    ) -> np.ndarray | None:
        if noise_std is None:
            check_noise_is_observable(self._quantizer)
            return None
        noise = checks.real_array("noise_std", noise_std)
        if (noise <= 0).any():
            raise ValueError("noise_std must be above zero, or None to estimate it")
        try:
            np.broadcast_to(noise, antennas)
        except ValueError:
            raise ValueError(
                f"noise_std must be one value, or one for each antenna: its shape {noise.shape} "
                f"does not broadcast to {antennas}"
            ) from None
        return noise

    def estimate(
        self, samples: np.ndarray, noise_std: np.ndarray | None, gains: np.ndarray | None = None
    ) -> Outcome:
        """`samples`, contiguous in time, and an AGC's `gains` are (frame, antenna, time)."""
        if gains is not None and self._is_complex:
            gains = np.repeat(gains, 2, axis=-1)
        frames = Frames(rails(samples), gains)
        if noise_std is None:
            fit = fit_noise(self._solve, frames, self._quantizer)
            posterior, relative_std, resolved = fit.posterior, fit.relative_std, fit.resolved
            noise_std = fit.rail_noise[:, None] / self._per_rail
        else:
            posterior = self._solve(frames, noise_std * self._per_rail)
            relative_std, resolved = np.zeros(len(samples)), np.ones(len(samples), bool)
        noise = np.broadcast_to(noise_std, samples.shape[:2])

        reports = posterior.reports
        foreign = reports["foreign"].any(axis=1)
        mean, variance = self._apply_baseline(posterior, frames, noise, foreign)
        mean[foreign] = variance[foreign] = np.nan
        if self._is_complex:
            mean, variance = mean.view(np.complex128), variance[..., ::2] + variance[..., 1::2]
        stuck = reports["stuck"]
        rarity = _FALSE_ALARM_EXPONENT / np.maximum(reports["terms"], 1)
        chance = 2 * np.sqrt(rarity) + 2 * rarity  # the Laurent-Massart bound on a chi-square
        typical_noise = noise.max(axis=1)
        estimate = ChannelEstimate(
            channel=mean,
            std=np.sqrt(variance),
            noise_std=typical_noise,
            noise_std_std=typical_noise * relative_std,
            iterations=reports["iterations"].max(axis=1),
            converged=reports["converged"].all(axis=1),
            saturated=reports["saturated"].any(axis=1) | ~resolved,
            poor_fit=(
                stuck | reports["misfit"] | (reports["excess_power"] > _EXCESS_POWER + chance)
            ).any(axis=1),
        )
        return Outcome(estimate, foreign, stuck)

    def _apply_baseline(
        self, posterior: Posterior, frames: Frames, noise: np.ndarray, foreign: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._baseline is None:
            return posterior.mean, posterior.variance
        mean = posterior.mean.copy()
        for frame in np.flatnonzero(~foreign):
            gains = 1.0 if frames.gains is None else frames.gains[frame]
            mean[frame] = self._baseline(frames.levels[frame], gains, noise[frame] * self._per_rail)
        return mean, posterior.variance + (mean - posterior.mean) ** 2
