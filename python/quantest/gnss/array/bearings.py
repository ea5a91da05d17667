"""A fitted direct path as a `Bearing`."""

import numpy as np

from ...arrays.fit import DIRECTION, PathFit
from ...arrays.geometry import Geometry
from ..attitude.bearing import Bearing
from ..attitude.rotation import Attitude
from .antenna_array import Array
from .spoofer import Spoofer


def bearing_of(fit: PathFit, geometry: Geometry, array: Array, nulled: Spoofer | None) -> Bearing:
    path = fit.earliest
    covariance = fit.covariance(path, fit.misfit().inflation)[DIRECTION:, DIRECTION:]
    # A solid array's cosines stay on the sphere, so their covariance has the rank 2.
    information = np.linalg.pinv(covariance, 1e-9, hermitian=True) if geometry.axes else covariance
    axes = geometry.cosines(np.eye(3))
    return Bearing(
        np.array(geometry.unit_vector(fit.rows[path][DIRECTION:])),
        (axes @ information @ axes.T).ravel(),
        np.array(array.attitude or Attitude(0), float),
        nulled.direction if nulled else np.full(3, np.nan),
    )
