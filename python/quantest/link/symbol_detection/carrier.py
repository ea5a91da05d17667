"""Following the carrier's phase through a frame, by the soft symbols.

The phase is taken to be a line, for the frequency offset, plus a random walk, for the oscillators'
phase noise. A Kalman filter runs ahead through the payload, and a Wiener filter then smooths it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...core.cells import ObservedCells
from .detector import SymbolDetector
from .link_model import LinkModel, residuals

_WALK_VARIANCE = 1e-4  # rad^2 a sample: the phase noise that the Kalman filter allows for
_WALK_VARIANCES = np.r_[0, np.logspace(-8, -2.5, 12)]  # those among which the smoother chooses
_SHORTEST_SEGMENT, _SEGMENT_LIMITS, _SEGMENTS_WANTED = 16, (64, 256), 64
_LEAST_INFORMATION = 1e-9


class PhaseReadings(NamedTuple):
    """(frame, time). At `phase`, each vector's log-likelihood has the slope `score`.

    `curvature` is minus its second derivative, were the symbols known.
    """

    phase: np.ndarray
    score: np.ndarray
    curvature: np.ndarray

    @classmethod
    def take(
        cls, observed: ObservedCells, link: LinkModel, mean: np.ndarray, variance: np.ndarray
    ) -> "PhaseReadings":
        assert link.phase is not None
        signal, spread = link.predict(mean, variance)
        std = np.sqrt(spread)
        shift, posterior_variance = residuals(observed, signal, std)
        slope = link.response(1j * mean) / std
        sums = (shift * slope).sum(1), ((1 - posterior_variance) * slope**2).sum(1)
        return cls(link.phase, *map(np.nan_to_num, sums))  # silence says nothing of the phase

    @classmethod
    def join(cls, parts: list["PhaseReadings"]) -> "PhaseReadings":
        return cls(*(np.concatenate(column, axis=1) for column in zip(*parts, strict=True)))

    @property
    def score_variance(self) -> np.ndarray:
        """From differences, which a phase error leaves alone."""
        return (np.diff(self.score) ** 2).sum(1) / (2 * max(self.score.shape[1] - 1, 1))

    @property
    def information(self) -> np.ndarray:
        """Of one vector. Uncertain symbols lower it from the curvature to the variance."""
        most = self.curvature.mean(1) + _LEAST_INFORMATION
        return self.score_variance.clip(most / 4, most)


def frequency_step(pilots: PhaseReadings) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step to the slope of the pilots' phase, in radians a sample, and its deviation."""
    time = np.arange(pilots.score.shape[1]) - (pilots.score.shape[1] - 1) / 2
    information = (pilots.curvature * time**2).sum(1) + _LEAST_INFORMATION
    return (pilots.score * time).sum(1) / information, information**-0.5


def follow(
    detector: SymbolDetector,
    payload: ObservedCells,
    link: LinkModel,
    pilots: PhaseReadings,
    frequency: np.ndarray,
    frequency_std: np.ndarray,
) -> tuple[PhaseReadings, np.ndarray]:
    """Detect one segment after another, each at the phase that those before it predict.

    The phase is zero in the middle of the pilots, and `frequency` is in radians a sample.
    Also returns the largest deviation of a predicted phase in each frame.
    """
    num_pilots = pilots.phase.shape[1]
    state = np.stack([np.zeros_like(frequency), frequency], axis=1)
    covariance = np.zeros((len(state), 2, 2))
    line_variance = 12 / (pilots.information * num_pilots**3)
    covariance[:, 1, 1] = np.maximum(frequency_std**2, line_variance).clip(max=1)
    gain = link.matrix[..., ::2] ** 2 + link.matrix[..., 1::2] ** 2
    parts, worst, now = [], np.zeros(len(state)), -(num_pilots + 1) / 2
    for segment in _segments(num_pilots, payload.length):
        times = np.arange(segment.start, segment.stop)
        elapsed, now = times.mean() - now, times.mean()
        step = np.array([[1, elapsed], [0, 1]])
        state, covariance = state @ step.T, step @ covariance @ step.T
        covariance[:, 0, 0] += _WALK_VARIANCE * elapsed
        phase_variance = covariance[:, 0, 0]
        worst = np.maximum(worst, phase_variance)

        # A phase error of variance v moves each rail by about v times its power.
        widened = link.channel_variance + np.minimum(phase_variance, 1)[:, None, None] * gain / 2
        phase = state[:, :1] + state[:, 1:] * (times - now)
        here, observed = replace(link, phase=phase, channel_variance=widened), payload.at(segment)
        parts.append(PhaseReadings.take(observed, here, *detector.soft_symbols(observed, here)))

        information = parts[-1].information * times.size
        weight = covariance[:, 0] / (1 + phase_variance * information)[:, None]
        state = state + weight * parts[-1].score.sum(1, keepdims=True)
        covariance = covariance - (weight * information[:, None])[..., None] * covariance[:, :1]
    return PhaseReadings.join(parts), np.sqrt(worst)


def smooth(pilots: PhaseReadings, payload: PhaseReadings) -> np.ndarray:
    """The phase through the whole frame, (frame, time).

    The cosine transform makes a random walk's coefficients independent, with the variances
    ``q / (2 sin(pi k / 2 n))^2``. Each frame gets the step variance q that explains them best.
    """
    information = payload.information[:, None]
    pilot_step = pilots.score / np.maximum(pilots.curvature.mean(1, keepdims=True), information)
    measured = np.c_[pilots.phase + pilot_step, payload.phase + payload.score / information]
    noise = np.maximum(payload.score_variance[:, None], information) / information**2

    length = measured.shape[1]
    time = np.arange(length) - (length - 1) / 2
    slope = (measured * time).sum(1, keepdims=True) / (time @ time)
    line = measured.mean(1, keepdims=True) + slope * time
    coefficients = fft.dct(measured - line, norm="ortho")
    shape = np.r_[0, (2 * np.sin(np.pi * np.arange(1, length) / (2 * length))) ** -2]
    costs = [
        (np.log(noise + walk * shape) + coefficients**2 / (noise + walk * shape)).sum(1)
        for walk in _WALK_VARIANCES
    ]
    signal = _WALK_VARIANCES[np.argmin(costs, axis=0), None] * shape
    return line + fft.idct(coefficients * signal / (signal + noise), norm="ortho")


def _segments(num_pilots: int, length: int) -> list[slice]:
    """They grow as the frequency becomes known. Phase noise limits them."""
    longest, edges = int(np.clip(length // _SEGMENTS_WANTED, *_SEGMENT_LIMITS)), [0]
    while edges[-1] < length:
        size = min(max((num_pilots + edges[-1]) // 2, _SHORTEST_SEGMENT), longest)
        edges.append(min(edges[-1] + size, length))
    return list(map(slice, edges, edges[1:]))
