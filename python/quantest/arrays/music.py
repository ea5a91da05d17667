"""Directions of sources from the subspace that they span on an array."""

import numpy as np

from .geometry import Geometry, angles_deg

_REFINEMENTS = 5  # to within 1/800 of the grid's spacing
_NULL_DEPTH = 0.03  # the amplitude left to a direction already found, which avoids 0 / 0 there


def rap_music(geometry: Geometry, subspace: np.ndarray) -> list[tuple[float, float, float]]:
    """An azimuth, an elevation and a match for each of the subspace's orthonormal columns.

    Each direction maximises the match, the share of its steering vector's power within the
    subspace, after the directions before it have been projected out of both (Mosher and Leahy,
    IEEE Trans. SP 47, 1999).
    """
    array, taken = geometry.array, subspace[:, :0]
    found: list[tuple[float, float, float]] = []
    for left in range(subspace.shape[1], 0, -1):
        projector = taken @ taken.conj().T
        basis = np.linalg.svd(subspace - projector @ subspace, full_matrices=False)[0][:, :left]
        whitener = nuller(taken) if found else None
        _, cosines, match = geometry.scan(
            basis.T, array.gains, whitener, jointly=True, refinements=_REFINEMENTS
        )
        angles = angles_deg(geometry.unit_vector(cosines.tolist()))
        found.append((*angles, match))
        taken = np.linalg.qr(np.column_stack([taken, array.steering(*angles)]))[0]
    return found


def nuller(taken: np.ndarray) -> np.ndarray:
    """A whitener for `Geometry.scan` that all but projects out these orthonormal columns."""
    return np.eye(len(taken)) - (1 - _NULL_DEPTH) * taken @ taken.conj().T
