"""What measures the satellites in a stretch of a capture."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...captures import Capture
from ...core import checks
from ..acquisition.acquire import acquire
from ..acquisition.result import Acquisition
from ..acquisition.widening import Expected, WideningSearch
from ..attitude.bearing import Bearing
from ..interference.report import Log
from ..navigation.no_fix import NoFix
from ..navigation.solution.doppler import MIRRORED
from ..tracking.tracker import Tracker
from .missing import fill_missing
from .stretches import Stretch

LONGEST_SNAPSHOT_S = 0.1
_IMAGE_SEARCH_S = 0.04
_HORIZON_INTERVAL_S = 10.0
_ENOUGH = 6  # satellites, for a snapshot to be trusted
_TRIAL_S, _TRACKABLE_DBHZ = 0.1, 38.0
Tracks = Iterator[tuple[np.ndarray, int]]


class SearchSettings(NamedTuple):
    prns: tuple[Any, ...]  # numbers for GPS, and names for other systems
    max_doppler_hz: float
    mitigate: bool

    def for_gps(self) -> "SearchSettings":
        """Other systems serve snapshots on one antenna, and are not tracked."""
        if not (prns := tuple(prn for prn in self.prns if not isinstance(prn, str))):
            raise ValueError("only GPS is tracked: add its satellites to --prn (prns= in Python)")
        return self._replace(prns=prns)


class TooWeakToTrack(Exception):
    """Raised before any row: snapshots of the stretch would find more satellites."""


class Receiver(ABC):
    """`log` holds the interference so far, and `bearings` an array's from the last `acquire`."""

    def __init__(self, capture: Capture, settings: SearchSettings) -> None:
        self.capture, self.settings, self.log = capture, settings, Log()
        self.bearings: dict[int, Bearing] = {}
        self.expected: Callable[[Stretch], Expected] = lambda stretch: {}

    @abstractmethod
    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        """The direct paths at the stretch's first sample."""

    @abstractmethod
    def track(self, stretch: Stretch, below_horizon: Callable[[], list[int]]) -> Tracks:
        """Rows for a `Navigator`, counted from the stretch's start, and the samples they took."""


class OneAntenna(Receiver):
    def __init__(self, capture: Capture, settings: SearchSettings, channel: int) -> None:
        super().__init__(capture, settings)
        self.channel = checks.integer("the channel", channel, 0, capture.channels - 1)
        prns, max_doppler_hz, mitigate = settings
        self._search = WideningSearch(
            capture.sample_rate, prns, max_doppler_hz, _ENOUGH, mitigate=mitigate
        )

    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        read = partial(self._read, stretch)
        found = self._first_search(stretch)
        found = self._search.improve(found, read, stretch.if_hz, self.expected(stretch))
        count = min(len(stretch.samples), math.ceil(LONGEST_SNAPSHOT_S * self.capture.sample_rate))
        self.log.add(found[0].interference if found else (), count)
        return found

    def track(self, stretch: Stretch, below_horizon: Callable[[], list[int]]) -> Tracks:
        return self.after_trial(stretch, partial(self._track, stretch, below_horizon))

    def after_trial(self, stretch: Stretch, track: Callable[[float], Tracks]) -> Tracks:
        """If the first moments lock too few satellites, a wider and longer search says why.

        `track` starts a tracker with this `max_doppler_hz`, at the stretch's start.
        """
        tracks, head, done = track(reach_hz := self._search.reach_hz), [], 0
        trial, pipe = _TRIAL_S * self.capture.sample_rate, self.capture._pipe
        with pipe.holding(stretch.samples.start) if pipe else nullcontext():
            while done < 2 * trial and (piece := next(tracks, None)):
                head.append(piece)
                done += piece[1]
        rows = np.concatenate([rows for rows, _ in head])
        locked = np.unique(rows["prn"][rows["locked"] & (rows["sample"] < trial)]).size
        if locked < min(_ENOUGH, len(self.settings.for_gps().prns)):
            self._look_harder(stretch)
            if self._search.reach_hz > reach_hz:
                tracks, head = track(self._search.reach_hz), []
        yield from head
        yield from tracks

    def _look_harder(self, stretch: Stretch) -> None:
        read, expected = partial(self._read, stretch), self.expected(stretch)
        found = self._first_search(stretch)
        found = self._search.improve(found, read, stretch.if_hz, expected, bool(expected))
        strong = sum(e.cn0_dbhz > _TRACKABLE_DBHZ for e in found if not isinstance(e.prn, str))
        if expected and strong < _ENOUGH <= len(found):
            raise TooWeakToTrack

    def _first_search(self, stretch: Stretch) -> list[Acquisition]:
        """Swapped I and Q put the satellites at the negative of the IF."""
        found = self._search.first(partial(self._read, stretch), stretch.if_hz, LONGEST_SNAPSHOT_S)
        if not found and self.capture.dtype.kind == "c" and stretch.if_hz:
            samples = self._read(stretch, _IMAGE_SEARCH_S)
            if len(acquire(samples, self.capture.sample_rate, -stretch.if_hz)) > 1:
                raise NoFix(MIRRORED)
        return found

    def _read(self, stretch: Stretch, duration_s: float) -> np.ndarray:
        count = min(len(stretch.samples), math.ceil(duration_s * self.capture.sample_rate))
        return fill_missing(self.capture.read(stretch.samples.start, count))[self.channel]

    def _track(
        self, stretch: Stretch, below_horizon: Callable[[], list[int]], reach_hz: float
    ) -> Tracks:
        rate, span = self.capture.sample_rate, stretch.samples
        settings = self.settings.for_gps()._replace(max_doppler_hz=reach_hz)._asdict()
        tracker = Tracker(rate, stretch.if_hz, signal=stretch.signal, **settings)
        horizon_due = float(span.start)
        for piece in self.capture.pieces(span.start, span.stop):
            if piece.start >= horizon_due:
                tracker.set_below_horizon(below_horizon())
                horizon_due = piece.start + _HORIZON_INTERVAL_S * rate
            samples = piece.samples[self.channel]
            yield tracker.process(samples, strict=False), samples.size
            self.log.add(tracker.interference, samples.size)
        yield tracker.flush(), 0
