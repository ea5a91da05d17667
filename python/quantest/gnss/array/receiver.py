"""Several satellites on an array: finding them, following them and finding them again."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays.digitizer import ArraySpan, Rows
from ...arrays.search import MAX_PATHS
from ...core import checks
from ..acquisition.result import Acquisition
from ..attitude.bearing import Bearing
from ..interference.report import Interference
from ..signal import gps_checks
from ..signal.measurement import Measurement
from .antenna_array import Array, geometry_at
from .bearings import bearing_of
from .conditioning import Conditioner
from .finder import SEARCH_SPAN, SatelliteFinder
from .paths.model import FitOptions, SatelliteModel
from .sampler import ArraySampler
from .satellite_loop import ArrayLoop, Epoch, follow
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
_SPOOFER_INTERVALS = 250, 8000  # between looks beneath a common source, doubling from the first


class SkyEpoch(NamedTuple):
    """An epoch's result for each satellite that is being followed, or None if it was not seen.

    If the epoch held bad data, `fault` says what, and the receiver has coasted through it.
    """

    first: int  # sample
    satellites: dict[int, Epoch | None]
    fault: str = ""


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
        epochs = self._periods, self.epoch_length
        self._finder = SatelliteFinder(
            self._sampler, self._array.gains != 0, self.prns, *epochs, self._max_doppler_hz
        )
        self._forget_samples()
        self._forget_spoofer()
        self._now = 0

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

    def process(self, rows: Rows, first: int, dll_bandwidth_hz: float) -> Iterator[SkyEpoch]:
        """Take whole epochs. How the stream is cut makes no difference.

        `first` is the index of the first sample, from which the measurements count. Use each
        result before asking for the next, since the attributes move on with them.
        """
        length, count, done = self.epoch_length, len(rows[0]), 0
        while done < count:
            epochs = math.ceil((self._next_refresh - self._now) / self._periods)
            stop = done + length * (1 if self._null else max(epochs, 1))
            try:
                span = self._conditioner.next_epochs(
                    [row[done:stop] for row in rows], length, refresh=epochs <= 0
                )
            except ValueError as error:
                self._coast()
                yield SkyEpoch(first + done, {}, str(error))
                done += length
                continue
            span, refresh = self._admit(span, first + done, epochs <= 0)
            start, stop = done, done + span.length
            while done < stop:
                rest = span.part(done - start, stop - done)
                for satellites in self._follow(rest, first + done, dll_bandwidth_hz, refresh):
                    yield SkyEpoch(first + done, satellites)
                    done, refresh = done + length, False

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

    def _coast(self) -> None:
        self._finder.forget_samples()
        for loop in self._loops.values():
            loop.tracker.advance(self.epoch_length)
        if self._null:
            self._null.advance(self.epoch_length)

    def _admit(self, span: ArraySpan, first: int, refresh: bool) -> tuple[ArraySpan, bool]:
        """The span after the null on a spoofer, and whether to test the fits in it."""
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
            self._finder.forget_samples()
            for loop in self._loops.values():
                loop.tracker.reset_backoff()
        if refresh := refresh or has_changed:
            self._next_refresh = self._now + min(_REFRESH_INTERVAL, self._now + 4)
        self.interference = span.found
        return span, refresh

    def _follow(
        self, span: ArraySpan, first: int, dll_bandwidth_hz: float, refresh: bool
    ) -> list[dict[int, Epoch | None]]:
        """Take the span's epochs up to the next search, or else one epoch with that search."""
        length, finder = self.epoch_length, self._finder
        before_search = (finder.next_search - self._now - 1) / self._periods
        routine = 0 if refresh else int(min(span.length // length, max(before_search, 0)))
        span = span.part(0, max(routine, 1) * length)
        if not routine:
            finder.keep(span)
            self._start_loops(finder.search(self._now + self._periods), span)
        results = follow(self._loops.values(), span, first, length, dll_bandwidth_hz, refresh)
        self._now += len(results) * self._periods
        if routine:
            finder.keep(span.part(0, len(results) * length))
        if refresh and not self._null and self._look_for_spoofer(results[0], span):
            return [{}]
        for prn in [prn for prn, loop in self._loops.items() if loop.is_lost]:
            self._lose(prn)
        return results

    def _start_loops(self, found: list[Acquisition], span: ArraySpan) -> list[ArrayLoop]:
        started = []
        for each in found:
            prn = each.prn
            model = SatelliteModel(self._sampler, self._geometry, prn, self._options, True)
            model.attach(span)
            loop = ArrayLoop(model, each.delay_chips, each.doppler_hz, self._max_paths)
            if not loop.is_lost:
                started.append(loop)
                self._loops[prn] = loop
                self._finder.note_found(prn)
        return started

    def _look_for_spoofer(self, epochs: dict[int, Epoch | None], span: ArraySpan) -> bool:
        """Whether one was nulled. The loops then start afresh, on the signals beneath it."""
        if len(epochs) < LEAST_SIGNALS or not (common := find_copies(epochs))[0]:
            self.spoofer = None
            return False
        (copies, amplitudes), finder = common, self._finder
        null = SpooferNull([self._loops[each.prn] for each in copies], amplitudes)
        direction = source_direction(self._geometry, span, null.pattern)
        self.spoofer = describe(copies, len(epochs), self._geometry, direction)
        can_null = np.count_nonzero(span.gains) >= LEAST_NULLING_ANTENNAS
        if not can_null or self._now < max(self._next_look, SEARCH_SPAN):
            return False
        self._next_look = self._now + self._look_interval
        self._look_interval = min(2 * self._look_interval, _SPOOFER_INTERVALS[1])
        spans = [self._conditioner.nulled(each, null.pattern) for each in finder.recent_epochs()]
        if not (true := uncovered(copies, finder.search_all(spans), self._sampler.signal)):
            return False
        self._null, self._loops, self._next_refresh = null, {}, self._now
        finder.miss_all()
        finder.forget_samples()
        for each in spans:
            finder.keep(each)
        for loop in self._start_loops(true, spans[-1]):
            loop.tracker.advance(self.epoch_length)
        return True

    def _forget_samples(self) -> None:
        self._finder.forget_samples()
        self._conditioner = Conditioner(self._sampler, self._array, self._options.mitigate)
        self._next_refresh = 0
        self.interference = ()

    def _lose(self, prn: int) -> None:
        self._finder.note_lost(prn, self._loops.pop(prn).tracker.doppler_hz, self._now)
