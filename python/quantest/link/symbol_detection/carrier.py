"""Following the carriers' phases through a frame, by the soft symbols.

A phase is taken to be a line, for the frequency offset, plus a random walk, for the oscillators'
phase noise. A Kalman filter runs ahead through the payload, and a Wiener filter then smooths it.
The transmitters share one carrier, or each has its own. Their symbols are independent, so the
carriers' scores are uncorrelated, and each is followed by itself.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...core.cells import ObservedCells
from ...core.statistics import chi_square_threshold
from .link_model import LinkModel, Residual

WALK_VARIANCE = 1e-4  # rad^2 a sample: the phase noise that the Kalman filter allows for
_WALK_VARIANCES = np.r_[0, np.logspace(-8, -2.5, 12)]  # those among which the smoother chooses
_SHORTEST_SEGMENT, _SEGMENT_LIMITS, _SEGMENTS_WANTED = 16, (64, 256), 64
_BANDS = 100
_LEAST_INFORMATION = 1e-9
_APART_FALSE_ALARM = 1e-3  # for a frame; it then has more phases to estimate than it needs

SoftSymbols = Callable[[ObservedCells, LinkModel], tuple[np.ndarray, np.ndarray]]


class PhaseReadings(NamedTuple):
    """(frame, carrier, time). At `phase`, each vector's log-likelihood has the slope `score`.

    `curvature` is minus its second derivative, were the symbols known, and `missing` is what their
    uncertainty takes from that (Louis, 1982). `stream_scores` is (frame, stream, time), and holds
    each stream's part of the scores.
    """

    phase: np.ndarray
    score: np.ndarray
    curvature: np.ndarray
    missing: np.ndarray
    stream_scores: np.ndarray

    @classmethod
    def take(
        cls, observed: ObservedCells, link: LinkModel, mean: np.ndarray, variance: np.ndarray
    ) -> "PhaseReadings":
        assert link.phase is not None
        frames, carriers, length = link.phase.shape
        turned = link.turn(mean)
        shift, information, std = Residual.of(observed, link, turned, variance)
        matched, weight = link.matrix.swapaxes(1, 2) @ (shift / std), information / std**2
        i, q = -turned.imag, turned.real  # the derivative of the symbols
        scores = matched[:, ::2] * i + matched[:, 1::2] * q
        from_i, from_q = (link.matrix[..., k::2].swapaxes(1, 2) for k in (0, 1))
        on_i, on_q, cross = (part @ weight for part in (from_i**2, from_q**2, from_i * from_q))
        curvatures = on_i * i**2 + on_q * q**2 + 2 * cross * i * q
        parts = scores, curvatures, curvatures * (on_i + on_q) * variance / 4
        sums = [part.reshape(frames, carriers, -1, length).sum(2) for part in parts]
        # Silence says nothing of the phase.
        return cls(link.phase, *(np.where(np.isfinite(x), x, 0) for x in (*sums, scores)))

    @classmethod
    def of_known(
        cls, observed: ObservedCells, link: LinkModel, sent: np.ndarray
    ) -> "PhaseReadings":
        """All frames hold the same symbols, (stream, time)."""
        symbols = np.broadcast_to(sent, (len(link.matrix), *sent.shape))
        return cls.take(observed, link, symbols, np.zeros(symbols.shape))

    @classmethod
    def in_sequence(cls, parts: list["PhaseReadings"]) -> "PhaseReadings":
        return cls(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))

    def of_frames(self, rows: np.ndarray) -> "PhaseReadings":
        return PhaseReadings(*(values[rows] for values in self))

    def joined(self) -> "PhaseReadings":
        """As the readings of one carrier that all share."""
        weight = self.information[..., None]
        phase = self.phase * (weight / weight.sum(1, keepdims=True))
        sums = [
            part.sum(1, keepdims=True) for part in (phase, self.score, self.curvature, self.missing)
        ]
        return PhaseReadings._make([*sums, self.stream_scores])

    def carriers_differ(self) -> np.ndarray:
        """`phases_differ`, for the scores that a shared phase would give, to first order."""
        information = self.information
        weighted = information[..., None] * self.phase
        shared = weighted.sum(1, keepdims=True) / information.sum(1)[:, None, None]
        scores = self.score + weighted - information[..., None] * shared
        return phases_differ(scores, scores.shape[1], information)

    @property
    def score_variance(self) -> np.ndarray:
        """From differences, which a phase error leaves alone."""
        steps = self.score[..., 1:] - self.score[..., :-1]
        return (steps * steps).sum(-1) / (2 * max(self.score.shape[-1] - 1, 1))

    @property
    def information(self) -> np.ndarray:
        """Of one vector: the rate at which its score falls as the phase rises.

        There are two estimates. The larger counts, since too small a one makes the loop unstable.
        """
        length = self.score.shape[-1]
        most = self.curvature.sum(-1) / length + _LEAST_INFORMATION
        larger = np.maximum(self.score_variance, most - self.missing.sum(-1) / length)
        return np.minimum(np.maximum(larger, most / 4), most)


def frequency_step(pilots: PhaseReadings) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step to the slope of the pilots' phase, in radians a sample, and its deviation."""
    time = _centred(pilots.score.shape[-1])
    information = (pilots.curvature * time**2).sum(-1) + _LEAST_INFORMATION
    return (pilots.score * time).sum(-1) / information, information**-0.5


