"""The delays of the ionosphere and the troposphere, in metres."""

import math
from typing import NamedTuple

import numpy as np

from ....arrays.antenna_array import SPEED_OF_LIGHT_M_S
from .gps_time import DAY_S

_TOP_OF_IONOSPHERE_M = 1e6
_TOP_OF_TROPOSPHERE_M = 40e3
_HUMIDITY = 0.7


class Klobuchar(NamedTuple):
    """The broadcast ionosphere: cubics in geomagnetic latitude for its amplitude and period."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]


def ionosphere_m(
    model: Klobuchar | None,
    place: tuple[float, float, float],
    azimuth_deg: np.ndarray,
    elevation_deg: np.ndarray,
    time_s: float,
) -> np.ndarray:
    """The L1 group delay of IS-GPS-200, figure 20-4. Without a model, its night-time 5 ns.

    Angles are in semicircles, as they are there.
    """
    elevation, azimuth = np.maximum(elevation_deg, 0) / 180, np.radians(azimuth_deg)
    vertical_s = np.full(elevation.shape, 5e-9)
    if model:
        earth_angle = 0.0137 / (elevation + 0.11) - 0.022
        latitude = np.clip(place[0] / 180 + earth_angle * np.cos(azimuth), -0.416, 0.416)
        longitude = place[1] / 180 + earth_angle * np.sin(azimuth) / np.cos(np.pi * latitude)
        geomagnetic = latitude + 0.064 * np.cos(np.pi * (longitude - 1.617))
        amplitude_s, period_s = np.array(model) @ geomagnetic ** np.arange(4)[:, None]
        local_time_s = (DAY_S / 2 * longitude + time_s) % DAY_S
        x = 2 * np.pi * (local_time_s - 50_400) / np.maximum(period_s, 72_000)
        vertical_s += (abs(x) < 1.57) * np.maximum(amplitude_s, 0) * (1 - x**2 / 2 + x**4 / 24)
    obliquity = 1 + 16 * (0.53 - elevation) ** 3
    return SPEED_OF_LIGHT_M_S * obliquity * vertical_s * (place[2] < _TOP_OF_IONOSPHERE_M)


def troposphere_m(place: tuple[float, float, float], elevation_deg: np.ndarray) -> np.ndarray:
    """Saastamoinen's zenith delay in the standard atmosphere, times Black and Eisner's mapping.

    The zenith delay is 0.002277 (p + (1255 / T + 0.05) e) metres, for the pressure p and that of
    water vapour e in hectopascals and the temperature T in kelvins.
    """
    height_m = min(max(place[2], -500.0), _TOP_OF_TROPOSPHERE_M)
    pressure = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    temperature = max(288.15 - 0.0065 * height_m, 216.65)
    vapour = _HUMIDITY * 6.108 * math.exp((17.15 * temperature - 4684) / (temperature - 38.45))
    zenith_m = 0.002277 * (pressure + (1255 / temperature + 0.05) * vapour)
    return zenith_m * 1.001 / np.sqrt(0.002001 + np.sin(np.radians(elevation_deg)) ** 2)
