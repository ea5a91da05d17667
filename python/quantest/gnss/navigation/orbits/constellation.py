"""A made-up GPS constellation, for simulations that have no RINEX file."""

import math

from .atmosphere import Klobuchar
from .ephemeris import EARTH_GM_M3_S2, Ephemeris
from .geodesy import EARTH_ROTATION_RAD_S
from .gps_time import WEEK_S, Time, UtcParameters, from_utc, leap_seconds
from .navigation_data import NavigationData

_PLANES, _SLOTS = 6, 5
_SQRT_A = 5153.625  # two orbits a sidereal day
_HOUR_S = 3600
_IONOSPHERE = Klobuchar(
    (12 * 2**-30, 2 * 2**-27, -(2**-24), -(2**-24)), (44 * 2**11, 2**14, -3 * 2**16, -(2**16))
)


def nominal_constellation(time: Time) -> NavigationData:
    """Ephemerides of 30 made-up satellites that hold for at least two hours from a UTC time.

    PRNs 1 to 30 fly in six planes at 55 degrees, as GPS does, but not where the real ones are.

    >>> sky = nominal_constellation("2026-03-01T12:00").directions((48, 11), "2026-03-01T12:00")
    >>> len(sky), sum(elevation > 5 for _, elevation in sky.values())
    (30, 9)
    """
    time_s = from_utc(time)
    toe = math.ceil(time_s / _HOUR_S) * _HOUR_S
    leap_s = leap_seconds(time_s)
    utc = UtcParameters(0.0, 0.0, toe - toe % WEEK_S, leap_s, leap_s, toe // WEEK_S * 7 + 1)
    prns = range(1, _PLANES * _SLOTS + 1)
    return NavigationData([_ephemeris(prn, toe) for prn in prns], _IONOSPHERE, utc)


def _ephemeris(prn: int, toe: int) -> Ephemeris:
    """The angles run on from the start of GPS time, so that every issue gives the same orbit."""
    slot, plane = divmod(prn - 1, _PLANES)
    mean_motion = math.sqrt(EARTH_GM_M3_S2) / _SQRT_A**3
    node = math.tau * plane / _PLANES - EARTH_ROTATION_RAD_S * (toe - toe % WEEK_S)
    anomaly = math.tau * (slot + plane / _PLANES) / _SLOTS + mean_motion * toe
    issue = toe // _HOUR_S % 240
    return Ephemeris(
        prn,
        toc=toe,
        toe=toe,
        sent_s=toe - _HOUR_S,
        sqrt_a=_SQRT_A,
        e=2**-7,
        i0=math.radians(55),
        omega0=math.remainder(node, math.tau),
        omega=0.0,
        m0=math.remainder(anomaly, math.tau),
        af0=(prn - 15) * 2**-16,
        iode=issue,
        iodc=issue,
    )
