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
