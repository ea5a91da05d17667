"""A calibration's attitude: found if it is unknown, and otherwise tested."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ...attitude.rotation import Attitude, angle_between, as_attitude, as_rotation, cross_matrix
from ...attitude.uncalibrated import RotationFit, RotationSearch

LEAST_SHARE = 0.8  # of the median satellite's power, that a calibration must explain
_LEAST_SATELLITES = 4  # three fit a mirrored attitude as well
_RIVAL_LOG_ODDS = math.log(1e4)
_TURN_FALSE_ALARM = 1e-3
_HARMLESS_TURN_DEG = 2.0  # it widens the phases' deviations, and is not refused
_MIRROR_ADVICE = (
    "it is upside down, or its positions are mirrored: check the order of the inputs and of the "
    "columns"
)


class Orientation(NamedTuple):
    rotation: np.ndarray  # of the positions
    attitude: Attitude | None  # of the platform, if it was estimated
    shift_covariance: np.ndarray  # of a shift of all directions, which the phases would absorb


def find_attitude(search: RotationSearch, satellites: int, before: Attitude | None) -> Orientation:
    """`before` is the attitude at which the positions were east, north and up."""
    if satellites < _LEAST_SATELLITES or not search.axes:
        raise ValueError(
            f"an unknown attitude takes {_LEAST_SATELLITES} strong satellites, and antennas that "
            f"stand apart; there are {satellites} satellites. Give a longer span or a wider view"
        )
    best, *others = search.peaks()
    attitude = _platform_attitude(best, before)
    if best.explained_share < LEAST_SHARE:
        raise ValueError(
            "the satellites disagree on the antennas' phases in every attitude: check the "
            "positions (in metres, in the order of the inputs) and the directions"
        )
    for rival in others:
        is_close = best.log_likelihood - rival.log_likelihood < _RIVAL_LOG_ODDS
        if is_close and search.differ(best.rotation, rival.rotation):
            raise ValueError(
                f"two attitudes fit about equally ({attitude}; {_platform_attitude(rival, before)})"
                ": calibrate on more satellites, or on a longer span"
            )
    if abs(attitude.roll_deg) > 90:
        warnings.warn(f"the array rolls by over 90 degrees, so {_MIRROR_ADVICE}", stacklevel=7)
    return Orientation(best.rotation, attitude, _shift_covariance(best))


def confirm_attitude(
    search: RotationSearch, satellites: int, before: Attitude | None
) -> Orientation:
    """The positions as they are. If the satellites show them to be turned, that is an error."""
    as_given = Orientation(np.eye(3), before, np.zeros((3, 3)))
    if satellites < _LEAST_SATELLITES - 1 or not search.axes:
        return as_given
    fit = search.refine(np.eye(3))
    best = max([fit, *search.peaks()], key=lambda each: each.log_likelihood)
    if best.log_likelihood > fit.log_likelihood + _RIVAL_LOG_ODDS:
        fit = best
    if fit.explained_share < LEAST_SHARE or not _is_turned(fit):
        return as_given
    if math.degrees(angle_between(fit.rotation, np.eye(3))) < _HARMLESS_TURN_DEG:
        shift = fit.middle @ fit.rotation - fit.middle
        return as_given._replace(shift_covariance=np.outer(shift, shift))
    attitude = _platform_attitude(fit, before)
    raise ValueError(
        "the satellites disagree with the positions as east, north and up. They fit a platform "
        f"with {attitude}"
        + (f", so {_MIRROR_ADVICE}" if abs(attitude.roll_deg) > 90 else "")
        + '. If it is turned, give --attitude unknown (attitude="unknown" in Python)'
    )


def _is_turned(fit: RotationFit) -> bool:
    """Wald's test against no turn. Its scale comes from the misfit, so it has an F distribution."""
    from scipy.spatial.transform import Rotation  # slow to import
    from scipy.special import fdtrc

    turn = Rotation.from_matrix(fit.rotation).as_rotvec()
    chi_square = turn @ np.linalg.solve(fit.covariance, turn)
    return bool(fdtrc(3, fit.degrees, chi_square / 3) < _TURN_FALSE_ALARM)


def _platform_attitude(fit: RotationFit, before: Attitude | None) -> Attitude:
    return as_attitude(fit.rotation @ as_rotation(before), fit.covariance)


def _shift_covariance(fit: RotationFit) -> np.ndarray:
    slope = cross_matrix(fit.middle)
    return slope @ fit.covariance @ slope.T
