"""The result of one epoch."""

from dataclasses import dataclass

import numpy as np

from ..solution.fix import Fix


@dataclass(frozen=True, eq=False)
class Observables:
    """What was observed at one epoch.

    Attributes:
        sample: The epoch's fractional sample index.
        time_s: What the receiver's clock read, in seconds of GPS time since 6 January 1980, or
            None while the satellites have not given the time and the week.
        satellites: A row for each, with ``prn``, ``pseudorange_m``, ``carrier_cycles``,
            ``doppler_hz`` and ``cn0_dbhz``, the deviations ``pseudorange_std_m``,
            ``carrier_std_cycles`` and ``doppler_std_hz``, and two marks: ``lost_lock`` if the
            phase does not follow on from the last epoch's, and ``half_cycle`` if it may be half a
            cycle off. The phase grows with the range, as in RINEX. Both are NaN until the
            satellite's time is known.
        fix: The position, or None.
    """

    sample: float
    time_s: float | None
    satellites: np.ndarray
    fix: Fix | None
