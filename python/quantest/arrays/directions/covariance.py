"""The covariance of the antennas ahead of their ADCs, with its errors by the jackknife.

The samples are summed in consecutive batches. Leaving out one batch at a time shows how each result
scatters, whatever the ADC, the signals' distribution and their correlation in time.
"""

import math
from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer, Quantizers, each_quantizer
from ...core.rails import power, rails
from ..digitizer import STUCK_SHARE, coarse_kernel

BATCHES = 32  # a deviation is then good to 13%
LEAST_SAMPLES = 2 * BATCHES
MAX_WINDOW_VALUES = 1 << 25  # that a block or a command holds at once, over all antennas
_CHUNK_VALUES = 1 << 15  # stays in the cache
_DEAD_SHARE = 0.003  # of the median antenna's power
_SIGN_DISTORTION = math.pi / 2 - 1
_MAX_SCALE_ERROR = 0.1  # relative; a rail with more shows little but signs


@dataclass(frozen=True)
class Covariance:
    """The covariance of the antennas in use, divided by their `scales` to a unit diagonal.

    Attributes:
        errors: (batch, antenna, antenna). The squares of a linear function of these sum to the
            variance of that function of `matrix`.
        scales: Each antenna's RMS, or None where the ADCs hide it, as they do at 1 bit.
        distortion: The power of each ADC's Bussgang distortion, over that of its input.
        peak_ratio: The correlation in the batch where it is strongest, over that in all. Bursts
            raise it above 1.
        noncircularity: The norm of E[x x'] over that of E[x x^H], both less their diagonals.
    """

    matrix: np.ndarray
    errors: np.ndarray
    in_use: np.ndarray
    scales: np.ndarray | None
    distortion: np.ndarray
    peak_ratio: float
    noncircularity: float

    def harmonics(self, loadings: np.ndarray) -> np.ndarray:
        """About the covariance of the distortion that signals with these loadings cause.

        That is what the arcsine law adds to its linear term, scaled to each ADC's distortion.
        Bursts drive any coarse ADC toward signs.
        """
        signal = self.peak_ratio * (loadings @ loadings.conj().T)
        parts = rails(signal / max(signal.real.max(), 1)).clip(-1, 1)
        shares = self.distortion / _SIGN_DISTORTION
        shares = np.sqrt(np.minimum(shares * self.peak_ratio**3, 1))
        return (np.arcsin(parts) - parts).view(complex) * np.outer(shares, shares) / self.peak_ratio


