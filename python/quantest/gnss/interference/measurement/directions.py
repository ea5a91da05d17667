"""Where the jammers are, from the subspace that they span on an array."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..report import Interference

_MOST_TERMS = 1 << 22  # directions times antennas, in the first scan
_LEAST_MATCH = 0.7  # of a steering vector's power within the subspace
_REFINEMENTS = 4


class Antennas(Protocol):
    """What is needed of a `gnss.Array`."""

    @property
    def positions_m(self) -> np.ndarray: ...

    def steering(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray: ...


class Directions:
    """Finds directions by RAP-MUSIC (Mosher and Leahy, IEEE Trans. SP 47, 1999).

    Each one maximises the share of its steering vector within the subspace, after the directions
    before it have been projected out of both. A flat array cannot tell above from below, and
    answers above. A line gives a direction on the horizon, from -90 to 90 degrees if it can.
    """

    def __init__(self, array: Antennas | None, wavelength_m: float) -> None:
        self._array, self._wavelength_m = array, wavelength_m
        self.are_known = array is not None and bool(np.ptp(array.positions_m, axis=0).any())

    def find(self, subspace: np.ndarray) -> list[tuple[float, float]]:
        """An azimuth and an elevation for each column. NaN where no direction fits."""
        if self._array is None or not self.are_known:
            return [(math.nan, math.nan)] * subspace.shape[1]
        found, taken = [], np.empty((len(subspace), 0))
        for left in range(subspace.shape[1], 0, -1):
            rest = subspace - taken @ (taken.conj().T @ subspace)
            basis = np.linalg.svd(rest, full_matrices=False)[0][:, :left]
            angles, match = self._peak(basis, taken)
            found.append(angles if match > _LEAST_MATCH else (math.nan, math.nan))
            taken = np.linalg.qr(np.column_stack([taken, self._array.steering(*angles)]))[0]
        return found

    def signature(self, angles: tuple[float, float]) -> np.ndarray | None:
        return None if not self._array or math.isnan(angles[0]) else self._array.steering(*angles)

    @staticmethod
    def added(found: Interference, angles: tuple[float, float]) -> Interference:
        return replace(found, azimuth_deg=angles[0], elevation_deg=angles[1])

    def _peak(self, basis: np.ndarray, taken: np.ndarray) -> tuple[tuple[float, float], float]:
        assert self._array is not None
        (azimuths, elevations, steering), step = self._grid, self._step_deg
        around = np.linspace(-1, 1, 7)
        for _ in range(_REFINEMENTS):
            total = np.square(abs(steering)).sum(axis=1)
            free = total - np.square(abs(steering @ taken.conj())).sum(axis=1)
            match = np.square(abs(steering @ basis.conj())).sum(axis=1) / (free + 1e-3 * total)
            best = np.argmax(match > match.max() - 1e-5)  # the first of mirror images
            angles = float(azimuths[best]), float(elevations[best])
            wider = 1 / max(math.cos(math.radians(angles[1])), 0.1)
            azimuths = np.tile(angles[0] + wider * step * around, around.size)
            elevations = np.repeat(angles[1] + step * around, around.size).clip(*self._elevations)
            steering, step = self._array.steering(azimuths, elevations), step / 3
        is_line = self._elevations[1] == 0
        azimuth = (angles[0] + 180) % 360 - 180 if is_line else angles[0] % 360
        return (azimuth, angles[1]), float(match[best])

    @cached_property
    def _elevations(self) -> tuple[float, float]:
        assert self._array is not None
        spread = self._array.positions_m - self._array.positions_m.mean(axis=0)
        rank, has_height = np.linalg.matrix_rank(spread, 1e-3), abs(spread[:, 2]).max() > 1e-3
        return (-90, 90) if has_height else (0, 0) if rank == 1 else (0, 90)

    @cached_property
    def _step_deg(self) -> float:
        assert self._array is not None
        positions = self._array.positions_m
        beam_deg = math.degrees(self._wavelength_m / np.linalg.norm(np.ptp(positions, axis=0)))
        return max(min(beam_deg / 4, 5.0), math.sqrt(360 * 180 * len(positions) / _MOST_TERMS))

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self._array is not None
        low, high = self._elevations
        azimuths, elevations = np.meshgrid(
            np.linspace(-90, 270, 2 * math.ceil(180 / self._step_deg), endpoint=False),
            np.linspace(high, low, math.ceil((high - low) / self._step_deg) + 1),
        )
        azimuths, elevations = azimuths.ravel(), elevations.ravel()
        return azimuths, elevations, self._array.steering(azimuths, elevations)
