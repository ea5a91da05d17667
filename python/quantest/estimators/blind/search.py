"""The likelihood of histograms over SNR and overall level, and the search for its maximum.

At low SNR the likelihood is a long ridge of constant power, on which plain EM crawls and the
curvature at the peak says little. So the level is first fitted at each rung of a ladder of SNRs.
That finds the highest peak and shows every SNR that the samples allow.
"""

from typing import NamedTuple

import numpy as np

from ...core.information import batches
from ...core.models.constellation import Constellation

DB = np.log(10) / 10  # SNRs here are natural logarithms
LADDER = DB * np.array([-40, *range(-24, 20, 2), *range(20, 61, 4)])
_MAX_STEPS = 100
_MAX_SNR_STEP, _MAX_LEVEL_STEP = 0.5, 1.0
_PRUNING_MARGIN = (
    30.0  # a rung that will stay so far below the best log-likelihood needs no more work
)


class Points(NamedTuple):
    """Candidate solutions, (histogram, rung) each."""

    snr: np.ndarray
    level: np.ndarray  # the log of the total RMS; of the noise alone where that is known
    sign: np.ndarray  # of the gain
    log_likelihood: np.ndarray
    level_std: np.ndarray  # at this SNR
    settled: np.ndarray

    def best(self) -> "Points":
        rung = self.log_likelihood.argmax(1)[:, None]
        return Points(*(np.take_along_axis(field, rung, 1) for field in self))


class Search:
    """For histograms, (histogram, cell), that each hold a sample."""

    def __init__(
        self,
        counts: np.ndarray,
        edges: np.ndarray,
        constellation: Constellation,
        noise_std: float | None,
    ) -> None:
        occupied = counts.any(0)
        self._counts = counts[:, occupied]
        self._lower, self._upper = edges[:-1][occupied], edges[1:][occupied]
        self._constellation, self._noise_std = constellation, noise_std
        self._level_is_free = float(noise_std is None)

    def gain_and_noise(
        self, snr: np.ndarray, level: np.ndarray, sign: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        noise = np.exp(level - self._level_is_free * np.logaddexp(0, snr) / 2)
        return sign * noise * np.exp(snr / 2) / self._constellation.rms, noise

    def ladder(self) -> Points:
        """The best level at each rung, in order of rising gain."""
        snr, sign = LADDER, np.ones_like(LADDER)
        if not self._constellation.symmetric:
            snr, sign = np.append(snr[::-1], snr), np.append(-sign, sign)
        level = np.log(self._noise_std or self._rough_rms()) + np.zeros((len(self._counts), 1))
        snr, level, sign = np.broadcast_arrays(snr, level, sign)
        return self._maximize(snr, level, sign, snr_is_free=False)

    def peak(self, ladder: Points) -> Points:
        return self._maximize(*ladder.best()[:3], snr_is_free=True)

    def _rough_rms(self) -> np.ndarray:
        lower = np.where(np.isinf(self._lower), self._upper, self._lower)
        upper = np.where(np.isinf(self._upper), self._lower, self._upper)
        power = self._counts @ (lower**2 + lower * upper + upper**2) / 3 / self._counts.sum(1)
        return np.sqrt(np.where(power > 0, power, 1.0))[:, None]

    def _maximize(
        self, snr: np.ndarray, level: np.ndarray, sign: np.ndarray, snr_is_free: bool
    ) -> Points:
        """Newton steps on all points at once; a step that goes downhill is tried again, shorter."""
        tolerance = 1e-11 if snr_is_free else 1e-2
        position = np.stack([snr, level], -1)
        step, predicted_rise = np.zeros(position.shape), np.zeros(snr.shape)
        level_variance = np.zeros(snr.shape)
        log_likelihood, active = np.full(snr.shape, -np.inf), np.ones(snr.shape, bool)
        for _ in range(_MAX_STEPS):
            at = np.nonzero(active)
            trial = position[at] + step[at]
            parts = [
                self._evaluate(self._counts[at[0][part]], trial[part], sign[at][part])
                for part in batches(len(trial), self._lower.size * self._constellation.points.size)
            ]
            reached, gradient, curvature = map(np.concatenate, zip(*parts, strict=True))
            inverse_curvature = self._level_is_free / (np.abs(curvature[:, 1, 1]) + 1e-12)
            next_step, rise = _newton(
                trial[:, 0], gradient, curvature, inverse_curvature, snr_is_free
            )
            up = reached >= log_likelihood[at]
            position[at] = np.where(up[:, None], trial, position[at])
            log_likelihood[at] = np.where(up, reached, log_likelihood[at])
            level_variance[at] = np.where(up, inverse_curvature, level_variance[at])
            step[at] = np.where(up[:, None], next_step, step[at] / 4)
            predicted_rise[at] = np.where(up, rise, predicted_rise[at] / 4)
            active = predicted_rise > tolerance
            active &= (
                log_likelihood + 4 * predicted_rise
                > log_likelihood.max(1, keepdims=True) - _PRUNING_MARGIN
            )
            if not active.any():
                break
        return Points(
            position[..., 0],
            position[..., 1],
            sign,
            log_likelihood,
            np.sqrt(level_variance),
            ~active,
        )

    def _evaluate(
        self, counts: np.ndarray, position: np.ndarray, sign: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log-likelihood, its gradient and minus its Hessian, in (SNR, level)."""
        snr, level = position.T
        gain, noise = self.gain_and_noise(snr, level, sign)
        mixture = self._constellation.mixture(self._lower, self._upper, gain, noise)
        gradient = (mixture.score * counts).sum(-1).T

        # The chain rule, from (gain over noise, log noise): first and second derivatives.
        share = self._level_is_free / (1 + np.exp(-snr))
        ratio, one = gain / noise, np.ones_like(snr)
        log_gain, log_noise = np.stack([(1 - share) / 2, one], 1), np.stack([-share / 2, one], 1)
        chain = np.stack([ratio[:, None] * log_gain, log_noise], 1)
        curvature = chain.transpose(0, 2, 1) @ mixture.observed_information(counts) @ chain
        gain_score = ratio * gradient[:, 0]
        curvature -= gain_score[:, None, None] * log_gain[:, :, None] * log_gain[:, None]
        curvature[:, 0, 0] += share * (1 - share) / 2 * (gain_score + gradient[:, 1])
        return (mixture.log_prob * counts).sum(-1), (gradient[..., None] * chain).sum(1), curvature


def _newton(
    snr: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    inverse_curvature: np.ndarray,
    snr_is_free: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """An uphill step of bounded length, and twice the rise that it promises.

    `inverse_curvature` is one over the curvature in the level, or zero if the level is fixed.
    """
    coupling, along = curvature[:, 0, 1], np.zeros_like(snr)
    if snr_is_free:
        along = gradient[:, 0] - coupling * inverse_curvature * gradient[:, 1]
        along /= np.abs(curvature[:, 0, 0] - coupling**2 * inverse_curvature) + 1e-12
        along = np.clip(along, -_MAX_SNR_STEP, _MAX_SNR_STEP)
        along = np.clip(along, LADDER[0] - snr, LADDER[-1] - snr)
    step = np.stack([along, inverse_curvature * (gradient[:, 1] - coupling * along)], 1)
    excess = np.maximum(1, np.abs(step[:, 1:]) / _MAX_LEVEL_STEP)
    return step / excess, (step * gradient).sum(1)
