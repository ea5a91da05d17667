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
- ``peak_width``, ``peak_skew`` and their ``_std``, as in `Acquisition`. They may be left out.

A PDU has the same keys, with ``sample_rate`` and ``gaps``, the number of times that the stream has
lost samples or restarted.
"""

from functools import partial
from itertools import compress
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
    peak_width: float = 0.0
    peak_width_std: float = 1.0
    peak_skew: float = 0.0
    peak_skew_std: float = 1.0


_TYPES = get_type_hints(Measurement) | {"prn": np.int32, "bit": np.int8}
_as_measurement = partial(tuple.__new__, Measurement)  # thrice as quick as `_make`
MEASUREMENT = np.dtype(list(_TYPES.items()))


def as_measurements(rows: np.ndarray, signal: Signal) -> list[Measurement]:
    """Rows of `MEASUREMENT` or of a `Tracker`, less any that are out of range."""
    names = set(getattr(getattr(rows, "dtype", None), "names", None) or ())
    optional = Measurement._field_defaults
    *shared, _ = (name for name in Measurement._fields if name not in optional)
    if not (names.issuperset(shared) and names & {"locked", "trusted"} and rows.ndim == 1):
        raise ValueError("expected the rows that gnss.Tracker.process returns")
    if (flag := "trusted") not in names:
        # The ends of the bits, and a few rows that are there before the bits' edges are known.
        turns, flag = rows["lock_s"] / _WITHOUT_BITS_S, "locked"
        is_wanted = (rows["bit"] != 0) | (abs(turns - turns.round()) < 1e-3)
        rows = rows.compress(is_wanted & rows[flag])
    columns = [rows[name] for name in (*shared, flag)]
    columns += [rows[k] if k in names else np.full(rows.size, v) for k, v in optional.items()]
    is_valid = (
        (abs(rows["sample"]) < 2.0**53)
        & (abs(rows["doppler_hz"]) < 2 * MAX_DOPPLER_HZ)
        & (abs(rows["delay_std_chips"]) < signal.code_length)
        & (abs(rows["doppler_std_hz"]) < MAX_DOPPLER_HZ)
    )
    valid = compress(zip(*(each.tolist() for each in columns), strict=True), is_valid.tolist())
    return [_as_measurement(each) for each in valid if each[0] in signal.prns]
