"""Several satellites on an array: finding them, following them and finding them again."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays.digitizer import ArraySpan
from ...arrays.search import MAX_PATHS
from ...core import checks
from ..acquisition.acquire import acquire
from ..acquisition.result import Acquisition
from ..attitude.bearing import Bearing
from ..interference.report import Interference
from ..signal import gps_checks
from ..signal.measurement import Measurement
from .antenna_array import Array, geometry_at
from .bearings import bearing_of
from .conditioning import Conditioner
from .paths.model import FitOptions, SatelliteModel
from .sampler import ArraySampler
from .satellite_loop import ArrayLoop, Epoch, delay_after
from .spoofer import (
    LEAST_NULLING_ANTENNAS,
    LEAST_SIGNALS,
    Spoofer,
    describe,
    source_direction,
    uncovered,
)
from .spoofer_null import SpooferNull, find_copies

MAX_PERIODS = 100

# These count code periods.
_REFRESH_INTERVAL = 40  # less while the stream is young
_SEARCH_SPAN = 10
_COLD_START_SEARCHES = (1, 4, 10)  # for all satellites, as soon as the stream is this long
_WIDE_INTERVAL = 500  # after that, one missing satellite takes its turn
_NARROW_INTERVAL, _NARROW_TIMEOUT = 25, 1000  # a lost one is sought near its last Doppler shift
_SPOOFER_INTERVALS = 250, 8000  # between looks beneath a common source, doubling from the first
_NARROW_DOPPLER_HZ = 250.0


class ArrayReceiver:
    """Takes a stream as epochs of `epoch_length` samples.

    Attributes:
        interference: What was treated in the last epoch.
        spoofer: The satellites that came from one direction when that was last tested, if any.
    """

    def __init__(
        self,
        sampler: ArraySampler,
        array: Array,
        prns: Iterable[int],
        periods: int,
        max_paths: int,
        max_doppler_hz: float,
        options: FitOptions,
    ) -> None:
        self.prns = gps_checks.prns(prns, sampler.signal)
        self._sampler, self._array, self._options = sampler, array, options
        self._geometry = geometry_at(array, sampler.signal)
        self._geometry.check_size()
        self._periods = checks.integer("periods", periods, 1, MAX_PERIODS)
        self.epoch_length = round(self._periods * sampler.signal.period_s * sampler.sample_rate)
        sampler.check_span(self.epoch_length)
        self._max_paths = checks.integer("max_paths", max_paths, 1, MAX_PATHS)
        if options.bandwidth_hz is not None:
            gps_checks.bandwidth_hz(options.bandwidth_hz)
        self._max_doppler_hz = gps_checks.max_doppler_hz(max_doppler_hz)
        self.interference: tuple[Interference, ...] = ()
        self.restart()

    @property
    def is_nulling(self) -> bool:
        """Whether `spoofer` is nulled, and the satellites are those beneath it."""
        return self._null is not None

    def restart(self) -> None:
        self._loops: dict[int, ArrayLoop] = {}
        self._missing = deque(self.prns)
        self._lost: dict[int, tuple[float, int]] = {}  # the last Doppler shift, and when
        self._recent: deque[ArraySpan] = deque(maxlen=math.ceil(_SEARCH_SPAN / self._periods))
        self._forget_samples()
        self._forget_spoofer()
        self._cold_starts = list(_COLD_START_SEARCHES)
        self._now = self._next_refresh = self._next_narrow = self._next_wide = 0

    def _forget_spoofer(self) -> None:
        self.spoofer: Spoofer | None = None
        self._null: SpooferNull | None = None
        self._next_look, self._look_interval = 0, _SPOOFER_INTERVALS[0]

    def set_sampler(self, sampler: ArraySampler) -> None:
        self._sampler = sampler
        self._forget_samples()

    def gap(self) -> None:
        """Samples were lost, and every delay with them."""
        self._forget_samples()
        self._forget_spoofer()
        for prn in list(self._loops):
            self._lose(prn)

    def process(
        self, samples: np.ndarray, first: int, dll_bandwidth_hz: float, with_paths: bool
    ) -> dict[int, Epoch | None]:
        """The result for each satellite that is being followed. Bad data raises `Spoiled`.

        `first` is the index of the epoch's first sample, from which the measurements count.
        """
        refresh = self._now >= self._next_refresh
        try:
            span = self._conditioner(samples, refresh)
        except ValueError as error:
            self._recent.clear()
            for loop in self._loops.values():
                loop.tracker.advance(self.epoch_length)
            if self._null:
                self._null.advance(self.epoch_length)
            raise Spoiled(error) from None
        has_changed = bool(span.found) != bool(self.interference)
        if self._null:
            self._null.update(span, first, refresh)
            if self._null.is_lost:
                has_changed = True
                self._forget_spoofer()
            else:
                if refresh and self.spoofer:
                    direction = source_direction(self._geometry, span, self._null.pattern)
                    self.spoofer = self.spoofer._replace(direction=direction)
                span = self._conditioner.nulled(span, self._null.pattern)
        if has_changed:  # and the noise with it
            self._recent.clear()
            refresh = True
            for loop in self._loops.values():
                loop.tracker.reset_backoff()
        if refresh:
            self._next_refresh = self._now + min(_REFRESH_INTERVAL, self._now + 4)
        self.interference = span.found
        self._now += self._periods
        self._recent.append(span)
        self._start_loops(self._search())

        results = {}
        for prn, loop in list(self._loops.items()):
            loop.model.attach(span)
            results[prn] = loop.step(
                first, dll_bandwidth_hz, refresh, with_paths, self._loops.values()
            )
            loop.tracker.advance(self.epoch_length)
        if refresh and not self._null and self._look_for_spoofer(results):
            return {}
        for prn in results:
            if self._loops[prn].is_lost:
                self._lose(prn)
        return results

    def with_bearings(self, epoch: Epoch) -> list[tuple[Measurement, Bearing]]:
        """The measurements of the epoch that was just processed, each with the epoch's bearing."""
        if not (measurements := epoch.measurements):
            return []
        nulled = self.spoofer if self._null else None
        bearing = bearing_of(epoch.fit, self._geometry, self._array, nulled)
        middle = epoch.first + (self.epoch_length - 1) / 2
        return [
            (each, bearing._replace(direction_offset=middle - each.sample)) for each in measurements
        ]

    def _start_loops(self, found: list[Acquisition]) -> list[ArrayLoop]:
        started = []
        for each in found:
            prn = each.prn
            model = SatelliteModel(self._sampler, self._geometry, prn, self._options, True)
            model.attach(self._recent[-1])
            loop = ArrayLoop(model, each.delay_chips, each.doppler_hz, self._max_paths)
            if not loop.is_lost:
                started.append(loop)
                self._loops[prn] = loop
                self._missing.remove(prn)
                self._lost.pop(prn, None)
        return started

    def _look_for_spoofer(self, epochs: dict[int, Epoch | None]) -> bool:
        """Whether one was nulled. The loops then start afresh, on the signals beneath it."""
        if len(epochs) < LEAST_SIGNALS or not (common := find_copies(epochs))[0]:
            self.spoofer = None
            return False
        (copies, amplitudes), spans = common, list(self._recent)
        null = SpooferNull([self._loops[each.prn] for each in copies], amplitudes)
        direction = source_direction(self._geometry, spans[-1], null.pattern)
        self.spoofer = describe(copies, len(epochs), self._geometry, direction)
        can_null = np.count_nonzero(spans[-1].gains) >= LEAST_NULLING_ANTENNAS
        if not can_null or self._now < max(self._next_look, _SEARCH_SPAN):
            return False
        self._next_look = self._now + self._look_interval
        self._look_interval = min(2 * self._look_interval, _SPOOFER_INTERVALS[1])
        spans = [self._conditioner.nulled(span, null.pattern) for span in spans]
        beneath = self._acquire(spans, list(self.prns), 0, self._max_doppler_hz)
        if not (true := uncovered(copies, beneath, self._sampler.signal)):
            return False
        self._null, self._loops, self._lost, self._missing = null, {}, {}, deque(self.prns)
        self._recent.clear()
        self._recent.extend(spans)
        self._next_refresh = self._now
        for loop in self._start_loops(true):
            loop.tracker.advance(self.epoch_length)
        return True

    def _forget_samples(self) -> None:
        self._recent.clear()
        self._conditioner = Conditioner(self._sampler, self._array, self._options.mitigate)
        self._next_refresh = 0
        self.interference = ()

    def _lose(self, prn: int) -> None:
        self._lost[prn] = self._loops.pop(prn).tracker.doppler_hz, self._now
        self._missing.appendleft(prn)
        self._next_narrow = self._now

    def _search(self) -> list[Acquisition]:
        """The satellites that turn up in this epoch."""
        found = []
        if self._lost and self._now >= self._next_narrow:
            self._next_narrow = self._now + _NARROW_INTERVAL
            for prn, (doppler_hz, when) in list(self._lost.items()):
                found += self._acquire(self._recent, [prn], doppler_hz, _NARROW_DOPPLER_HZ)
                if self._now > when + _NARROW_TIMEOUT:
                    del self._lost[prn]
        elif self._missing and self._now >= (self._cold_starts or [self._next_wide])[0]:
            self._missing.rotate(-1)
            wanted = list(self._missing) if self._cold_starts else [self._missing[-1]]
            found = self._acquire(self._recent, wanted, 0, self._max_doppler_hz)
            self._next_wide = self._now + _WIDE_INTERVAL
        if self._cold_starts:
            self._cold_starts = [opening for opening in self._cold_starts if opening > self._now]
        return found

    def _acquire(
        self, spans: Iterable[ArraySpan], prns: list[int], centre_hz: float, reach_hz: float
    ) -> list[Acquisition]:
        """Delays count from the last span's first sample."""
        samples = np.hstack([span.samples for span in spans])[self._array.gains != 0]
        rate, if_hz = self._sampler.sample_rate, self._sampler.if_hz + centre_hz
        age_s = (samples.shape[1] - self.epoch_length) / rate
        signal, found = self._sampler.signal, []
        for each in acquire(samples, rate, if_hz, prns, reach_hz, mitigate=False, signal=signal):
            doppler_hz = centre_hz + each.doppler_hz
            delay_chips = delay_after(signal, age_s, each.delay_chips, doppler_hz)
            found.append(replace(each, delay_chips=delay_chips, doppler_hz=doppler_hz))
        return found


class Spoiled(ValueError):
    """An epoch held bad data. The receiver has coasted through it."""
