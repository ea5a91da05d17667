"""What the pilots show of each transmitter: its frequency offset, and whether it is on time.

This is a linear receiver's least squares, on the cells' midpoints. It is cheap and needs no noise
level, and it only has to come close: the quantized likelihood takes over from its offsets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...core.models.radio import phase_per_cycle
from ...core.models.real_form import has_full_rank
from ...core.statistics import gamma_threshold
from .carrier import phases_differ
from .link_model import phasors
from .reception import Fault

_SEARCHES, _NEWTON_STEPS = 2, 3
_MAIN_LOBE = 0.4  # cycles over the pilots, within which Newton's steps reach the peak
_LAGS_TESTED = 4  # samples ahead of the taps, and after them
_PRESENT_FALSE_ALARM = 1e-4  # for a silent transmitter
_LATE_FALSE_ALARM = 1e-4  # for a frame
_MOST_UNCOVERED = 0.05  # of a transmitter's power at one lag; 16-QAM begins to fail there
_RIDGE = 1e-9


class PilotRegression(NamedTuple):
    """``values = channel @ pilots + residual``, for a batch of frames."""

    frequencies: np.ndarray  # (frame, carrier), in cycles a sample
    pilots: np.ndarray  # (frame, stream, time), rotated at those frequencies
    inverse_gram: np.ndarray  # (frame, stream, stream)
    channel: np.ndarray  # (frame, rx, stream)
    residual: np.ndarray  # (frame, rx, time)
    precision: np.ndarray  # (frame, rx, rx): the inverse of the residual's covariance

    @property
    def stream_scores(self) -> np.ndarray:
        """Half the score of each stream's phase, (frame, stream, time)."""
        matched = _adjoint(self.precision @ self.channel) @ self.residual
        return (matched * self.pilots.conj()).imag


