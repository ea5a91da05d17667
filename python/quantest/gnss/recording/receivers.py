"""What measures the satellites in a stretch of a capture."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...captures import Capture
from ..acquisition.acquire import acquire
from ..acquisition.result import Acquisition
from ..interference.report import Log
from ..tracking.tracker import Tracker
from .stretches import Stretch

LONGEST_SNAPSHOT_S = 0.1
_HORIZON_INTERVAL_S = 10.0


class Receiver(Protocol):
    @property
    def log(self) -> Log:
        """Of the interference so far."""

    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        """The direct paths at the stretch's first sample."""

    def track(
        self, stretch: Stretch, below_horizon: Callable[[], list[int]]
    ) -> Iterator[tuple[np.ndarray, int]]:
        """Rows for a `Navigator`, counted from the stretch's start, and the samples they took."""


@dataclass(frozen=True)
class OneAntenna:
    capture: Capture
    channel: int
    prns: tuple[int, ...]
    max_doppler_hz: float
    mitigate: bool
    log: Log = field(default_factory=Log)

    def acquire(self, stretch: Stretch) -> list[Acquisition]:
        rate = self.capture.sample_rate
        count = min(len(stretch.samples), math.ceil(LONGEST_SNAPSHOT_S * rate))
        samples = self.capture.read(stretch.samples.start, count)[self.channel]
        search = stretch.if_hz, self.prns, self.max_doppler_hz
        found = acquire(
            samples, rate, *search, duration_s=LONGEST_SNAPSHOT_S, mitigate=self.mitigate
        )
        self.log.add(found[0].interference if found else (), count)
        return found

    def track(
        self, stretch: Stretch, below_horizon: Callable[[], list[int]]
    ) -> Iterator[tuple[np.ndarray, int]]:
        rate, span = self.capture.sample_rate, stretch.samples
        tracker = Tracker(
            rate,
            stretch.if_hz,
            self.prns,
            max_doppler_hz=self.max_doppler_hz,
            mitigate=self.mitigate,
        )
        horizon_due = float(span.start)
        for piece in self.capture.pieces(span.start, span.stop):
            if piece.start >= horizon_due:
                tracker.set_below_horizon(below_horizon())
                horizon_due = piece.start + _HORIZON_INTERVAL_S * rate
            samples = piece.samples[self.channel]
            yield tracker.process(samples, strict=False), samples.size
            self.log.add(tracker.interference, samples.size)
        yield tracker.flush(), 0
