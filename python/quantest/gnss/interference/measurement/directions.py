"""Where the jammers are, from the subspace that they span on an array."""

from typing import Any

import numpy as np

from ....arrays.geometry import Geometry
from ....arrays.music import rap_music

_LEAST_MATCH = 0.7  # of a steering vector's power within the subspace


def find_directions(geometry: Geometry | None, subspace: np.ndarray) -> list[dict[str, Any]]:
    """An `Interference`'s angles for each column, which are left out where no direction fits.

    A line gives an azimuth from -90 to 90 degrees if it can.
    """
    if geometry is None:
        return [{}] * subspace.shape[1]
    return [
        {"azimuth_deg": azimuth % 360 if geometry.axes > 1 else azimuth, "elevation_deg": elevation}
        if match > _LEAST_MATCH
        else {}
        for azimuth, elevation, match in rap_music(geometry, subspace)
    ]
