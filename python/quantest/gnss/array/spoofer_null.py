"""A null that stays on a spoofer while the platform turns."""

import math
from collections.abc import Mapping

import numpy as np

from ...arrays.digitizer import ArraySpan
from ...arrays.fit import DELAY, DOPPLER
from ..acquisition.result import Acquisition
from .satellite_loop import ArrayLoop, Epoch, follow
from .spoofer import common_pattern, common_source

_FOLLOWED = 2  # of the spoofer's signals
_MEMORY_S = 0.01
_DLL_BANDWIDTH_HZ = 2.0


def find_copies(epochs: Mapping[int, Epoch | None]) -> tuple[list[Acquisition], np.ndarray]:
    """The signals that share one signature, strongest first, and their amplitudes."""
    seen = sorted(filter(None, epochs.values()), key=lambda epoch: -epoch.fit.llrs[0])
    amplitudes = np.array([epoch.fit.signature for epoch in seen])
    members = common_source(amplitudes)
    return [_strongest_path(seen[k]) for k in members], amplitudes[members]


def _strongest_path(epoch: Epoch) -> Acquisition:
    row, antennas = epoch.fit.rows[0], epoch.fit.in_use.sum()
    cn0_dbhz = epoch.state.direct.cn0_dbhz - 10 * math.log10(antennas)
    return Acquisition(epoch.model.prn, row[DOPPLER], row[DELAY], cn0_dbhz)


class SpooferNull:
    """Follows the spoofer's strongest signals ahead of the null, to measure its signature."""

    def __init__(self, loops: list[ArrayLoop], amplitudes: np.ndarray) -> None:
        self._loops, self.pattern = loops[:_FOLLOWED], common_pattern(amplitudes)
        self._size = float(np.linalg.norm(amplitudes[:_FOLLOWED]))

    @property
    def is_lost(self) -> bool:
        return not self._loops

    def update(self, span: ArraySpan, first: int, refresh: bool) -> None:
        """Take one epoch."""
        count, rate = span.length, self._loops[0].model.waveform.sample_rate
        (epochs,) = follow(self._loops, span, first, count, _DLL_BANDWIDTH_HZ, refresh)
        rows = [math.exp(-count / rate / _MEMORY_S) * self._size * self.pattern]
        rows += [epoch.fit.signature for epoch in epochs.values() if epoch]
        self.pattern, self._size = common_pattern(np.array(rows)), float(np.linalg.norm(rows))
        self._loops = [loop for loop in self._loops if not loop.is_lost]

    def advance(self, count: int) -> None:
        for loop in self._loops:
            loop.tracker.advance(count)
