"""The tracker's searches for the satellites that it lacks, spread over the stream."""

import math
from collections.abc import Sequence

import numpy as np

from ... import _kernels
from ..acquisition.acquire import find_satellites
from ..acquisition.baseband import to_baseband
from ..acquisition.sampling_error import SamplingError
from ..acquisition.steps import Steps
from .search_schedule import SearchSchedule

# Periods without a lock before a satellite is given up, and if its bits' edges are known.
_LOCK_TIMEOUTS = 60, 1000
_SIDE_LOBE_SNR = 1.5  # of a period; a strong signal's side lobes stay below this
_REPLACEMENT_RATIO = 4.0  # a peak with so many times a channel's power replaces it
# False alarms: of a search while nothing is tracked, and otherwise of each PRN in it.
_BLIND_FALSE_ALARM, _PRN_FALSE_ALARM = 1e-4, 5e-5
_AT_ONCE_S, _PER_PERIOD_S = 4e-3, 0.5e-3  # of work


class Searcher:
    """Searches windows of samples, and opens a channel in `bank` for each satellite that it finds.

    Only the first search runs all at once, since nothing can be tracked before it.
    """

    def __init__(
        self,
        bank: _kernels.ChannelBank,
        sampling: SamplingError,
        prns: Sequence[int],
        max_doppler_hz: float,
    ) -> None:
        self.schedule = SearchSchedule(prns)
        self._bank, self._sampling, self._max_doppler_hz = bank, sampling, max_doppler_hz
        self._steps: Steps[None] | None = None
        self._allowance_s = math.inf
        self._at_window_start: dict[int, float] = {}

    @property
    def is_busy(self) -> bool:
        return self._steps is not None

    def begin_window(self) -> None:
        self._at_window_start = self._bank.strengths()

    def begin(self, window: np.ndarray, start: int) -> None:
        """Search a window whose first sample has this index."""
        self.resume(math.inf)
        self._bank.close_unlocked(*_LOCK_TIMEOUTS)
        before = self._at_window_start
        snrs = {prn: max(snr, before.get(prn, snr)) for prn, snr in self._bank.strengths().items()}
        confirmed = [prn for prn, snr in snrs.items() if snr > _SIDE_LOBE_SNR]
        wanted = self.schedule.next_search(confirmed) + confirmed[: self._sampling.is_undecided]
        if wanted:
            self._steps = self._search(window.copy(), start, wanted, snrs)
            self.resume(_AT_ONCE_S)

    def resume(self, work_s: float = _PER_PERIOD_S) -> None:
        """Call this once a code period while it `is_busy`."""
        if self._steps is None:
            return
        self._allowance_s += work_s
        for step_s in self._steps if self._allowance_s > 0 else ():
            self._allowance_s -= step_s
            if self._allowance_s <= 0:
                return
        if self._allowance_s > 0:
            self.cancel()

    def cancel(self) -> None:
        if self._steps is not None:
            self._steps, self._allowance_s = None, 0.0

    def _search(
        self, window: np.ndarray, start: int, wanted: list[int], snrs: dict[int, float]
    ) -> Steps[None]:
        signal = self._sampling.signal
        baseband = to_baseband(window[None], self._sampling.rate, self._sampling.if_hz, signal)
        is_blind = max(snrs.values(), default=0) <= _SIDE_LOBE_SNR
        false_alarm = _BLIND_FALSE_ALARM if is_blind else _PRN_FALSE_ALARM * max(len(wanted), 2)
        found = yield from find_satellites(baseband, wanted, self._max_doppler_hz, false_alarm)
        self._sampling.test_edges(window, found)
        errors = self._sampling.components(np.isrealobj(window))
        self._bank.set_sampling_errors([_kernels.Sawtooth(*each) for each in errors])
        self.schedule.mark_seen([satellite.prn for satellite in found])
        for satellite in found:
            snr = 10 ** (satellite.cn0_dbhz / 10) * signal.period_s
            if snr > _REPLACEMENT_RATIO * snrs.get(satellite.prn, 0):
                handover = _kernels.Handover(
                    satellite.prn,
                    start,
                    satellite.delay_chips / signal.chip_rate_hz,
                    satellite.doppler_hz,
                    satellite.delay_std_chips,
                    satellite.doppler_std_hz,
                )
                self._bank.open(signal.table(satellite.prn, None), handover)
