"""Rows for each code period, turned into streams with one vector a millisecond."""

from collections.abc import Sequence

import numpy as np

from ...gnss.signal.definition import Signal
from ...gnss.signal.names import SatelliteName
from ...gnss.signal.systems import signal_and_number


class Ticks:
    """Item k of a stream stands for the samples before (k + 1) `length`, a column for each PRN."""

    def __init__(self, sample_rate: float, prns: Sequence[SatelliteName], signal: Signal) -> None:
        self.length = round(sample_rate * signal.period_s)
        self._chips_per_sample = signal.chip_rate_hz / sample_rate
        self._prns, self._code_length = prns, signal.code_length
        named: dict[SatelliteName, Signal] = {
            prn: signal_and_number(prn)[0] for prn in prns if isinstance(prn, str)
        }
        self._ticks_per_period = {p: round(s.period_s / signal.period_s) for p, s in named.items()}
        self.longest_period = self.length * max(self._ticks_per_period.values(), default=1)

    def ends(self, start: int, stop: int) -> np.ndarray:
        """The ends of the ticks that these samples complete."""
        return np.arange(start // self.length + 1, stop // self.length + 1) * self.length

    def latest(self, rows: np.ndarray, instants: np.ndarray) -> np.ndarray:
        """(instant, PRN): the index of the period that holds each instant, or -1 if none does."""
        index = np.full((instants.size, len(self._prns)), -1)
        present = set(rows["prn"].tolist())
        for column, prn in enumerate(self._prns):
            if prn in present:
                own = np.flatnonzero(rows["prn"] == prn)
                starts = rows["sample"][own]
                place = np.searchsorted(starts, instants, "right") - 1
                period = self.length * self._ticks_per_period.get(prn, 1)
                is_current = (place >= 0) & (instants - starts[place] < 1.01 * period)
                index[is_current, column] = own[place[is_current]]
        return index

    def delay_chips(self, rows: np.ndarray) -> np.ndarray:
        """The start of each period, from the start of the stream and within one code."""
        lengths = np.full(rows.size, self._code_length)
        for prn, ticks in self._ticks_per_period.items():
            lengths[rows["prn"] == prn] *= ticks
        return rows["sample"] * self._chips_per_sample % lengths


def pick(values: np.ndarray, index: np.ndarray, absent: float, dtype: type) -> np.ndarray:
    return np.append(values, absent).astype(dtype)[index]
