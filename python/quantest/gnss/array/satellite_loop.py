"""One satellite on an array, from epoch to epoch.

The loops are in ``gnss/array/path_tracker.h``. This adds the occasional search for a new path.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...arrays.fit import DELAY, DIRECTION, PathFit
from ...arrays.geometry import Geometry, angles_deg
from ...arrays.path import report_paths
from ..signal.definition import Signal
from ..signal.measurement import Measurement
from .paths.cross_correlation import ISOLATION_DB
from .paths.model import SatelliteModel
from .paths.results import PathEstimate, flag_estimate
from .paths.search import SatelliteSearch

_START_FALSE_ALARM = 1e-5  # an acquisition spans several epochs, so the signal may have gone since
_SUSPECT_INFLATION, _MAX_SEARCH_GAP = 3.0, 128  # the latter counts searches


class Epoch(NamedTuple):
    """`estimate` is there only if it was asked for, since it takes time to compute."""

    prn: int
    first: int  # sample
    state: _kernels.PathEpoch
    fit: PathFit
    geometry: Geometry
    estimate: PathEstimate | None

    @property
    def trusted(self) -> bool:
        return not (self.state.ambiguous or self.state.poor_fit)

    @property
    def angles_deg(self) -> tuple[float, float]:
        """The direct path's azimuth and elevation."""
        return angles_deg(self.geometry.unit_vector(self.state.cosines))

    @property
    def measurements(self) -> list[Measurement]:
        """Of the data bits that have ended."""
        direct = self.state.direct
        return [
            Measurement(
                self.prn,
                each.sample,
                direct.doppler_hz,
                each.carrier_cycles,
                direct.delay_std_chips,
                direct.doppler_std_hz,
                each.carrier_std_cycles,
                direct.cn0_dbhz,
                each.bit,
                each.lock_s,
                self.trusted,
            )
            for each in self.state.measurements
        ]


class ArrayLoop:
    """Call `step` with each epoch attached to the model, and then advance `tracker`."""

    def __init__(
        self, model: SatelliteModel, delay_chips: float, doppler_hz: float, max_paths: int
    ) -> None:
        self.model, self._max_paths, self._search = model, max_paths, SatelliteSearch(model)
        signal, rate, if_hz = model.signal, model.waveform.sample_rate, model.waveform.if_hz
        code = signal.carrier_hz, signal.chip_rate_hz, signal.code_length, signal.periods_per_bit
        self.tracker = _kernels.PathTracker(
            _kernels.CodeTiming(rate, if_hz, *code),
            model.geometry.spreads.tolist(),
            math.pow(10, ISOLATION_DB / 10),
        )
        self._fit, self._misfits = self._search.find(delay_chips, doppler_hz, None, max_paths), 0
        if max(self._fit.llrs) > self._search.threshold(_START_FALSE_ALARM):
            self.tracker.start(self._fit.kernel)

    @property
    def is_lost(self) -> bool:
        return not self.tracker.paths

    def step(
        self,
        first: int,
        dll_bandwidth_hz: float,
        refresh: bool,
        with_paths: bool,
        others: Iterable["ArrayLoop"],
    ) -> Epoch | None:
        """The result of the epoch that starts at sample `first`, or None if the signal is missing.

        `refresh` tests the fit. When the tracker finds that due, it also measures the noise,
        checks the antennas and looks for a new path.
        """
        model, tracker = self.model, self.tracker
        if is_due := refresh and tracker.is_search_due():
            trackers = [loop.tracker for loop in others]
            tracker.drop_cross_correlations(trackers)

        def fit_from(start: np.ndarray) -> _kernels.PathFit:
            self._fit = model.fit_and_measure_noise(start) if is_due else model.fit(start)
            return self._fit.kernel

        if not (state := tracker.step(fit_from, first, dll_bandwidth_hz)):
            return None
        fit, estimate = self._fit, None
        if with_paths:
            estimate = flag_estimate(model, fit, 0, report_paths(model, fit))
            estimate = replace(estimate, ambiguous=state.ambiguous, poor_fit=state.poor_fit)
        if is_due and state.paths == tracker.paths < self._max_paths:
            if larger := self._search.add_path(fit, self._max_paths):
                tracker.add(fit.kernel, larger.kernel, trackers)
            else:
                self._escape_side_lobe(fit)
        return Epoch(model.prn, first, state, fit, model.geometry, estimate)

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
                self.tracker.start(fresh.kernel)


def delay_after(signal: Signal, interval_s: float, delay_chips: float, doppler_hz: float) -> float:
    """The same code's delay as seen from a later first sample."""
    period_chips = signal.code_length / signal.stretch(doppler_hz)
    return (delay_chips - interval_s * signal.chip_rate_hz) % period_chips
