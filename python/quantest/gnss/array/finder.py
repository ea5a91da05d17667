"""When an array receiver searches for the satellites that it lacks, and in which samples."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays.digitizer import ArraySpan
from ..acquisition.acquire import acquire
from ..acquisition.result import Acquisition
from .sampler import ArraySampler

# These count code periods, as does `now`.
SEARCH_SPAN = 10
_COLD_START_SEARCHES = (1, 4, 10)  # for all satellites, as soon as the stream is this long
_WIDE_INTERVAL = 500  # after that, one missing satellite takes its turn
_NARROW_INTERVAL, _NARROW_TIMEOUT = 25, 1000  # a lost one is sought near its last Doppler shift
_NARROW_DOPPLER_HZ = 250.0


class SatelliteFinder:
    """Keeps the latest epochs, each of `periods` code periods and `length` samples."""

    def __init__(
        self,
        sampler: ArraySampler,
        in_use: np.ndarray,
        prns: Sequence[int],
        periods: int,
        length: int,
        max_doppler_hz: float,
    ) -> None:
        self._sampler, self._in_use, self._prns = sampler, in_use, prns
        self._length, self._max_doppler_hz = length, max_doppler_hz
        self._epochs_kept = math.ceil(SEARCH_SPAN / periods)
        self._spans: deque[ArraySpan] = deque(maxlen=self._epochs_kept)
        self._cold_starts = list(_COLD_START_SEARCHES)
        self._next_narrow = self._next_wide = 0
        self.miss_all()

    def keep(self, span: ArraySpan) -> None:
        """Take the next epochs."""
        self._spans.append(span)

    def forget_samples(self) -> None:
        self._spans.clear()

    def recent_epochs(self) -> list[ArraySpan]:
        starts = [(span, at) for span in self._spans for at in range(0, span.length, self._length)]
        return [span.part(at, self._length) for span, at in starts[-self._epochs_kept :]]

    def miss_all(self) -> None:
        self._missing = deque(self._prns)
        self._lost: dict[int, tuple[float, int]] = {}  # the last Doppler shift, and when

    def note_found(self, prn: int) -> None:
        self._missing.remove(prn)
        self._lost.pop(prn, None)

    def note_lost(self, prn: int, doppler_hz: float, now: int) -> None:
        self._lost[prn] = doppler_hz, now
        self._missing.appendleft(prn)
        self._next_narrow = now

    @property
    def next_search(self) -> float:
        """The time before which `search` need not be called."""
        narrow = self._next_narrow if self._lost else math.inf
        wide = self._next_wide if self._missing else math.inf
        return min(narrow, self._cold_starts[0] if self._cold_starts else wide)

    def search(self, now: int) -> list[Acquisition]:
        """The satellites that turn up in the epoch that has just ended."""
        found = []
        if self._lost and now >= self._next_narrow:
            self._next_narrow, epochs = now + _NARROW_INTERVAL, self.recent_epochs()
            for prn, (doppler_hz, when) in list(self._lost.items()):
                found += self._acquire(epochs, [prn], doppler_hz, _NARROW_DOPPLER_HZ)
                if now > when + _NARROW_TIMEOUT:
                    del self._lost[prn]
        elif self._missing and now >= (self._cold_starts or [self._next_wide])[0]:
            self._missing.rotate(-1)
            wanted = list(self._missing) if self._cold_starts else [self._missing[-1]]
            found = self._acquire(self.recent_epochs(), wanted, 0, self._max_doppler_hz)
            self._next_wide = now + _WIDE_INTERVAL
        self._cold_starts = [opening for opening in self._cold_starts if opening > now]
        return found

    def search_all(self, epochs: Iterable[ArraySpan]) -> list[Acquisition]:
        """Every satellite in these epochs, whether it is missing or not."""
        return self._acquire(epochs, list(self._prns), 0, self._max_doppler_hz)

    def _acquire(
        self, epochs: Iterable[ArraySpan], prns: list[int], centre_hz: float, reach_hz: float
    ) -> list[Acquisition]:
        """Delays count from the last epoch's first sample."""
        samples = np.hstack([span.samples for span in epochs])[self._in_use]
        rate, if_hz = self._sampler.sample_rate, self._sampler.if_hz + centre_hz
        signal, found = self._sampler.signal, []
        age_chips = (samples.shape[1] - self._length) / rate * signal.chip_rate_hz
        for each in acquire(samples, rate, if_hz, prns, reach_hz, mitigate=False, signal=signal):
            doppler_hz = centre_hz + each.doppler_hz
            period_chips = signal.code_length / signal.stretch(doppler_hz)
            delay_chips = (each.delay_chips - age_chips) % period_chips
            found.append(replace(each, delay_chips=delay_chips, doppler_hz=doppler_hz))
        return found
