"""WGS 84: Earth-centred, Earth-fixed (ECEF) coordinates, and latitude, longitude and height."""

import math
from collections.abc import Sequence

import numpy as np

from ....core import checks
from ...signal.gps_checks import within

Place = Sequence[float]  # latitude and longitude in degrees, and perhaps the height in metres
EARTH_ROTATION_RAD_S = 7.2921151467e-5
_EQUATORIAL_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def to_ecef(place: Place) -> np.ndarray:
    """The ECEF coordinates in metres of (latitude, longitude[, height]), in degrees and metres.

    >>> to_ecef((0, 90, 100)).round().tolist()
    [0.0, 6378237.0, 0.0]
    """
    values = checks.numeric_array("a place", place).tolist()
    if np.shape(values) not in ((2,), (3,)):
        raise ValueError(
            "a place is a latitude and a longitude in degrees, and perhaps a height in metres, "
            f"not {place!r}"
        )
    latitude = math.radians(within("the latitude", values[0], -90, 90))
    longitude = math.radians(within("the longitude", values[1], -180, 360))
    height_m = within("the height", [*values, 0.0][2], -1e4, 2e6)
    radius_m = _prime_vertical_radius_m(latitude)
    from_axis_m = (radius_m + height_m) * math.cos(latitude)
    z_m = (radius_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * math.sin(latitude)
    return np.array([from_axis_m * math.cos(longitude), from_axis_m * math.sin(longitude), z_m])


def to_geodetic(ecef_m: np.ndarray) -> tuple[float, float, float]:
    """Latitude and longitude in degrees, and the height above the ellipsoid in metres."""
    x, y, z = map(float, ecef_m)
    from_axis_m, latitude, along_axis_m = math.hypot(x, y), 0.0, z
    for _ in range(6):  # each round divides the error by 150
        latitude = math.atan2(along_axis_m, from_axis_m)
        radius_m = _prime_vertical_radius_m(latitude)
        along_axis_m = z + _ECCENTRICITY_SQUARED * radius_m * math.sin(latitude)
    height_m = math.hypot(from_axis_m, along_axis_m) - radius_m
    return math.degrees(latitude), math.degrees(math.atan2(y, x)), height_m


def local_axes(ecef_m: np.ndarray) -> np.ndarray:
    """The rotation from ECEF to the east, north and up of a point."""
    latitude, longitude = map(math.radians, to_geodetic(ecef_m)[:2])
    sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
    sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def azimuth_elevation(ecef_m: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions of ECEF vectors (n, 3) at a point, in degrees; azimuth runs east of north."""
    east, north, up = local_axes(ecef_m) @ vectors.T
    azimuth, elevation = np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))
    return np.degrees(azimuth) % 360, np.degrees(elevation)


def _prime_vertical_radius_m(latitude: float) -> float:
    return _EQUATORIAL_RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
