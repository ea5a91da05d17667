"""One satellite on an array, from epoch to epoch.

The first pass of each fit is a DLL's discriminator on the beamformed signal: it correlates the
beam with the code's slope at the loop's delay. The later passes take the other paths out of that
beam, and the loop is fed the direct path's final delay.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from ...arrays.fit import APART_CHIPS, DELAY, DIRECTION, DOPPLER, BeamStatistics, PathFit
from ...arrays.geometry import angles_deg
from ...arrays.path import report_paths
from ...arrays.search import is_resolved
from ...core.statistics import gamma_threshold
from ..signal.definition import Signal
from ..signal.measurement import Measurement
from .measurements import DirectPath, MeasurementTrack
from .paths.cross_correlation import ISOLATION_DB
from .paths.model import SatelliteModel
from .paths.results import PathEstimate, flag_estimate
from .paths.search import SatelliteSearch

_START_FALSE_ALARM = 1e-5  # an acquisition spans several epochs, so the signal may have gone since
# Rates at which noise, at a track's own delay and direction, keeps the lock or one path alive.
_LOCK_FALSE_ALARM, _PATH_FALSE_ALARM = 6e-6, 6.7e-3
_LOCK_LLR, _PATH_LLR = gamma_threshold(_LOCK_FALSE_ALARM, 1), gamma_threshold(_PATH_FALSE_ALARM, 1)
_FADED_SHARE = 0.2  # of a path's usual log-likelihood
_MISSES_TO_DROP = 4
_MAX_JUMP_CHIPS, _MAX_JUMP_RADIANS = 0.6, 1.3
_FLL_BANDWIDTH_HZ = 12.5
_SMOOTHING_GAIN = 0.25  # for directions and strengths
_EPOCHS_KEPT = 10  # of the loop's memory, when a new path shows that it was biased
_POOL_MEMORY = 0.85
_BACKOFF_AFTER, _BACKOFF_INTERVAL = 6, 5  # in refreshes
_SUSPECT_INFLATION, _MAX_SEARCH_GAP = 3.0, 128  # the latter counts refreshes


class Epoch(NamedTuple):
    """`estimate` has its paths only if they were asked for, since they take time to compute."""

    estimate: PathEstimate
    paths: int
    delay_chips: float  # the loop's, as are the next two
    delay_std_chips: float
    doppler_hz: float
    azimuth_deg: float
    elevation_deg: float
    measurements: list[Measurement]  # of the data bits that have ended
    first: int
    fit: PathFit
    cn0_dbhz: float


@dataclass
class _Track:
    state: list[float]  # the path's parameters, filtered
    beam: BeamStatistics
    mean_llr: float
    delay_variance: float = 0.0
    doppler_variance: float = 0.0
    epochs: int = 0  # in which it was seen; a new path is on probation until the first
    misses: int = 0


class ArrayLoop:
    """Call `step` with each epoch attached to the model, and then `advance`."""

    def __init__(
        self, model: SatelliteModel, delay_chips: float, doppler_hz: float, max_paths: int
    ) -> None:
        self.model, self.doppler_hz, self._max_paths = model, doppler_hz, max_paths
        self._spreads = model.geometry.spreads.tolist()
        self._search = SatelliteSearch(model)
        first = self._search.find(delay_chips, doppler_hz, None, max_paths)
        is_there = max(first.llrs) > self._search.threshold(_START_FALSE_ALARM)
        self._tracks = [_track(first, k) for k in range(len(first.rows)) if is_there]
        self._pool: np.ndarray | None = None
        self._pool_fits_poorly, self._last_fit = False, first
        self._misfits = self._stable_refreshes = 0
        self._rate, if_hz = model.waveform.sample_rate, model.waveform.if_hz
        self._measurements = MeasurementTrack(model.signal, model.prn, self._rate, if_hz)
        self._direct: _Track | None = None

    @property
    def is_lost(self) -> bool:
        return not self._tracks

    def step(
        self,
        first: int,
        dll_bandwidth_hz: float,
        refresh: bool,
        with_paths: bool,
        others: Iterable["ArrayLoop"],
    ) -> Epoch | None:
        """The result of the epoch that starts at sample `first`, or None if the signal is missing.

        `refresh` tests the fit. It also measures the noise, checks the antennas and looks for a new
        path, but only every few times while the paths stay the same and fit well.
        """
        if refresh:
            stable = self._stable_refreshes = (
                0 if self._pool_misfits() else self._stable_refreshes + 1
            )
            refresh = stable < _BACKOFF_AFTER or stable % _BACKOFF_INTERVAL == 0
        if refresh:
            self._tracks.sort(key=lambda track: -track.mean_llr)
            self._tracks[1:] = [
                t for t in self._tracks[1:] if not self._is_cross_correlation(t, others)
            ]
        fit, seen = self._fit_detected_paths(refresh)
        for track in self._tracks:
            track.misses += 1
        epoch = None
        if fit:
            self._filter(fit, seen, dll_bandwidth_hz)
            self._pool_residuals(fit)
        if not fit or len(seen) < len(self._tracks):
            self.reset_backoff()
        self._tracks = [t for t in self._tracks if t.epochs and t.misses < _MISSES_TO_DROP]
        if fit:
            epoch = self._report(first, fit, seen, with_paths)
            if refresh and len(seen) == len(self._tracks) < self._max_paths:
                self._search_new_path(fit, others)
        return epoch

    def reset_backoff(self) -> None:
        """Something has changed, so the next refreshes are whole ones."""
        self._stable_refreshes = 0

    def advance(self, count: int) -> None:
        """Move on by so many samples. The carrier's Doppler shift steers the code."""
        if self._tracks:
            delay = self._tracks[0].state[DELAY]
            shift = (
                delay_after(self.model.signal, count / self._rate, delay, self.doppler_hz) - delay
            )
            for track in self._tracks:
                track.state[DELAY] += shift

    def _fit_detected_paths(self, refresh: bool) -> tuple[PathFit | None, list[_Track]]:
        seen = list(self._tracks)
        while seen:
            start = np.array([track.state for track in seen])
            if refresh:
                fit = self.model.fit_and_measure_noise(start)
            else:
                fit = self.model.fit(start)
                fit.beams = [track.beam for track in seen]
            fit.coincident = _coincident(fit, seen)
            llr = fit.llrs
            absent = [
                k for k, track in enumerate(seen) if not self._is_detected(track, fit, k, llr[k])
            ]
            if not absent and fit.converged and max(llr) > _LOCK_LLR:
                return fit, seen
            seen.pop(max(absent, default=-1))
        return None, seen

    def _is_detected(self, track: _Track, fit: PathFit, path: int, llr: float) -> bool:
        return (
            llr > max(_PATH_LLR, _FADED_SHARE * track.mean_llr)
            and abs(fit.rows[path][DELAY] - track.state[DELAY]) < _MAX_JUMP_CHIPS
            and self._phase_distance(fit.rows[path], track.state) < _MAX_JUMP_RADIANS
            and (path == 0 or is_resolved(fit, path))
        )

    def _filter(self, fit: PathFit, seen: list[_Track], dll_bandwidth_hz: float) -> None:
        """First-order loops: x += K (measured - x), with K = 4 B T / (1 + 2 B T).

        B is the noise bandwidth and T the epoch. In epoch n of a new path K is at least 1 / n.
        """
        span_s = self.model.count / self._rate
        widths = [dll_bandwidth_hz, _FLL_BANDWIDTH_HZ]
        steady = [2 / (1 + 1 / (2 * width * span_s)) for width in widths]
        if not all(track.epochs for track in seen):
            for track in seen:
                track.epochs = min(track.epochs, _EPOCHS_KEPT)
        for k, (track, llr) in enumerate(zip(seen, fit.llrs, strict=True)):
            track.epochs, track.misses = track.epochs + 1, 0
            gains = [min(max(g, 1 / track.epochs), 1) for g in (*steady, _SMOOTHING_GAIN)]
            for p, value in enumerate(fit.rows[k][DELAY:], DELAY):
                track.state[p] += gains[min(p, DIRECTION) - DELAY] * (value - track.state[p])
            track.mean_llr += gains[-1] * (llr - track.mean_llr)
            track.beam = fit.beams[k]
            variances = fit.white_variances[k]
            track.delay_variance *= (1 - gains[0]) ** 2
            track.delay_variance += gains[0] ** 2 * variances[DELAY] * track.beam.delay_noise_factor
            track.doppler_variance *= (1 - gains[1]) ** 2
            track.doppler_variance += (
                gains[1] ** 2 * variances[DOPPLER] * track.beam.gain_noise_factor
            )
        self.doppler_hz = seen[0].state[DOPPLER]

    def _pool_residuals(self, fit: PathFit) -> None:
        """Add up what recent epochs left over, to see a misfit that is too faint in one."""
        gain = complex(*fit.rows[0][:DELAY])
        latest = np.array([fit.explained, fit.residual]) * (abs(gain) / gain)
        if self._pool is not None:  # the weights keep the noise at its level
            latest = _POOL_MEMORY * self._pool + math.sqrt(1 - _POOL_MEMORY**2) * latest
        self._pool, self._last_fit = latest, fit

    def _pool_misfits(self) -> bool:
        if self._pool is None:
            return True
        misfit = replace(self._last_fit, explained=self._pool[0], residual=self._pool[1]).misfit()
        self._pool_fits_poorly = misfit.is_poor
        return misfit.inflation > 1

    def _report(self, first: int, fit: PathFit, seen: list[_Track], with_paths: bool) -> Epoch:
        direct = min(self._tracks, key=lambda track: track.state[DELAY])
        estimate = flag_estimate(
            self.model, fit, 0, report_paths(self.model, fit) if with_paths else ()
        )
        earliest = fit.earliest
        if seen[earliest] is not direct:  # it has faded, or noise has put a reflection before it
            estimate = replace(estimate, ambiguous=True)
        if self._pool_fits_poorly:
            estimate = replace(estimate, poor_fit=True)
        vector = self.model.geometry.unit_vector(fit.rows[earliest][DIRECTION:])
        delay = self.model.waveform.wrap(direct.state[DELAY]), math.sqrt(direct.delay_variance)
        measurements = []
        if seen[earliest] is direct:
            measurements = self._measure(first, fit, direct, estimate.trusted)
        return Epoch(
            estimate,
            len(seen),
            *delay,
            direct.state[DOPPLER],
            *angles_deg(vector),
            measurements,
            first,
            fit,
            10 * math.log10(max(fit.llrs) * self._rate / self.model.count / fit.in_use.sum()),
        )

    def _measure(
        self, first: int, fit: PathFit, direct: _Track, trusted: bool
    ) -> list[Measurement]:
        if direct is not self._direct:
            self._direct = direct
            self._measurements.lose_lock()
        real, imaginary = fit.rows[fit.earliest][:DELAY]
        snr = max(direct.mean_llr, 1.0)
        path = DirectPath(
            direct.state[DELAY],
            math.sqrt(direct.delay_variance),
            direct.state[DOPPLER],
            math.sqrt(direct.doppler_variance),
            math.atan2(imaginary, real) / math.tau,
            1 / math.sqrt(2 * snr) / math.tau,
            10 * math.log10(snr * self._rate / self.model.count),
            trusted,
        )
        return self._measurements.add(first, path, fit.bounds, fit.signs.tolist())

    def _is_cross_correlation(self, track: _Track, others: Iterable["ArrayLoop"]) -> bool:
        """Whether a path comes from where a far stronger satellite is: its cross-correlation."""
        return any(
            stronger.mean_llr > track.mean_llr * 10 ** (ISOLATION_DB / 10)
            and self._phase_distance(stronger.state, track.state) < _MAX_JUMP_RADIANS
            for loop in others
            if loop is not self
            for stronger in loop._tracks
        )

    def _phase_distance(self, first: list[float], second: list[float]) -> float:
        """The RMS phase by which two paths' directions differ over the antennas."""
        apart = map(sub, first[DIRECTION:], second[DIRECTION:])
        return math.hypot(*map(mul, self._spreads, apart))

    def _search_new_path(self, fit: PathFit, others: Iterable["ArrayLoop"]) -> None:
        if larger := self._search.add_path(fit, self._max_paths):
            spreads = np.array([math.pi, 0, *self._spreads])
            apart = (larger.parameters[:, None, DELAY:] - fit.parameters[:, DELAY:]) * spreads
            newest = np.linalg.norm(apart, axis=2).min(axis=1).argsort()
            added = max(len(larger.rows) - len(fit.rows), 1)
            tracks = (_track(larger, path) for path in newest[-added:].tolist())
            self._tracks += [
                track for track in tracks if not self._is_cross_correlation(track, others)
            ]
            self._tracks.sort(key=lambda track: -track.mean_llr)
        else:
            self._escape_side_lobe(fit)

    def _escape_side_lobe(self, fit: PathFit) -> None:
        """A path that jumps can leave its track in a side lobe, which only a new search undoes.

        A real array always has some misfit, so the searches grow rarer while they gain nothing.
        """
        inflation = fit.misfit().inflation
        self._misfits = self._misfits + 1 if inflation > _SUSPECT_INFLATION else 0
        if self._misfits.bit_count() == 1 or self._misfits % _MAX_SEARCH_GAP == _MAX_SEARCH_GAP - 1:
            delay_chips, doppler_hz = fit.rows[0][DELAY:DIRECTION]
            fresh = self._search.find(delay_chips, doppler_hz, None, self._max_paths)
            if fresh.converged and fresh.misfit().inflation < inflation / _SUSPECT_INFLATION:
                self._tracks = [_track(fresh, path) for path in range(len(fresh.rows))]
                self._pool = None


def delay_after(signal: Signal, interval_s: float, delay_chips: float, doppler_hz: float) -> float:
    """The same code's delay as seen from a later first sample."""
    period_chips = signal.code_length / signal.stretch(doppler_hz)
    return (delay_chips - interval_s * signal.chip_rate_hz) % period_chips


def _coincident(fit: PathFit, tracks: list[_Track]) -> list[bool]:
    """Paths whose filtered delays lie well apart are two, whatever one epoch says."""
    delays = sorted(track.state[DELAY] for track in tracks)
    if all(later - earlier > APART_CHIPS for earlier, later in pairwise(delays)):
        return [False] * len(tracks)
    return fit.coincident


def _track(fit: PathFit, path: int) -> _Track:
    return _Track(fit.rows[path], fit.beams[path], fit.llrs[path])
