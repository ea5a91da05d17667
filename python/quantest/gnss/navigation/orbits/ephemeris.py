"""A satellite's broadcast orbit and clock."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...signal.names import SatelliteName, satellite_name
from .geodesy import EARTH_ROTATION_RAD_S
from .gps_time import WEEK_S

EARTH_GM_M3_S2 = 3.986005e14
_RELATIVITY_S_PER_ROOT_M = -4.442807633e-10
_GRACE_S = 300  # beyond the fit interval, which a satellite enters just as it starts to send it


class Constants(NamedTuple):
    """What a system's orbits are fitted with, and how far its time scale is behind GPS time."""

    gm_m3_s2: float = EARTH_GM_M3_S2
    rotation_rad_s: float = EARTH_ROTATION_RAD_S
    behind_gps_s: int = 0


CONSTANTS = {
    "G": Constants(),
    "J": Constants(),
    "E": Constants(3.986004418e14),
    "C": Constants(3.986004418e14, 7.292115e-5, 14),
}


@dataclass(frozen=True)
class Ephemeris:
    """One issue of the parameters of IS-GPS-200, tables 20-I and 20-III, under their names there.

    Units are metres, seconds and radians. `toc`, `toe` and `sent_s`, the time of transmission,
    are in seconds of GPS time. `accuracy_m` is the user range accuracy, a `health` of 0 is good,
    and the orbit holds for `fit_hours` around `toe`. Galileo, BeiDou and QZSS send the same
    parameters; `system` is RINEX's letter, and `prn` the number after it.
    """

    prn: int
    toc: float
    toe: float
    sent_s: float
    sqrt_a: float
    e: float
    i0: float
    omega0: float
    omega: float
    m0: float
    delta_n: float = 0.0
    omega_dot: float = 0.0
    idot: float = 0.0
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0
    af0: float = 0.0
    af1: float = 0.0
    af2: float = 0.0
    tgd: float = 0.0
    iode: int = 0
    iodc: int = 0
    health: int = 0
    accuracy_m: float = 2.0
    fit_hours: float = 4.0
    l2_codes: int = 1
    l2p_flag: int = 0
    system: str = "G"

    @property
    def name(self) -> SatelliteName:
        return satellite_name(self.system, self.prn)

    def holds(self, time_s: float) -> bool:
        """Galileo's fit interval starts at `toe`, and its orbits are poor long before that."""
        half_s = 1800 * self.fit_hours
        if self.system == "E":
            return -half_s / 2 <= time_s - self.toe <= 2 * half_s
        return abs(time_s - self.toe) <= half_s + _GRACE_S

    @property
    def is_plausible(self) -> bool:
        """Whether this is an orbit of the kind that navigation satellites have."""
        return 4000 < self.sqrt_a < 7000 and 0 <= self.e < 0.5

    def state(self, time_s: float) -> tuple[float, float, float, float]:
        """ECEF x, y and z in metres, and how far the L1 code is ahead of GPS time, in seconds.

        The orbit follows IS-GPS-200, table 20-IV. The clock, of section 20.3.3.3.3, is
        af0 + af1 t + af2 t^2 + F e sqrt(A) sin(E) - tgd, where E is the eccentric anomaly.
        """
        age_s, a, e = time_s - self.toe, self.sqrt_a**2, self.e
        gm, rotation_rad_s, behind_gps_s = CONSTANTS[self.system]
        mean_anomaly = self.m0 + (math.sqrt(gm / a**3) + self.delta_n) * age_s
        anomaly = mean_anomaly
        for _ in range(5):  # Newton's method on Kepler's equation
            anomaly -= (anomaly - e * math.sin(anomaly) - mean_anomaly) / (
                1 - e * math.cos(anomaly)
            )
        sin_e, cos_e = math.sin(anomaly), math.cos(anomaly)
        latitude = math.atan2(math.sqrt(1 - e * e) * sin_e, cos_e - e) + self.omega
        sin_2, cos_2 = math.sin(2 * latitude), math.cos(2 * latitude)
        latitude += self.cus * sin_2 + self.cuc * cos_2
        radius = a * (1 - e * cos_e) + self.crs * sin_2 + self.crc * cos_2
        inclination = self.i0 + self.idot * age_s + self.cis * sin_2 + self.cic * cos_2
        node = self.omega0 + self.omega_dot * age_s
        node -= rotation_rad_s * (age_s + (self.toe - behind_gps_s) % WEEK_S)
        x, y = radius * math.cos(latitude), radius * math.sin(latitude)

        clock_age_s = time_s - self.toc
        clock_s = self.af0 + (self.af1 + self.af2 * clock_age_s) * clock_age_s - self.tgd
        return (
            x * math.cos(node) - y * math.cos(inclination) * math.sin(node),
            x * math.sin(node) + y * math.cos(inclination) * math.cos(node),
            y * math.sin(inclination),
            clock_s + _RELATIVITY_S_PER_ROOT_M * e * self.sqrt_a * sin_e,
        )
