"""A calibrated array's bearings against the orbits: its attitude, or else a false sky.

Two models compete for the bearings v[s], with the information W[s]. A true sky has v[s] = R'u[s],
for the orbits' directions u and one rotation R. A spoofer with one antenna has v[s] = w for all s
(Psiaki and Humphreys, Proc. IEEE 104, 2016). Each costs the sum of the satellites' chi-squares,
truncated at the gate beyond which a satellite is an outlier.
"""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import angles_deg
from ...core.statistics import chi_square_threshold
from .bearing import Bearing
from .rotation import (
    Attitude,
    as_attitude,
    as_rotation,
    covariance_from,
    cross_matrix,
    most_level,
    nearest_rotation,
    turn,
)

_PATTERN_STD = math.radians(3)  # what real antennas and short reflections add to a direction
_OUTLIER_FALSE_ALARM = 1e-4
_GATE = chi_square_threshold(_OUTLIER_FALSE_ALARM, 2.0)
_LEAST_SATELLITES = 3
_STEPS, _LONGEST_STEP, _CONVERGED = 12, 0.5, 1e-5  # the last two in radians
_UNKNOWN = math.nan, math.nan
SPOOFED = "the signals come from one direction, so they are spoofed: move or shield the antennas"
_NO_ATTITUDE = (
    "the signals' directions fit the orbits in no attitude: they are spoofed or reflected, or the "
    "array needs a new calibration"
)


class SkyCheck(NamedTuple):
    attitude: Attitude | None = None
    outliers: tuple[int, ...] = ()  # PRNs that do not come from their satellites
    spoofer_deg: tuple[float, float] = _UNKNOWN  # azimuth and elevation
    reason: str = ""  # why no fix may be trusted


def check_sky(bearings: Mapping[int, Bearing], sky: Mapping[int, np.ndarray]) -> SkyCheck:
    """`sky` has a unit vector in east, north and up for each PRN of the fix."""
    prns = np.array([prn for prn in sky if prn in bearings], int)
    if prns.size < _LEAST_SATELLITES:
        return SkyCheck()
    seen = _Bearings([bearings[prn] for prn in prns], np.array([sky[prn] for prn in prns]))
    if not seen.axes:
        return SkyCheck()
    rotation, misses = seen.fit_rotation()
    source, source_misses = seen.fit_source(np.ones(prns.size, bool))
    fits, is_sent = misses < _GATE, source_misses < _GATE
    if is_sent.sum() >= _LEAST_SATELLITES and _cost(source_misses) < _cost(misses):
        return SkyCheck(spoofer_deg=angles_deg(source.tolist()), reason=SPOOFED)
    if fits.sum() < _LEAST_SATELLITES or 2 * fits.sum() <= prns.size:
        return SkyCheck(reason=_NO_ATTITUDE)

    spoofer = bearings[prns[0]].spoofer_direction
    if np.count_nonzero(~fits) >= _LEAST_SATELLITES:
        source, source_misses = seen.fit_source(~fits)
        if np.count_nonzero(source_misses[~fits] < _GATE) >= _LEAST_SATELLITES:
            spoofer, fits = source, fits & (source_misses >= _GATE)
    rotation, attitude = seen.attitude(rotation, fits, Attitude(*bearings[prns[0]].array_attitude))
    spoofer_deg = angles_deg((rotation @ spoofer).tolist())
    return SkyCheck(attitude, tuple(prns[~fits].tolist()), spoofer_deg)