class Users:
    """`pilots` are (tx, n). The first `taps` - 1 samples hold other symbols, and do not count."""

    def __init__(self, pilots: np.ndarray, taps: int, max_frequency_offset: float) -> None:
        self._num_tx, self._taps, self._max_offset = len(pilots), taps, max_frequency_offset
        self.pilots = _lagged(pilots, np.arange(taps)).reshape(-1, pilots.shape[1])[:, taps - 1 :]
        if taps > 1 and not has_full_rank(self.pilots):
            raise ValueError(
                f"the pilots cannot tell {len(pilots)} transmitters with {taps} taps apart: use "
                "longer or random pilots, or fewer taps"
            )
        self._radians = phase_per_cycle(self.pilots.shape[1])
        # A lag at which some pilots look like others, as periodic ones do, cannot be tested.
        lags = np.r_[-_LAGS_TESTED:0, taps : taps + _LAGS_TESTED]
        lagged = _lagged(pilots, lags)[..., taps - 1 :]
        in_span = _power(lagged @ np.linalg.pinv(self.pilots) @ self.pilots)
        self._uncovered = lagged[:, (in_span < _power(lagged) / 2).all(0)]

    def together(self, values: np.ndarray) -> tuple[PilotRegression, np.ndarray]:
        """The fit at one offset for all, and the frames that contradict it.

        `values` are (frame, rx, time).
        """
        values = _normalised(values)
        fit = self._regress(values, self._search(values, self.pilots)[:, None])
        curvature = _whitened_power(fit.channel, fit.precision) * _power(self.pilots)
        apart = phases_differ(fit.stream_scores, self._num_tx, self._by_transmitter(curvature))
        if self._num_tx > 1 and self._max_offset * len(self._radians) > _MAIN_LOBE:
            distances = np.abs(self._search_each(fit) - fit.frequencies)  # a side lobe has no score
            apart |= (distances * len(self._radians) > _MAIN_LOBE).any(1)
        return fit, apart

    def apart(self, values: np.ndarray, common: np.ndarray) -> PilotRegression:
        """The fit at an offset for each transmitter, from the `common` one, (frame, 1)."""
        values = _normalised(values)
        fit = self._regress(values, common.repeat(self._num_tx, 1))
        for _ in range(_SEARCHES if self._max_offset else 0):
            fit = self._regress(values, self._search_each(fit))
        longest = _MAIN_LOBE / len(self._radians)
        for _ in range(_NEWTON_STEPS):
            fit = self._regress(values, fit.frequencies + self._step(fit).clip(-longest, longest))
        return fit

    def faults(self, fit: PilotRegression) -> np.ndarray:
        """(frame, tx)."""
        return Fault.ABSENT.where(self._are_absent(fit)) | Fault.UNCOVERED.where(
            self._are_uncovered(fit)
        )

    def _are_absent(self, fit: PilotRegression) -> np.ndarray:
        """The transmitters whose channel may be zero, by Wald's test: (frame, tx)."""
        frames, num_rx, _ = fit.channel.shape
        if self._num_tx == 1:  # the channel estimator's own test serves
            return np.zeros((frames, 1), bool)
        energy = _whitened_power(fit.channel, fit.precision)
        wald = self._by_transmitter(energy / fit.inverse_gram.diagonal(0, 1, 2).real)
        trials = 1 + 2 * self._max_offset * len(self._radians) / _MAIN_LOBE
        return wald < gamma_threshold(_PRESENT_FALSE_ALARM / trials, float(num_rx * self._taps))

    def _are_uncovered(self, fit: PilotRegression) -> np.ndarray:
        """The transmitters with a path that the taps leave out, by the score test: (frame, tx)."""
        (frames, num_rx, length), lags = fit.residual.shape, self._uncovered.shape[1]
        if not lags:
            return np.zeros((frames, self._num_tx), bool)
        carriers = phasors(fit.frequencies[..., None, None] * self._radians)
        lagged = (self._uncovered * carriers).reshape(frames, -1, length)
        energy = _power(self._uncovered).ravel()
        echoes = fit.residual @ _adjoint(lagged) / energy
        score = _whitened_power(echoes, fit.precision) * energy
        is_there = score > gamma_threshold(_LATE_FALSE_ALARM / energy.size, float(num_rx))
        covered = self._by_transmitter(_power(fit.channel, 1)).repeat(lags, 1)
        matters = _power(echoes, 1) > _MOST_UNCOVERED * covered
        return (is_there & matters).reshape(frames, self._num_tx, lags).any(-1)

    def _regress(self, values: np.ndarray, frequencies: np.ndarray) -> PilotRegression:
        carriers = phasors(frequencies[..., None, None] * self._radians)
        by_transmitter = self.pilots.reshape(self._num_tx, self._taps, -1) * carriers
        pilots = by_transmitter.reshape(len(values), *self.pilots.shape).astype(complex, copy=False)
        inverse_gram = np.linalg.inv(_with_ridge(pilots @ _adjoint(pilots)))
        channel = values @ _adjoint(pilots) @ inverse_gram
        residual = values - channel @ pilots
        precision = _precision(residual, max(pilots.shape[2] - pilots.shape[1], 1))
        return PilotRegression(frequencies, pilots, inverse_gram, channel, residual, precision)

    def _search(self, values: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        if not self._max_offset:
            return np.zeros(len(values))
        return _kernels.find_frequency_offsets(values, pilots, self._max_offset)

    def _search_each(self, fit: PilotRegression) -> np.ndarray:
        """Each transmitter's peak, with the others as they were fitted taken away."""
        peaks = []
        for first in range(0, len(self.pilots), self._taps):
            own = slice(first, first + self._taps)
            alone = fit.residual + fit.channel[..., own] @ fit.pilots[:, own]
            peaks.append(self._search(alone, self.pilots[own]))
        return np.stack(peaks, axis=1)

    def _step(self, fit: PilotRegression) -> np.ndarray:
        """Gauss-Newton on all offsets, with the channel projected out (Kaufman, 1975)."""
        derivative = fit.pilots * self._radians
        cross = derivative @ _adjoint(fit.pilots)
        in_time = derivative @ _adjoint(derivative) - cross @ fit.inverse_gram @ _adjoint(cross)
        in_space = _adjoint(fit.channel) @ fit.precision @ fit.channel
        by_stream = (in_space * in_time.conj()).real
        information = self._by_transmitter(self._by_transmitter(by_stream).swapaxes(1, 2))
        score = self._by_transmitter(fit.stream_scores @ self._radians)
        return np.linalg.solve(_with_ridge(information), score[..., None])[..., 0]

    def _by_transmitter(self, values: np.ndarray) -> np.ndarray:
        """Sums over the taps, on the last axis."""
        return values.reshape(*values.shape[:-1], self._num_tx, self._taps).sum(-1)


def _precision(residual: np.ndarray, degrees: int) -> np.ndarray:
    """The inverse covariance of white noise and a few interferers.

    Eigenvalues below the Marchenko-Pastur edge count as the noise's, and get their mean.
    """
    eigenvalues, vectors = np.linalg.eigh(residual @ _adjoint(residual) / degrees)
    edge = (1 + np.sqrt(residual.shape[1] / degrees)) ** 2
    is_noise = np.ones(eigenvalues.shape, bool)
    for _ in range(4):
        noise = np.mean(eigenvalues, 1, where=is_noise, keepdims=True).clip(_RIDGE)
        is_noise = eigenvalues <= edge * noise
    return vectors / np.where(is_noise, noise, eigenvalues)[:, None] @ _adjoint(vectors)


def _lagged(pilots: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(tx, lag, n), with zeros for what is not known."""
    reach = np.abs(lags).max()
    times = reach + np.arange(pilots.shape[1]) - lags[:, None]
    return np.pad(pilots.astype(complex), [(0, 0), (reach, reach)])[:, times]


def _normalised(values: np.ndarray) -> np.ndarray:
    """Unit power at each antenna, unless it is silent."""
    values = values.astype(complex)
    rms = np.sqrt(_power(values) / values.shape[-1])
    return values * (1 / np.where(rms > 0, rms, 1))[..., None]


def _power(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return (values.real**2 + values.imag**2).sum(axis)


def _whitened_power(columns: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return (columns.conj() * (precision @ columns)).real.sum(1)


def _with_ridge(matrices: np.ndarray) -> np.ndarray:
    size = 1 + np.abs(matrices.trace(0, 1, 2))[:, None, None]
    return matrices + _RIDGE * size * np.eye(matrices.shape[-1])


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