class BatchMoments:
    """Sums over `count` complex samples, which `add` takes in order and in pieces of any length."""

    def __init__(self, antennas: int, quantizer: Quantizers, count: int) -> None:
        if count < LEAST_SAMPLES:
            raise ValueError(f"{count} samples are too few: give {LEAST_SAMPLES} or more")
        self._quantizer, self._quantizers = quantizer, each_quantizer(quantizer, antennas)
        self._ends = np.arange(1, BATCHES + 1) * count // BATCHES
        # Rows are I of each antenna, then Q of each, then ones, which give the sums and the count.
        self._sums = np.zeros((BATCHES, 2 * antennas + 1, 2 * antennas + 1))
        self._rows = np.ones((2 * antennas + 1, max(_CHUNK_VALUES // (2 * antennas), 256)))
        self._taken = 0

    def add(self, samples: np.ndarray) -> None:
        """Take (antenna, time). A value that is none of the ADC's levels raises ValueError."""
        if not np.iscomplexobj(samples):
            raise ValueError(
                "directions need complex samples: mix real ones down and filter them, and then "
                "give no quantizer"
            )
        antennas, first, cells = len(samples), 0, ObservedCells(samples, self._quantizer)
        values = rails(cells.midpoints()).reshape(antennas, -1, 2).transpose(2, 0, 1)
        while first < samples.shape[1]:
            batch = np.searchsorted(self._ends, self._taken, "right")
            piece = values[..., first : first + self._ends[batch] - self._taken]
            rows = self._rows[:, : piece.shape[2]]
            count = rows.shape[1]
            rows[:antennas], rows[antennas:-1] = piece[..., :count]
            self._sums[batch] += rows @ rows.T
            first, self._taken = first + count, self._taken + count
        if not np.isfinite(self._sums[:, -1]).all():
            cells.check()

    def covariance(self, gains: np.ndarray) -> Covariance:
        """That of the antennas that have a gain, and are neither stuck at one level nor dead."""
        total = self._sums.sum(axis=0)
        means, covariances = _central(np.concatenate([total[None], total - self._sums]))
        variances = covariances.diagonal(axis1=1, axis2=2)
        least = np.tile([_least_variance(each) for each in self._quantizers], 2)
        is_live = (variances[0] > least) & (variances > 1e-12 * (means**2 + variances[0])).all(0)
        in_use = (gains != 0) & is_live.reshape(2, -1).all(axis=0)
        if in_use.any() and len(set(self._quantizers)) == 1:
            powers = variances[0].reshape(2, -1).sum(axis=0)[in_use] / power(gains[in_use])
            in_use[in_use] = powers > _DEAD_SHARE * np.median(powers)
        if in_use.sum() < 2:
            raise ValueError("under two antennas carry a signal: check the gain and the format")
        kept = np.flatnonzero(np.tile(in_use, 2))
        adcs = [coarse_kernel(self._quantizers[rail % len(in_use)]) for rail in kept]
        correlations, inputs = _kernels.van_vleck(
            adcs, means.take(kept, 1), covariances.take(kept, 1).take(kept, 2)
        )
        _, deviations, has_scale, bussgang = inputs.transpose(2, 0, 1)

        scales = None
        scale_error = np.log(deviations[1:]).std(axis=0).max() * math.sqrt(BATCHES - 1)
        if has_scale.all() and scale_error < _MAX_SCALE_ERROR:
            scales = np.hypot(*deviations[0].reshape(2, -1))
            shares = deviations / np.tile(scales, 2)
            correlations *= 2 * shares[:, :, None] * shares[:, None]
        matrices = _complex_form(correlations)
        errors = (matrices[1:] - matrices[1:].mean(axis=0)) * math.sqrt(1 - 1 / BATCHES)
        distortion = np.maximum(variances[0, kept] / bussgang[0] ** 2 - 1, 0)
        return Covariance(
            matrices[0],
            errors,
            in_use,
            scales,
            distortion.reshape(2, -1).mean(axis=0),
            self._peak_ratio(kept),
            _noncircularity(correlations[0], matrices[0]),
        )

    def _peak_ratio(self, kept: np.ndarray) -> float:
        batches = _complex_form(_central(self._sums)[1].take(kept, 1).take(kept, 2))
        pairs = batches[(..., *np.triu_indices(kept.size // 2, 1))]
        along = (pairs @ pairs.mean(axis=0).conj()).real
        return float(along.max() / along.mean()) if along.mean() > 0 else 1.0


def _central(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and covariances of the rails."""
    moments = sums / sums[:, -1:, -1:]
    means = moments[:, -1, :-1]
    return means, moments[:, :-1, :-1] - means[:, :, None] * means[:, None]


def _complex_form(correlations: np.ndarray, sign: int = 1) -> np.ndarray:
    """E[x x^H] for x = (I + jQ) / sqrt(2), or with the other sign E[x x']."""
    half = correlations.shape[-1] // 2
    i, q = correlations[..., :half, :], correlations[..., half:, :]
    return (i[..., :half] + sign * q[..., half:] + 1j * (q[..., :half] - sign * i[..., half:])) / 2


def _noncircularity(correlation: np.ndarray, matrix: np.ndarray) -> float:
    pairs = np.triu_indices(len(matrix), 1)
    improper = np.linalg.norm(_complex_form(correlation, -1)[pairs])
    return float(improper / (np.linalg.norm(matrix[pairs]) + 1e-300))


def _least_variance(quantizer: Quantizer | None) -> float:
    """That of a rail which leaves its cell only as often as a stuck one does."""
    if quantizer is None:
        return 0.0
    step = np.diff(quantizer.thresholds).min() if quantizer.levels.size > 2 else 2.0
    return float(STUCK_SHARE * (1 - STUCK_SHARE) * step**2)
