"""The raw measurement, which the tracker and the array receiver both give to the navigator.

A receiver gives one for each satellite that it holds, about every 20 ms, in order of ``sample``.

- ``prn``, and ``sample``: the fractional index at which a code period of the direct path starts.
- ``doppler_hz``, and ``carrier_cycles``, the carrier's phase at ``sample``, or NaN. The signal is
  ``bit * code * exp(2j pi (if_hz t + carrier_cycles))``, so the phase rises with the Doppler shift.
- ``delay_std_chips``, ``doppler_std_hz``, ``carrier_std_cycles``: their standard deviations.
- ``cn0_dbhz``: the carrier-to-noise density.
- ``bit``: +1 or -1 if the period is the last of a data bit, and otherwise 0.
- ``lock_s``: for how long the phase and the sign of the bits have been continuous.
- ``trusted``: no flag speaks against the delay. The bit is used either way.

A PDU has the same keys, with ``sample_rate`` and ``gaps``, the number of times that the stream has
lost samples or restarted.
"""

from typing import NamedTuple, get_type_hints

import numpy as np

from .definition import Signal
from .gps_checks import MAX_DOPPLER_HZ

_WITHOUT_BITS_S = 0.1


class Measurement(NamedTuple):
    prn: int
    sample: float
    doppler_hz: float
    carrier_cycles: float
    delay_std_chips: float
    doppler_std_hz: float
    carrier_std_cycles: float
    cn0_dbhz: float
    bit: int
    lock_s: float
    trusted: bool


_TYPES = get_type_hints(Measurement) | {"prn": np.int32, "bit": np.int8}
MEASUREMENT = np.dtype(list(_TYPES.items()))


def as_measurements(rows: np.ndarray, signal: Signal) -> list[Measurement]:
    """Rows of `MEASUREMENT` or of a `Tracker`, less any that are out of range."""
    names = set(getattr(getattr(rows, "dtype", None), "names", None) or ())
    *shared, _ = Measurement._fields
    if not (names.issuperset(shared) and names & {"locked", "trusted"} and rows.ndim == 1):
        raise ValueError("expected the rows that gnss.Tracker.process returns")
    if (flag := "trusted") not in names:
        # The ends of the bits, and a few rows that are there before the bits' edges are known.
        turns, flag = rows["lock_s"] / _WITHOUT_BITS_S, "locked"
        is_wanted = (rows["bit"] != 0) | (abs(turns - turns.round()) < 1e-3)
        rows = rows.compress(is_wanted & rows[flag])
    columns = [rows[name].tolist() for name in (*shared, flag)]
    return [
        each
        for each in map(Measurement._make, zip(*columns, strict=True))
        if each.prn in signal.prns
        and abs(each.sample) < 2.0**53
        and abs(each.doppler_hz) < 2 * MAX_DOPPLER_HZ
        and abs(each.delay_std_chips) < signal.code_length
        and abs(each.doppler_std_hz) < MAX_DOPPLER_HZ
    ]