def first_variance(pilots: PhaseReadings) -> np.ndarray:
    """About the worst of a predicted phase: that at the end of the payload's first segment.

    Pilots beyond a segment's length do not count, since the phase noise outdates them.
    """
    length = min(pilots.score.shape[-1], _SEGMENT_LIMITS[0])
    return 12 / (length * (pilots.curvature.mean(-1) + _LEAST_INFORMATION))


def phases_differ(
    stream_scores: np.ndarray, num_tx: int, curvature: np.ndarray | None = None
) -> np.ndarray:
    """The frames whose transmitters do not share a carrier, by Neyman's smooth test.

    That is the score test on the first cosine terms of each phase, with what all have in common
    projected out. One term finds a slow drift. A fast one, or phase noise, needs more, so their
    number doubles from test to test. The covariance comes from the scores' own differences, which
    neither a wrong noise level nor a phase error inflates. Unless they are a likelihood's scores,
    give the `curvature` of each transmitter's phase, (frame, tx).
    """
    frames, _, length = stream_scores.shape
    orders = 1 << np.arange((length // _SHORTEST_SEGMENT).bit_length())
    if num_tx == 1 or not orders.size:
        return np.zeros(frames, bool)
    scores = stream_scores.reshape(frames, num_tx, -1, length).sum(2)
    steps, terms = np.diff(scores), fft.dct(scores, norm="ortho")[..., 1 : orders[-1] + 1]
    covariance = steps @ steps.swapaxes(1, 2) / (2 * (length - 1))
    covariance += 1e-9 * (1 + covariance.trace(0, 1, 2))[:, None, None] * np.eye(num_tx)
    whitened = np.linalg.solve(covariance, terms)
    shared = (covariance.sum(-1) if curvature is None else curvature + _LEAST_INFORMATION)[
        ..., None
    ]
    each = (terms * whitened).sum(1)
    common = (shared * whitened).sum(1) ** 2 / (shared * np.linalg.solve(covariance, shared)).sum(1)
    threshold = chi_square_threshold(_APART_FALSE_ALARM / orders.size, orders * (num_tx - 1.0))
    # The inverse of a covariance from m samples is too large by m / (m - tx - 1). Neighbouring
    # differences correlate, so three count as two.
    shrinkage = max(1 - 1.5 * (num_tx + 1) / length, 0)
    return (shrinkage * (each - common).cumsum(1)[:, orders - 1] > threshold).any(1)


def follow(
    soft_symbols: SoftSymbols,
    payload: ObservedCells,
    link: LinkModel,
    pilots: PhaseReadings,
    frequency: np.ndarray,
    frequency_std: np.ndarray,
) -> tuple[PhaseReadings, np.ndarray]:
    """Detect one segment after another, each at the phases that those before it predict.

    A phase is zero in the middle of the pilots. `frequency` is (frame, carrier), in radians a
    sample. Also returns the largest variance of each carrier's predicted phase.
    """
    _, carriers, num_pilots = pilots.phase.shape
    state = np.stack([np.zeros_like(frequency), frequency], axis=-1)
    covariance = np.zeros((*state.shape, 2))
    line_variance = 12 / (pilots.information * num_pilots**3)
    covariance[..., 1, 1] = np.maximum(frequency_std**2, line_variance).clip(max=1)
    parts, worst, now, gains = [], np.zeros(frequency.shape), -(num_pilots + 1) / 2, link.gains
    for segment in _segments(num_pilots, payload.length):
        times = np.arange(segment.start, segment.stop)
        elapsed, now = times.mean() - now, times.mean()
        step = np.array([[1, elapsed], [0, 1]])
        state, covariance = state @ step.T, step @ covariance @ step.T
        covariance[..., 0, 0] += WALK_VARIANCE * elapsed
        phase_variance = covariance[..., 0, 0]
        worst = np.maximum(worst, phase_variance)

        # A phase error of variance v moves each rail by about v times its power.
        error = np.minimum(phase_variance, 1).repeat(gains.shape[-1] // carriers, axis=1)
        widened = link.channel_variance + error[:, None] * gains
        phase = state[..., :1] + state[..., 1:] * (times - now)
        here, observed = replace(link, phase=phase, channel_variance=widened), payload.at(segment)
        parts.append(PhaseReadings.take(observed, here, *soft_symbols(observed, here)))

        information = parts[-1].information * times.size
        weight = covariance[..., 0, :] / (1 + phase_variance * information)[..., None]
        state = state + weight * parts[-1].score.sum(-1, keepdims=True)
        covariance -= (weight * information[..., None])[..., None] * covariance[..., :1, :]
    readings = PhaseReadings.in_sequence(parts)
    used = readings.information  # the variance is stated for the lower of its two estimates
    return readings, worst * used / readings.score_variance.clip(used / 2, used)


def smooth(pilots: PhaseReadings, payload: PhaseReadings) -> tuple[np.ndarray, np.ndarray]:
    """The phases through the whole frame, (frame, carrier, time), and what `follow` overlooked.

    The cosine transform makes a random walk's coefficients independent, with the variances
    ``q / (2 sin(pi k / 2 n))^2``. Each phase gets the step variance q that explains them best.
    Where q exceeds the Kalman filter's, as after a slip, the excess over a segment is a further
    variance of the predicted phase.
    """
    information = payload.information[..., None]
    pilot_step = pilots.score / np.maximum(pilots.curvature.mean(-1, keepdims=True), information)
    measured = np.concatenate(
        [pilots.phase + pilot_step, payload.phase + payload.score / information], axis=-1
    )
    noise = np.maximum(payload.score_variance[..., None], information) / information**2

    length = measured.shape[-1]
    line = measured.mean(-1, keepdims=True) + slope(measured)[..., None] * _centred(length)
    coefficients = fft.dct(measured - line, norm="ortho")
    shape, edges, counts, band_shape = _walk_spectrum(length)
    spectra = 1 + _WALK_VARIANCES[:, None, None, None] / noise * band_shape
    powers = np.add.reduceat(coefficients**2, edges, -1) / noise
    walk = _WALK_VARIANCES[(counts * np.log(spectra) + powers / spectra).sum(-1).argmin(0)]
    signal = walk[..., None] * shape
    phase = line + fft.idct(coefficients * signal / (signal + noise), norm="ortho")
    return phase, (walk - WALK_VARIANCE).clip(0) * _longest_segment(payload.score.shape[-1])


def slope(phase: np.ndarray) -> np.ndarray:
    """Of the least-squares line through each phase, in radians a sample."""
    time = _centred(phase.shape[-1])
    return (phase * time).sum(-1) / max(time @ time, 0.5)


@lru_cache(maxsize=8)
def _walk_spectrum(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For unit steps. Then the starts, sizes and means of bands in which it is nearly flat."""
    shape = np.r_[0, (2 * np.sin(np.pi * np.arange(1, length) / (2 * length))) ** -2]
    edges = np.unique(np.geomspace(0.9, length, _BANDS, endpoint=False).astype(int))
    counts = np.diff(edges, append=length)
    return shape, edges, counts, np.add.reduceat(shape, edges) / counts


def _centred(length: int) -> np.ndarray:
    return np.arange(length) - (length - 1) / 2


def _longest_segment(length: int) -> int:
    return int(np.clip(length // _SEGMENTS_WANTED, *_SEGMENT_LIMITS))


def _segments(num_pilots: int, length: int) -> list[slice]:
    """They grow as the frequency becomes known. Phase noise limits them."""
    longest, edges = _longest_segment(length), [0]
    while edges[-1] < length:
        size = min(max((num_pilots + edges[-1]) // 2, _SHORTEST_SEGMENT), longest)
        edges.append(min(edges[-1] + size, length))
    return list(map(slice, edges, edges[1:]))
