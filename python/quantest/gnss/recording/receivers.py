"""What measures the satellites in a stretch of a capture."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...captures import Capture
from ...core import checks
from ..acquisition.acquire import acquire
from ..acquisition.result import Acquisition
from ..attitude.bearing import Bearing
from ..interference.report import Log
from ..tracking.tracker import Tracker
from .missing import fill_missing
from .stretches import Stretch

LONGEST_SNAPSHOT_S = 0.1
_HORIZON_INTERVAL_S = 10.0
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


class Receiver(ABC):
    """`log` holds the interference so far, and `bearings` an array's from the last `acquire`."""

    def __init__(self, capture: Capture, settings: SearchSettings) -> None:
        self.capture, self.settings, self.log = capture, settings, Log()
        self.bearings: dict[int, Bearing] = {}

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

    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        rate = self.capture.sample_rate
        count = min(len(stretch.samples), math.ceil(LONGEST_SNAPSHOT_S * rate))
        samples = fill_missing(self.capture.read(stretch.samples.start, count))[self.channel]
        settings = self.settings._asdict()
        settings.update(duration_s=LONGEST_SNAPSHOT_S, signal=stretch.signal)
        found = acquire(samples, rate, stretch.if_hz, **settings)
        self.log.add(found[0].interference if found else (), count)
        return found

    def track(self, stretch: Stretch, below_horizon: Callable[[], list[int]]) -> Tracks:
        rate, span = self.capture.sample_rate, stretch.samples
        settings = self.settings.for_gps()._asdict()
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
