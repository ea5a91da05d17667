"""Heading, pitch and roll, and the rotation from a platform's axes to east, north and up.

The platform's axes are right, forward and up, so a level platform that faces north has the
identity. A small error d of a rotation R is a turn about fixed axes: exp([d]x) R.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import angles_deg

_UNMEASURED_DEG = 30.0  # an angle with a wider deviation is reported as unknown
_PRIOR_INFORMATION = 2.5  # in 1 / rad^2: a turn that nothing measures is within about 36 degrees
_LEVEL_TRIALS = np.linspace(-math.pi, math.pi, 720, endpoint=False)


class Attitude(NamedTuple):
    """How a platform is turned. An angle that the array cannot measure has the deviation NaN.

    Attributes:
        heading_deg: Of the forward axis, clockwise from north in (-180, 180].
        pitch_deg: Positive with the nose up.
        roll_deg: Positive with the right side down.
    """

    heading_deg: float
    pitch_deg: float = 0.0
    roll_deg: float = 0.0
    heading_std_deg: float = 0.0
    pitch_std_deg: float = 0.0
    roll_std_deg: float = 0.0

    def __str__(self) -> str:
        angles = zip(("heading", "pitch", "roll"), self[:3], self[3:], strict=True)
        parts = [f"{name} {angle:.2f} +-{std:.2f}" for name, angle, std in angles if std >= 0]
        return f"{', '.join(parts)} degrees" if parts else "unknown"


def as_rotation(attitude: Attitude | None) -> np.ndarray:
    """
    >>> (as_rotation(Attitude(90)) @ [0, 1, 0]).round().tolist()  # forward is east
    [1.0, 0.0, 0.0]
    """
    heading, pitch, roll = np.radians((attitude or Attitude(0))[:3])
    yaw, tilt, bank = turn(np.array([[0, 0, -heading], [pitch, 0, 0], [0, roll, 0]]))
    return yaw @ tilt @ bank


def as_attitude(rotation: np.ndarray, covariance: np.ndarray) -> Attitude:
    heading_deg, pitch_deg = angles_deg(rotation[:, 1].tolist())
    heading, pitch = math.radians(heading_deg), math.radians(pitch_deg)
    level_right = np.array([math.cos(heading), -math.sin(heading), 0])
    roll = math.atan2(level_right @ rotation[:, 2], level_right @ rotation[:, 0])
    # The rows undo the three angles' axes: down, the level right, and forward.
    about_forward = np.array([math.sin(heading), math.cos(heading), 0]) / max(math.cos(pitch), 1e-9)
    slopes = np.array([math.sin(pitch) * about_forward - [0, 0, 1], level_right, about_forward])
    stds = np.degrees(np.sqrt(abs((slopes @ covariance @ slopes.T).diagonal())))
    stds[stds > _UNMEASURED_DEG] = math.nan
    return Attitude(heading_deg, pitch_deg, 180 - (180 - math.degrees(roll)) % 360, *stds.tolist())


def covariance_from(information: np.ndarray) -> np.ndarray:
    return np.linalg.inv(information + _PRIOR_INFORMATION * np.eye(3))


def cross_matrix(vectors: np.ndarray) -> np.ndarray:
    """[v]x, (..., 3, 3), for which [v]x w is v x w."""
    matrix = np.zeros((*vectors.shape, 3))
    matrix[..., [2, 0, 1], [1, 2, 0]] = vectors
    return matrix - matrix.swapaxes(-1, -2)


def turn(vectors: np.ndarray) -> np.ndarray:
    """Rodrigues' formula: the rotations about these vectors, by their lengths in radians."""
    angles, cross = np.linalg.norm(vectors, axis=-1)[..., None, None], cross_matrix(vectors)
    half = np.sinc(angles / math.tau)
    return np.eye(3) + np.sinc(angles / math.pi) * cross + half**2 / 2 * cross @ cross


def nearest_rotation(matrices: np.ndarray) -> np.ndarray:
    """For the sum of the outer products u v', the R that best turns each v to its u (Wahba)."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def most_level(rotation: np.ndarray, line: np.ndarray) -> np.ndarray:
    """A line of antennas cannot see a turn about itself. Take the one nearest to level."""
    trials = rotation @ turn(_LEVEL_TRIALS[:, None] * line)
    return trials[trials[:, 2, 2].argmax()]


def angle_between(first: np.ndarray, second: np.ndarray) -> float:
    """The radians by which one rotation must be turned to give the other."""
    return math.acos(min(max((float(np.vdot(first, second)) - 1) / 2, -1), 1))