class _Bearings:
    def __init__(self, bearings: list[Bearing], sky: np.ndarray) -> None:
        self._vectors, self._sky = np.array([each.direction for each in bearings]), sky
        self._exact = np.array([each.direction_information for each in bearings]).reshape(-1, 3, 3)
        # (C + s^2 I)^-1, also where C is infinite.
        self._tolerant = self._exact @ np.linalg.pinv(np.eye(3) + _PATTERN_STD**2 * self._exact)
        sizes, axes = np.linalg.eigh(self._exact.sum(axis=0))
        self.axes, self._line = int(np.count_nonzero(sizes > 1e-7 * sizes[-1])), axes[:, -1]

    def fit_rotation(self) -> tuple[np.ndarray, np.ndarray]:
        """R and each chi-square. If some satellites do not fit, every pair of them has a try."""
        count = len(self._sky)
        rotation, misses = self._from_subsets(np.ones((1, count)))
        if misses.max() < _GATE:
            return rotation, misses
        pairs = np.eye(count)[np.array(list(combinations(range(count), 2)))].sum(axis=1)
        return self._from_subsets(np.vstack([np.ones(count), pairs]))

    def fit_source(self, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The direction w that most of these satellites share, and every satellite's chi-square."""
        misses = _chi_squares(self._vectors - self._vectors[among, None], self._tolerant)
        members = among & (misses[_cost(misses[:, among]).argmin()] < _GATE)
        weights = members * np.trace(self._tolerant, axis1=1, axis2=2)
        source = weights @ self._vectors / weights.sum()
        return source, _chi_squares(self._vectors - source, self._tolerant)

    def attitude(
        self, rotation: np.ndarray, used: np.ndarray, calibrated: Attitude
    ) -> tuple[np.ndarray, Attitude]:
        """The array's rotation at the bearings' full precision, and the platform's attitude."""
        weights = self._exact * used[:, None, None]
        rotation = self._refine(rotation[None], weights[None])[0]
        mounting = as_rotation(calibrated)
        if self.axes == 1:
            rotation = most_level(rotation @ mounting, self._line @ mounting) @ mounting.T
        slopes = rotation.T @ cross_matrix(self._sky)
        pulls = slopes.swapaxes(1, 2) @ weights
        covariance = covariance_from((pulls @ slopes).sum(axis=0))
        chi_square = _chi_squares(self._vectors - self._sky @ rotation, weights).sum()
        degrees = min(self.axes, 2) * used.sum() - min(self.axes + 1, 3)
        # A tilt that the calibration got wrong went into the gains, and shifts every bearing.
        shift = covariance @ pulls.sum(axis=0)
        tilt = math.radians(np.nanmax([0, calibrated.pitch_std_deg, calibrated.roll_std_deg]))
        covariance = covariance * max(chi_square / max(degrees, 1), 1) + tilt**2 * shift @ shift.T
        return rotation, as_attitude(rotation @ mounting, covariance)

    def _from_subsets(self, subsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit each row's satellites, then all that agree with them, and keep the best."""
        rotations = nearest_rotation((subsets[:, None] * self._sky.T) @ self._vectors)
        for _ in range(2):
            rotations = self._refine(rotations, subsets[..., None, None] * self._tolerant)
            misses = _chi_squares(self._vectors - self._sky @ rotations, self._tolerant)
            subsets = misses < _GATE
        best = _cost(misses).argmin()
        return rotations[best], misses[best]

    def _refine(self, rotations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Gauss-Newton steps for several at once. A turn d moves R'u by R'(u x d)."""
        crosses = cross_matrix(self._sky)
        for _ in range(_STEPS):
            slopes = rotations.swapaxes(1, 2)[:, None] @ crosses
            pulls = slopes.swapaxes(2, 3) @ weights
            errors = (self._vectors - self._sky @ rotations)[..., None]
            steps = covariance_from((pulls @ slopes).sum(axis=1)) @ (pulls @ errors).sum(axis=1)
            lengths = np.linalg.norm(steps, axis=1)
            rotations = turn(steps[..., 0] / np.maximum(lengths / _LONGEST_STEP, 1)) @ rotations
            if lengths.max() < _CONVERGED:
                break
        return rotations


def _chi_squares(errors: np.ndarray, information: np.ndarray) -> np.ndarray:
    return np.einsum("...si,sij,...sj->...s", errors, information, errors)


def _cost(chi_squares: np.ndarray) -> np.ndarray:
    return np.minimum(chi_squares, _GATE).sum(axis=-1)
