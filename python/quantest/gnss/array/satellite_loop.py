"""Satellites on an array, from epoch to epoch.

The loops are in ``gnss/array/path_tracker.h``, and ``epoch_loop.h`` runs them. This adds the
occasional search for a new path.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from ... import _kernels
from ...arrays.digitizer import ArraySpan
from ...arrays.fit import DELAY, DIRECTION, PathFit
from ...arrays.geometry import angles_deg
from ...arrays.path import report_paths
from ..signal.measurement import Measurement
from .paths.cross_correlation import ISOLATION_DB
from .paths.model import SatelliteModel
from .paths.results import PathEstimate, flag_estimate
from .paths.search import SatelliteSearch

_START_FALSE_ALARM = 1e-5  # an acquisition spans several epochs, so the signal may have gone since
_SUSPECT_INFLATION, _MAX_SEARCH_GAP = 3.0, 128  # the latter counts searches


@dataclass
class Epoch:
    """A satellite's result. Read it before the next epochs are followed, which changes `model`."""

    model: SatelliteModel
    first: int  # sample
    state: _kernels.PathEpoch

    @cached_property
    def fit(self) -> PathFit:
        return PathFit(self.state.fit)

    def estimate(self) -> PathEstimate:
        """All paths with their deviations, which takes time."""
        estimate = flag_estimate(self.model, self.fit, 0, report_paths(self.model, self.fit))
        return replace(estimate, ambiguous=self.state.ambiguous, poor_fit=self.state.poor_fit)

    @property
    def trusted(self) -> bool:
        return not (self.state.ambiguous or self.state.poor_fit)

    @property
    def angles_deg(self) -> tuple[float, float]:
        """The direct path's azimuth and elevation."""
        return angles_deg(self.model.geometry.unit_vector(self.state.cosines))

    @property
    def measurements(self) -> list[Measurement]:
        """Of the data bits that have ended."""
        direct = self.state.direct
        return [
            Measurement(
                self.model.prn,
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
    """One satellite, for `follow`. The model must hold the epoch in which it was acquired."""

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
        fit, self._misfits = self._search.find(delay_chips, doppler_hz, None, max_paths), 0
        if max(fit.llrs) > self._search.threshold(_START_FALSE_ALARM):
            self.tracker.start(fit.kernel)

    @property
    def is_lost(self) -> bool:
        return not self.tracker.paths

    def step_and_search(
        self, first: int, dll_bandwidth_hz: float, loops: Collection["ArrayLoop"]
    ) -> Epoch | None:
        """Follow the model's epoch, measure its noise, check the antennas and seek a new path."""
        model, tracker, trackers = self.model, self.tracker, [loop.tracker for loop in loops]
        tracker.drop_cross_correlations(trackers)
        state = tracker.step(
            lambda start: model.fit_and_measure_noise(start).kernel, first, dll_bandwidth_hz
        )
        epoch = Epoch(model, first, state) if state else None
        if epoch and epoch.state.paths == tracker.paths < self._max_paths:
            if larger := self._search.add_path(epoch.fit, self._max_paths):
                tracker.add(epoch.fit.kernel, larger.kernel, trackers)
            else:
                self._escape_side_lobe(epoch.fit)
        tracker.advance(model.count)
        return epoch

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


def follow(
    loops: Collection[ArrayLoop],
    span: ArraySpan,
    first: int,
    length: int,
    dll_bandwidth_hz: float,
    refresh: bool,
) -> list[dict[int, Epoch | None]]:
    """Each epoch's results by PRN, with None for a missing signal. It stops once one is lost.

    The span starts at sample `first`. With `refresh` it is one epoch, in which each recent fit is
    tested, and searched if that is due.
    """
    searched, routine, one_epoch = {}, [], span.part(0, length)
    for loop in loops:
        loop.model.attach(one_epoch)
        if refresh and loop.tracker.is_search_due():
            searched[loop.model.prn] = loop.step_and_search(first, dll_bandwidth_hz, loops)
        else:
            routine.append(loop)
    kernels = [(loop.tracker, loop.model.fitter()) for loop in routine]
    results = []
    for states in _kernels.follow_satellites(kernels, span.loaded, first, length, dll_bandwidth_hz):
        epochs = searched.copy()
        for loop, state in zip(routine, states, strict=True):
            epochs[loop.model.prn] = Epoch(loop.model, first, state) if state else None
        results.append(epochs)
        first += length
    return results
