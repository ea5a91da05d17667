"""Gain, noise and SNR from a histogram of quantized samples, without pilots."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells
from ...core.information import batches, check_noise
from ...core.models.constellation import BPSK, Constellation, sample_bound
from ...core.quantizer import Quantizer, cell_edges, check_quantizer
from ...core.statistics import chi_square_threshold, correlation_time, normal_threshold
from .search import DB, LADDER, Points, Search

_RULED_OUT = normal_threshold(2.7e-3)  # the root deviance at which an SNR is rejected, at that rate
_FALSE_ALARM = 1e-6  # of each test for a poor fit
_CORRELATION_FALSE_ALARM = 1e-4  # of each test for a correlation in time
EXCERPT = 4096  # samples from which that correlation is measured


@dataclass(frozen=True)
class BlindEstimate:
    """Gain, noise and SNR with their standard deviations. Each field has the shape of the batch.

    Attributes:
        gain: The factor on the constellation; positive if that is symmetric.
        noise_std: The noise level, as given or as estimated.
        snr_db: gain^2 E[symbol^2] / noise_std^2, from -40 to 60 dB.
        gain_std, noise_std_std, snr_db_std: The root Cramer-Rao bound at the estimate, widened
            where the likelihood allows more. Infinite if `saturated`.
        converged: The search reached its tolerance.
        weak: Noise alone explains the samples too. The gain is then an upper limit at best.
        saturated: A noiseless signal explains the samples too: they fill too few cells.
        poor_fit: The histogram contradicts the model: another constellation or noise level, an
            offset, or a stuck ADC.
    """

    gain: Any
    noise_std: Any
    snr_db: Any
    gain_std: Any
    noise_std_std: Any
    snr_db_std: Any
    converged: Any
    weak: Any
    saturated: Any
    poor_fit: Any

    @property
    def trusted(self) -> Any:
        """Converged, and none of the other flags."""
        return self.converged & ~(self.weak | self.saturated | self.poor_fit)


def estimate_blind(
    received: ArrayLike,
    quantizer: Quantizer,
    noise_std: float | None = None,
    *,
    constellation: ArrayLike = BPSK,
    probabilities: ArrayLike | None = None,
    histogram: bool = False,
) -> BlindEstimate:
    """The maximum-likelihood gain and noise of ``quantizer(gain * symbol + noise)``.

    Cell [a, b) has the probability sum_x p(x) (Phi((b - gain x) / s) - Phi((a - gain x) / s)),
    so the histogram holds all that the samples say. If they are correlated in time, the
    deviations allow for that, unless only a histogram is given.

    Args:
        received: Real levels, (..., n), one for each symbol.
        quantizer: 3 bits or asymmetric thresholds; 2 bits will do if the noise is known.
        noise_std: The noise level, if it is known.
        constellation: The real symbols.
        probabilities: Of each symbol; equal by default.
        histogram: `received` holds the count in each of the quantizer's cells, (..., cells).

    >>> rng, q = np.random.default_rng(0), Quantizer.uniform(3, 0.5)
    >>> e = estimate_blind(q(rng.choice([-1, 1], 10_000) + rng.normal(0, 0.5, 10_000)), q)
    >>> print(f"{e.gain:.1f} {e.noise_std:.1f} {e.snr_db:.0f} {e.trusted}")
    1.0 0.5 6 True
    """
    meter = BlindMeter(quantizer, noise_std, constellation, probabilities)
    cells = quantizer.levels.size
    if histogram:
        counts = checks.real_array("the histogram", received)
        in_range = ((counts >= 0) & (counts <= 2**64)).all()
        if counts.shape[-1:] != (cells,) or not in_range or not counts.any(-1).all():
            raise ValueError(
                f"a histogram needs {cells} counts on its last axis, one for each cell: from "
                "0 to 2^64, and not all zero"
            )
        return meter.estimate(counts)

    received = checks.numeric_array("received", received)
    if np.iscomplexobj(received):
        raise ValueError(
            "blind estimation takes real samples: pass received.real for BPSK on the I rail, or "
            "both rails in one array for QAM that is aligned with them"
        )
    if not received.ndim or not received.shape[-1]:
        raise ValueError(f"received must have the shape (..., samples), not {received.shape}")
    indices = ObservedCells(received, quantizer).check().indices
    return meter.estimate(_count_cells(indices, cells), excerpts=indices[..., :EXCERPT])


def _count_cells(indices: np.ndarray, cells: int) -> np.ndarray:
    """The histogram of each row of cell indices, (..., cells)."""
    rows = indices.reshape(-1, indices.shape[-1])
    counts = np.empty((len(rows), cells))
    for part in batches(*rows.shape):
        chunk = counts[part]
        spread = rows[part] + cells * np.arange(len(chunk))[:, None]
        chunk[:] = np.bincount(spread.ravel(), minlength=chunk.size).reshape(chunk.shape)
    return counts.reshape(*indices.shape[:-1], cells)


class BlindMeter:
    """The checked settings of `estimate_blind`."""

    def __init__(
        self,
        quantizer: Quantizer,
        noise_std: float | None,
        constellation: ArrayLike,
        probabilities: ArrayLike | None,
    ) -> None:
        self._edges = cell_edges(check_quantizer(quantizer))
        self._noise_std = None if noise_std is None else check_noise(noise_std, quantizer)
        self._constellation = Constellation(constellation, probabilities)
        self._constellation.check_determined(quantizer, noise_known=noise_std is not None)

    def estimate(
        self, counts: np.ndarray, scale: float = 1.0, excerpts: np.ndarray | None = None
    ) -> BlindEstimate:
        """From histograms, (..., cells), that each hold a sample, behind an AGC of this scale.

        `excerpts`, (..., n), are the cells of consecutive samples from each.
        """
        rows = counts.reshape(-1, counts.shape[-1])
        cells = (
            np.zeros((len(rows), 1), int)
            if excerpts is None
            else excerpts.reshape(len(rows), excerpts.shape[-1])
        )
        results = np.empty((len(fields(BlindEstimate)), len(rows)))
        work = 4 * rows.shape[1] * LADDER.size * self._constellation.points.size
        for part in batches(len(rows), max(work, cells.shape[1])):
            results[:, part] = self._fit(rows[part], cells[part], self._edges / scale)
        results = results.reshape(len(results), *counts.shape[:-1])
        return BlindEstimate(*results[:6], *results[6:].astype(bool))

    def _fit(self, counts: np.ndarray, excerpts: np.ndarray, edges: np.ndarray) -> list[np.ndarray]:
        """The fields of `BlindEstimate`, in order."""
        # Correlated samples count as fewer independent ones. Their signs and sizes show how many.
        centred = excerpts.astype(np.float32) - np.float32(counts.shape[1] - 1) / 2
        thinning = correlation_time(
            np.stack([centred, np.abs(centred)]), _CORRELATION_FALSE_ALARM
        ).max(0, initial=1)
        counts = counts / thinning[:, None]
        search = Search(counts, edges, self._constellation, self._noise_std)
        ladder = search.ladder()
        peak = search.peak(ladder)
        values = _values(search, peak)[..., 0]
        gain, noise = values[:2]
        mixture = self._constellation.mixture(edges[:-1], edges[1:], gain, noise)
        information = mixture.score_covariance(counts.sum(1)[:, None] * np.exp(mixture.log_prob))
        bound = _root_bounds(information, gain, noise, self._noise_std is not None)

        distance = np.sqrt(2 * np.maximum(peak.log_likelihood - ladder.log_likelihood, 0))
        weak, saturated = (
            ((ladder.snr == end) & (distance < _RULED_OUT)).any(1) for end in LADDER[[0, -1]]
        )
        saturated |= np.isinf(bound[0]) & ~weak

        reach = _reach(search, ladder, distance, values, weak) / 2
        spread = np.where(weak, reach, np.fmax(bound, reach))  # near zero gain, no bound holds
        if (own := np.flatnonzero((thinning > 1) & ~weak & ~saturated)).size:
            influence = _influence(
                information[own],
                mixture.score[:, own],
                (gain / noise)[own],
                self._noise_std is not None,
            )
            sequences = np.take_along_axis(influence, excerpts[None, own], -1)
            spread[:, own] *= np.sqrt(
                correlation_time(sequences, _CORRELATION_FALSE_ALARM) / thinning[own]
            )
        spread[:, saturated] = np.inf
        if self._noise_std is not None:
            values[1], spread[1] = self._noise_std, 0.0
        poor_fit = _fits_poorly(counts, mixture.log_prob)
        return [*values, *spread, peak.settled[:, 0], weak, saturated, poor_fit]


def _root_bounds(
    information: np.ndarray, gain: np.ndarray, noise: np.ndarray, noise_known: bool
) -> np.ndarray:
    """Of the gain, the noise and the SNR in dB."""
    of_gain, of_noise = sample_bound(information, noise_known)
    # In terms of (log SNR, log noise), the gain is gain * exp(log SNR / 2 + log noise).
    chain = np.zeros(information.shape)
    chain[:, 0], chain[:, 1, 1] = np.outer(gain / noise, [0.5, 1]), 1
    of_snr = sample_bound(chain.transpose(0, 2, 1) @ information @ chain, noise_known)[0]
    return np.sqrt([of_gain * noise**2, of_noise * noise**2, of_snr / DB**2])


def _influence(
    information: np.ndarray, score: np.ndarray, amplitude: np.ndarray, noise_known: bool
) -> np.ndarray:
    """How a sample in each cell moves the gain, the noise and the SNR, up to a factor."""
    if noise_known:
        return np.stack([score[0]] * 3)
    of_gain, of_noise = np.einsum("rij,jrc->irc", np.linalg.pinv(information), score)
    return np.stack([of_gain, of_noise, of_gain - amplitude[:, None] * of_noise])


def _values(search: Search, points: Points) -> np.ndarray:
    return np.stack([*search.gain_and_noise(*points[:3]), points.snr / DB])


def _reach(
    search: Search, ladder: Points, distance: np.ndarray, values: np.ndarray, weak: np.ndarray
) -> np.ndarray:
    """How far from the values the likelihood stays within two deviations of its peak."""
    allowed = distance < 2
    padded = np.pad(allowed[weak], ((0, 0), (1, 1)))
    allowed[weak] |= padded[:, :-2] | padded[:, 2:]  # nothing else covers the gaps between rungs
    slack = np.minimum(np.sqrt(np.maximum(4 - distance**2, 0)) * ladder.level_std, 10)
    ends = np.stack(
        [_values(search, ladder._replace(level=ladder.level + p)) for p in (-slack, slack)]
    )
    ends[:, 0, ladder.snr == LADDER[0]] = 0.0  # the lowest rung stands for no gain at all
    return (np.abs(ends - values[..., None]) * allowed).max((0, -1))


def _fits_poorly(counts: np.ndarray, log_prob: np.ndarray) -> np.ndarray:
    """The G-test catches outliers; Kolmogorov's catches a wrong shape spread over many cells."""
    total = counts.sum(1, keepdims=True)
    expected = total * np.exp(log_prob)
    deviance = 2 * (
        counts * np.log(np.where(counts > 0, counts / total, 1)) - counts * log_prob
    ).sum(1)
    # A sparsely filled cell adds up to 1.2 to the mean deviance, where a full one adds 1.
    freedom = 1.2 * np.maximum(1, (expected > 0.01).sum(1) - 1)
    gap = np.abs(np.cumsum(counts - expected, 1)).max(1)
    return (deviance > chi_square_threshold(_FALSE_ALARM, freedom)) | (
        gap**2 > total[:, 0] * np.log(2 / _FALSE_ALARM) / 2
    )
