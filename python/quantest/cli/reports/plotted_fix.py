"""What the picture of a log shows of each fix."""

import math
from datetime import datetime
from typing import NamedTuple

from ...gnss.snapshot.receiver import SnapshotFix


class PlottedFix(NamedTuple):
    """Plain numbers. A fix's small arrays, if kept, split the heap that each search needs whole."""

    utc: datetime
    latitude_deg: float
    longitude_deg: float
    satellites: int
    horizontal_std_m: float
    clock_drift_ppm: float
    clock_error_s: float

    @classmethod
    def of(cls, fix: SnapshotFix) -> "PlottedFix":
        place, std_m = (fix.latitude_deg, fix.longitude_deg), math.hypot(*fix.enu_std_m[:2])
        return cls(fix.utc, *place, len(fix.prns), std_m, fix.clock_drift_ppm, fix.clock_error_s)
