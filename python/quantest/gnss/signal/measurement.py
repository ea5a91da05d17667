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

import numpy as np

from .definition import Signal
from .gps_checks import MAX_DOPPLER_HZ

MEASUREMENT = np.dtype(
    [
        ("prn", "i4"),
        ("sample", "f8"),
        ("doppler_hz", "f8"),
        ("carrier_cycles", "f8"),
        ("delay_std_chips", "f8"),
        ("doppler_std_hz", "f8"),
        ("carrier_std_cycles", "f8"),
        ("cn0_dbhz", "f8"),
        ("bit", "i1"),
        ("lock_s", "f8"),
        ("trusted", "?"),
    ]
)
_SHARED_FIELDS = set(MEASUREMENT.names or ()) - {"trusted"}
_LIMITS = {
    "sample": 2.0**53,
    "doppler_hz": 2 * MAX_DOPPLER_HZ,
    "doppler_std_hz": MAX_DOPPLER_HZ,
}
_WITHOUT_BITS_S = 0.1


def as_measurements(rows: np.ndarray, signal: Signal) -> np.ndarray:
    """Measurements or a `Tracker`'s rows, as measurements, less any that are out of range."""
    names = set(getattr(getattr(rows, "dtype", None), "names", None) or ())
    if not (names >= _SHARED_FIELDS and names & {"locked", "trusted"} and rows.ndim == 1):
        raise ValueError("expected the rows that gnss.Tracker.process returns")
    if "trusted" not in names:
        rows = _from_tracker(rows)
    is_valid = (signal.prns[0] <= rows["prn"]) & (rows["prn"] <= signal.prns[-1])
    for name, most in (_LIMITS | {"delay_std_chips": signal.code_length}).items():
        is_valid &= abs(rows[name]) < most
    return rows[is_valid][list(MEASUREMENT.names or ())]


def _from_tracker(rows: np.ndarray) -> np.ndarray:
    """The ends of the bits, and a few rows that are there before the bits' edges are known."""
    turns = rows["lock_s"] / _WITHOUT_BITS_S
    rows = rows[rows["locked"] & ((rows["bit"] != 0) | (abs(turns - turns.round()) < 1e-3))]
    measurements = np.ones(rows.size, MEASUREMENT)
    for name in _SHARED_FIELDS:
        measurements[name] = rows[name]
    return measurements
