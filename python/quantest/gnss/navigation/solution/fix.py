"""What the position solvers take and give."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from ...signal.definition import Signal


class Ranging(NamedTuple):
    """What was measured of one satellite. Some solvers need the range only modulo a period."""

    prn: Any  # a number for GPS, and a name such as E09 for other systems
    pseudorange_m: float
    pseudorange_std_m: float
    doppler_hz: float
    doppler_std_hz: float
    signal: Signal


@dataclass(frozen=True, eq=False)
class Fix:
    """The antenna's position and velocity, and the time, at one sample.

    Attributes:
        sample: The fractional index of that sample.
        utc, gps_week, gps_seconds: Its time. The week is counted in full, from 1980.
        time_std_s: Nanoseconds if the message gave the time, and milliseconds for a snapshot.
        ecef_m, covariance_m2: The position in Earth-centred, Earth-fixed axes (WGS 84).
        latitude_deg, longitude_deg, height_m: The same, with the height above the ellipsoid.
        enu_std_m: The position's standard deviations to the east, to the north and up.
        velocity_ecef_m_s, velocity_enu_m_s, velocity_enu_std_m_s: From the Doppler shifts.
        clock_drift_ppm: How fast the receiver's oscillator runs.
        hdop, pdop: The horizontal and the position dilution of precision.
        prns: The satellites that were used.
        azimuth_deg, elevation_deg, residuals_m: An element for each of them.
        rejected_prns: Those that the residual test dropped.
        reasons: In words, why the fix is not trusted.
    """

    sample: float
    utc: datetime
    gps_week: int
    gps_seconds: float
    time_std_s: float
    ecef_m: np.ndarray
    covariance_m2: np.ndarray
    latitude_deg: float
    longitude_deg: float
    height_m: float
    enu_std_m: np.ndarray
    velocity_ecef_m_s: np.ndarray
    velocity_enu_m_s: np.ndarray
    velocity_enu_std_m_s: np.ndarray
    clock_drift_ppm: float
    hdop: float
    pdop: float
    prns: tuple[int, ...]
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    residuals_m: np.ndarray
    rejected_prns: tuple[int, ...]
    reasons: tuple[str, ...]

    @property
    def trusted(self) -> bool:
        """Whether there were satellites to spare, and their ranges agreed."""
        return not self.reasons
