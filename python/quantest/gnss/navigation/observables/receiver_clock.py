"""The receiver's clock, which chooses the epochs and turns readings into observables."""

import math
from collections.abc import Sequence
from statistics import median_low

import numpy as np

from ...signal.definition import Signal
from ..orbits.gps_time import WEEK_MS, nearest
from ..orbits.range_model import LIGHT_MS_M, TYPICAL_TRAVEL_S
from .satellite_log import Arc, Reading

OBSERVATION = np.dtype(
    [
        ("prn", "i4"),
        ("pseudorange_m", "f8"),
        ("carrier_cycles", "f8"),
        ("doppler_hz", "f8"),
        ("cn0_dbhz", "f8"),
        ("pseudorange_std_m", "f8"),
        ("carrier_std_cycles", "f8"),
        ("doppler_std_hz", "f8"),
        ("lost_lock", "?"),
        ("half_cycle", "?"),
    ]
)
_TRAVEL_MS = 1000 * TYPICAL_TRAVEL_S
_MOST_ERROR_MS = 30


class ReceiverClock:
    """Runs at the sample rate, and steps only when it is set or steered.

    Attributes:
        sample: That of the next epoch.
        time_ms: What the clock reads there, since the start of some week, or None until set.
    """

    def __init__(self, sample_rate: float, interval_ms: int, sample: float, signal: Signal) -> None:
        self.sample, self._per_ms, self._interval_ms = sample, sample_rate / 1000, interval_ms
        self.time_ms: int | None = None
        self._signal, self._steered_cycles = signal, 0.0
        self._whole_cycles: dict[tuple[Arc, bool | None], int] = {}

    def tick(self) -> None:
        self.sample += self._interval_ms * self._per_ms
        if self.time_ms is not None:
            self.time_ms += self._interval_ms

    def set_if_wrong(self, readings: Sequence[Reading]) -> bool:
        """Set the clock by the satellites' time, and move on to a multiple of the interval."""
        sent_ms = [r.arc.first_ms + r.periods for r in readings if r.arc.first_ms is not None]
        if not sent_ms:
            return False
        now_ms = median_low(each % WEEK_MS for each in sent_ms) + _TRAVEL_MS
        error_ms = math.inf if self.time_ms is None else self.time_ms - now_ms
        if math.isfinite(error_ms) and abs(math.remainder(error_ms, WEEK_MS)) < _MOST_ERROR_MS:
            return False
        self.time_ms = math.ceil(now_ms / self._interval_ms) * self._interval_ms
        self.sample += (self.time_ms - now_ms) * self._per_ms
        self._whole_cycles.clear()
        return True

    def steer(self, ahead_s: float) -> None:
        """Set the clock back by so much. Code and carrier step alike, so no arc ends."""
        self.sample += 1000 * ahead_s * self._per_ms
        self._steered_cycles -= ahead_s * self._signal.carrier_hz

    def pseudorange_m(self, reading: Reading) -> float:
        """c times the clock's time less the time of transmission; NaN if either is unknown."""
        if self.time_ms is None or reading.arc.first_ms is None:
            return math.nan
        whole_ms = nearest(self.time_ms - reading.arc.first_ms, WEEK_MS, reading.periods)
        return (whole_ms - reading.periods) * LIGHT_MS_M

    def observe(self, readings: Sequence[Reading]) -> np.ndarray:
        """An epoch's observations. Call it once an epoch, for it notes which phase arcs go on."""
        rows, known, self._whole_cycles = [], self._whole_cycles, {}
        for reading in readings:
            measured, arc = reading.measured, (reading.arc, reading.arc.inverted)
            range_m = self.pseudorange_m(reading)
            cycles = self._steered_cycles - measured.carrier_cycles + bool(arc[1]) / 2
            if math.isfinite(to_range := range_m / self._signal.wavelength_m - cycles):
                self._whole_cycles[arc] = known.get(arc, round(to_range))
            rows.append(
                (
                    measured.prn,
                    range_m,
                    cycles + self._whole_cycles.get(arc, math.nan),
                    measured.doppler_hz,
                    measured.cn0_dbhz,
                    measured.delay_std_chips * self._signal.chip_m,
                    measured.carrier_std_cycles,
                    measured.doppler_std_hz,
                    arc not in known,
                    arc[1] is None,
                )
            )
        return np.array(rows, OBSERVATION)
