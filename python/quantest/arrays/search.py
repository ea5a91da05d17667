"""Successive path detection: scan the residual of the known paths, then refit them all.

This is the RELAX scheme (Li and Stoica, 1996), with a generalized likelihood-ratio test to stop it.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._kernels import LEAST_POWER_SHARE
from ..core import checks
from ..core.statistics import rice_threshold
from .fit import DELAY, PathFit
from .model import Doppler, PathModel

MAX_PATHS = 4
FALSE_ALARM = 1e-3  # of a further path
MAX_CANDIDATES = 48  # cells of delay and Doppler shift whose directions are scanned
_SURE_POWER_SHARE = 0.125
_CANDIDATE_SHARE = 0.7  # of the threshold: near a known path the scan sees only a part of the power


class PathSearch(ABC):
    """A subclass correlates over the delays where its paths may lie.

    `delay_width` is the range of those delays times the waveform's `rms_bandwidth`. Doppler shifts
    are searched up to `max_doppler_hz` either way.
    """

    def __init__(
        self,
        model: PathModel,
        delay_width: float,
        max_doppler_hz: float,
        false_alarm: float = FALSE_ALARM,
    ) -> None:
        self.model, self.false_alarm, self._delay_width = model, false_alarm, delay_width
        self._max_doppler_hz = max_doppler_hz if model.doppler == Doppler.EACH else 0.0

    def grow(self, first: np.ndarray, paths: int | None, most: int) -> PathFit:
        """From a start for the first path: so many paths, or up to `most` that pass the test."""
        fit = self.model.fit_and_measure_noise(first[None])
        for _ in range(2 * max(paths or most, MAX_PATHS)):  # some turns only replace a path
            is_full = len(fit.rows) >= (paths or most)
            if is_full or not (larger := self.add_path(fit, most, forced=paths is not None)):
                break
            fit = larger
        return fit

    def add_path(self, fit: PathFit, most: int, forced: bool = False) -> PathFit | None:
        """A fit with one more path, if every path of it passes the test or if it is `forced`.

        Two faint paths can hide each other, and then come together, up to `most` in all. A path
        that was only a side lobe of the new one is dropped.
        """
        model, least = self.model, self.threshold(self.false_alarm)
        start, power = self._next_path(fit)
        if not forced and not self._is_candidate(power, least):
            return None
        gains, noise_factor = model.gains, model.noise_factor
        larger = model.fit_and_measure_noise(np.vstack([fit.parameters, start]))
        if not forced and larger.llrs[-1] > least > min(larger.llrs):
            kept = np.delete(larger.parameters, np.argmin(larger.llrs), axis=0)
            larger = model.fit_and_measure_noise(kept)
        order = np.argsort(-np.hypot(*larger.parameters[:, :DELAY].T), kind="stable")
        if (np.diff(order) < 0).any():
            larger = model.fit_and_measure_noise(larger.parameters[order])
        if forced or (
            larger.converged
            and not larger.has_impossible_direction()
            and min(larger.llrs) > least
            and self._are_resolved(larger)
        ):
            if forced or self._exceeds_pattern_errors(larger, least):
                return larger
            if len(order) < most and (largest := self.add_path(larger, most)):
                return largest
        model.gains, model.noise_factor = gains, noise_factor
        return None

    def threshold(self, false_alarm: float) -> float:
        """The log-likelihood ratio that the best path in pure noise reaches at this rate."""
        doppler_width = 2 * self._max_doppler_hz * math.tau * self._duration_s / math.sqrt(12)
        direction_widths = (2 * self.model.geometry.spreads[:2]).tolist()
        return rice_threshold(false_alarm, 1, [self._delay_width, doppler_width, *direction_widths])

    @abstractmethod
    def _correlate(self, fit: PathFit | None) -> tuple[np.ndarray, np.ndarray]:
        """The residual's correlations (cell, antenna), and each cell's delay and Doppler shift."""

    def _is_candidate(self, power: float, least: float) -> bool:
        return power >= _CANDIDATE_SHARE * least

    def _are_resolved(self, larger: PathFit) -> bool:
        """Whether each path of a fit that has grown is more than an error in the model."""
        return all(_is_resolved(larger, path) for path in range(1, len(larger.rows)))

    def _exceeds_pattern_errors(self, fit: PathFit, least: float) -> bool:
        """Real antennas differ with direction. A faint path must stand out of that misfit."""
        is_strong = exceeds_share(fit, -1, _SURE_POWER_SHARE)
        return is_strong or fit.llrs[-1] > least * (2 * fit.misfit().inflation - 1)

    @property
    def _duration_s(self) -> float:
        return self.model.waveform.duty * self.model.count / self.model.waveform.sample_rate

    def _doppler_grid(self) -> np.ndarray:
        step_hz = 1 / (2 * self._duration_s)
        steps = round(self._max_doppler_hz / step_hz)
        return np.arange(-steps, steps + 1) * step_hz

    def _next_path(self, fit: PathFit | None) -> tuple[np.ndarray, float]:
        """The peak of the residual over delay, Doppler shift and direction, and its power."""
        cells, replicas = self._correlate(fit)
        cells = cells * (self.model.gains != 0)
        strongest = np.argsort(np.linalg.norm(cells, axis=1))[-MAX_CANDIDATES:]
        row, cosines, power = self.model.scan(cells[strongest])
        return np.array([0, 0, *replicas[strongest[row]], *cosines]), power


def _is_resolved(fit: PathFit, path: int) -> bool:
    """Whether a path is more than an error in the model of the stronger ones."""
    return exceeds_share(fit, path, LEAST_POWER_SHARE) and not fit.coincident[path]


def exceeds_share(fit: PathFit, path: int, share: float) -> bool:
    """Of the strongest path's power."""
    size, largest = (math.hypot(*fit.rows[k][:DELAY]) for k in (path, 0))
    return size**2 > share * largest**2


def check_false_alarm(false_alarm: float) -> float:
    if not 1e-12 <= checks.finite("false_alarm", false_alarm) <= 0.5:
        raise ValueError(f"false_alarm must be a rate from 1e-12 to 0.5, not {false_alarm!r}")
    return float(false_alarm)
