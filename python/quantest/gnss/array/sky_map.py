"""The sky as a disc: the zenith in the middle, the horizon at radius 1, north up and east right."""

import numpy as np

from ...arrays.path import Path

_DEVIATIONS_95 = 2.448  # the ellipse of this size holds 95% of a two-dimensional Gaussian
_LOWEST_DEG = -8.0  # anything lower is drawn here, just outside the horizon


def project(azimuth_deg: np.ndarray | float, elevation_deg: np.ndarray | float) -> np.ndarray:
    """east + 1j north."""
    radius = 1 - np.maximum(elevation_deg, _LOWEST_DEG) / 90
    return radius * 1j * np.exp(-1j * np.radians(azimuth_deg))


def error_ellipse(path: Path, magnification: float = 1.0) -> np.ndarray:
    """The outline of a path's 95% region. An angle that is not measured leaves an arc."""
    deviations = np.nan_to_num([path.azimuth_std_deg, path.elevation_std_deg])
    across, up = np.minimum(_DEVIATIONS_95 * magnification * deviations, [180, 90])
    lag = np.arccos(np.clip(np.nan_to_num(path.direction_correlation), -1, 1))
    turn = np.linspace(0, 2 * np.pi, 49)
    elevations = path.elevation_deg + up * np.cos(turn + lag)
    if path.elevation_deg >= 0:  # the region ends at the horizon
        elevations = np.maximum(elevations, 0)
    return project(path.azimuth_deg + across * np.cos(turn), elevations)
