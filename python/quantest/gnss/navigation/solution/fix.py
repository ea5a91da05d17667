"""What the position solvers take and give."""

import math
from dataclasses import dataclass, replace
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
    shape: tuple[float, ...] = (math.nan,) * 4  # the peak's width and skew, each with its deviation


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
        horizontal_protection_m, vertical_protection_m: A trusted fix's error exceeds these with
            a probability of 1e-7, even if one satellite is faulty. Infinite without a spare one.
        heading_deg, pitch_deg, roll_deg: An array's `Attitude`, with `heading_std_deg` and so on.
        spoofer_azimuth_deg, spoofer_elevation_deg: Where an array finds false signals to come from.
            The azimuth is in (-180, 180]. Without an attitude, the axes are the calibration's.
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
    prns: tuple[Any, ...]
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    residuals_m: np.ndarray
    rejected_prns: tuple[Any, ...]
    reasons: tuple[str, ...]
    horizontal_protection_m: float = math.inf
    vertical_protection_m: float = math.inf
    heading_deg: float = math.nan
    pitch_deg: float = math.nan
    roll_deg: float = math.nan
    heading_std_deg: float = math.nan
    pitch_std_deg: float = math.nan
    roll_std_deg: float = math.nan
    spoofer_azimuth_deg: float = math.nan
    spoofer_elevation_deg: float = math.nan

    @property
    def trusted(self) -> bool:
        """Whether the deviations and the protection levels can be believed."""
        return not self.reasons


def withhold(fix: Fix, *reasons: str) -> Fix:
    """The fix with these further reasons against it, if there are any.

    A reason is a clause that names the cause and, after a colon, the remedy. It holds no measured
    number, because GNU Radio keeps every distinct text of a PDU for ever.
    """
    return replace(fix, reasons=tuple(dict.fromkeys((*fix.reasons, *reasons)))) if reasons else fix
