"""The noise level of each frame, from the root of the likelihood's slope in log(noise).

The channel is solved afresh at each trial level. With a posterior mean it is thereby integrated
out, so that its coefficients do not soak up noise as they do in joint maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np

from ...core.quantizer import Quantizer
from .posterior import Frames, Posterior, PosteriorSolver

_STRIDE = np.log(3.0)
_MOST_STRIDES = 6  # either way from the start: a factor of 729
_MOST_REFINEMENTS = 30
_TOLERANCE = 1e-4  # in log(noise)
_NUDGE = 0.05  # in log(noise), for the curvature
_STRICTNESS = 30  # a root search needs a smoother function than a single solve gives
# So many deviations below its peak, the likelihood must have this share of a Gaussian's slope.
_PROBE_DISTANCE, _PROBE_SLOPE = 3, 0.4


@dataclass(frozen=True)
class NoiseFit:
    """The posterior allows for the doubt about the noise; the rest has a value for each frame."""

    posterior: Posterior
    rail_noise: np.ndarray
    relative_std: np.ndarray
    resolved: np.ndarray


def check_noise_is_observable(quantizer: Quantizer) -> None:
    if not quantizer.thresholds.any():
        raise ValueError(
            "one bit with a zero threshold shows only channel / noise_std: give noise_std (1 gives "
            "the channel in units of the noise), or use two bits or an offset threshold"
        )


def fit_noise(solve: PosteriorSolver, frames: Frames, quantizer: Quantizer) -> NoiseFit:
    thresholds = quantizer.thresholds
    start = np.full(len(frames.levels), np.log((np.ptp(thresholds) or abs(thresholds[0])) / 4))
    if frames.gains is not None:
        start -= np.log(frames.gains.mean(axis=(1, 2)))
    finest = np.diff(thresholds).min() / np.ptp(thresholds) if thresholds.size > 1 else 1.0
    log_noise, resolved = _find_root(solve, frames, start, -int(np.log(finest) / _STRIDE))

    posterior, below, above = (
        solve(frames, np.exp(log_noise + nudge)[:, None], _STRICTNESS)
        for nudge in (0, -_NUDGE, _NUDGE)
    )
    information = (_score(below) - _score(above)) / (2 * _NUDGE)
    resolved &= information > 1  # or else not even a factor of e is certain
    log_variance = 1 / np.maximum(information, 1)
    log_std = np.sqrt(log_variance)
    resolved &= np.abs(_score(posterior)) * log_std < 0.5  # a jump, not a root
    # Once the noise is too weak to reach a threshold, less of it changes nothing.
    weaker = solve(frames, np.exp(log_noise - _PROBE_DISTANCE * log_std)[:, None], _STRICTNESS)
    resolved &= _score(weaker) * log_std > _PROBE_SLOPE * _PROBE_DISTANCE
    sensitivity = (above.mean - below.mean) / (2 * _NUDGE)
    variance = posterior.variance + sensitivity**2 * log_variance[:, None, None]
    widened = Posterior(posterior.mean, variance, posterior.reports)
    return NoiseFit(widened, np.exp(log_noise), log_std, resolved)


def _score(posterior: Posterior) -> np.ndarray:
    return posterior.reports["noise_score"].sum(axis=1)


def _find_root(
    solve: PosteriorSolver, frames: Frames, start: np.ndarray, extra_strides: int
) -> tuple[np.ndarray, np.ndarray]:
    """Stride uphill until the slope turns, then close in by the Illinois method."""
    observations = np.prod(frames.levels.shape[1:])

    def slope(which: np.ndarray, log_noise: np.ndarray) -> np.ndarray:
        # Far below the root the score grows like 1 / noise^2; its logarithm is nearly straight.
        mean_score = (
            _score(solve(frames[which], np.exp(log_noise)[:, None], _STRICTNESS)) / observations
        )
        return np.sign(mean_score) * np.log1p(np.abs(mean_score))

    new = start.copy()
    new_slope = slope(np.arange(len(new)), new)
    old, old_slope = new.copy(), new_slope.copy()
    for _ in range(_MOST_STRIDES + extra_strides):
        (open_,) = np.nonzero(old_slope * new_slope > 0)
        if not open_.size:
            break
        old[open_], old_slope[open_] = new[open_], new_slope[open_]
        new[open_] += _STRIDE * np.sign(new_slope[open_])
        new_slope[open_] = slope(open_, new[open_])

    bracketed = old_slope * new_slope < 0
    for _ in range(_MOST_REFINEMENTS):
        step = new_slope * (old - new) / np.where(bracketed, new_slope - old_slope, 1)
        (open_,) = np.nonzero(bracketed & (np.abs(step) > _TOLERANCE))
        if not open_.size:
            break
        trial = (new + step)[open_]
        trial_slope = slope(open_, trial)
        crossed = trial_slope * new_slope[open_] < 0
        old[open_] = np.where(crossed, new[open_], old[open_])
        old_slope[open_] = np.where(crossed, new_slope[open_], old_slope[open_] / 2)
        new[open_], new_slope[open_] = trial, trial_slope
    return new, bracketed
