"""Each fix improved by its neighbours in time, in bounded memory."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...core.statistics import chi_square_threshold
from ..navigation.orbits.geodesy import local_axes, to_geodetic
from ..navigation.orbits.gps_time import WEEK_S
from .prior import SPEED_STD_M_S
from .receiver import SnapshotFix
from .trend import Trend

_NEIGHBOURS = 20  # on either side
# What the velocity's variance gains in a second: from an animal at rest to a car.
_GUESSES = np.outer(10.0 ** np.arange(-8, 2), [1, 0])
_SHARED = 0.5  # of a fix's deviation: the atmosphere and reflections are the neighbours' too
_JUMP_CHI_SQUARE = chi_square_threshold(1e-6, 3.0)  # at this rate noise seems a jump


def smooth(fixes: Iterable[SnapshotFix]) -> Iterator[SnapshotFix]:
    """A fixed-lag smoother. Fixes that are not trusted are neither changed nor used."""
    window: deque[SnapshotFix | None] = deque([None] * 2 * _NEIGHBOURS, 2 * _NEIGHBOURS + 1)
    for fix in chain(fixes, [None] * _NEIGHBOURS):
        window.append(fix)
        if (middle := window[_NEIGHBOURS]) and middle.trusted:
            yield _smoothed(middle, [each for each in window if each and each.trusted])
        elif middle:
            yield middle


def _smoothed(fix: SnapshotFix, window: Sequence[SnapshotFix]) -> SnapshotFix:
    """The two-filter form (Fraser and Potter, IEEE Trans. Automatic Control 14, 1969)."""
    axes = local_axes(fix.ecef_m)
    run, weights = _unbroken_run(sorted(window, key=_time_s), fix, axes)
    place = run.index(fix)
    up_to, after = run[: place + 1], run[:place:-1]
    trend = _filtered(up_to, fix, axes)
    if after:
        trend = trend.joined(_filtered(after, fix, axes).at(_time_s(fix)))
    (shift_m, _), (variance, _) = replace(trend, log_weight=weights).moments()
    std_m = np.sqrt((1 - _SHARED**2) * variance + (_SHARED * fix.enu_std_m) ** 2)
    ecef_m, scale = fix.ecef_m + shift_m @ axes, axes.T * (std_m / fix.enu_std_m) @ axes
    latitude_deg, longitude_deg, height_m = to_geodetic(ecef_m)
    return replace(
        fix,
        ecef_m=ecef_m,
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        height_m=height_m,
        covariance_m2=scale @ fix.covariance_m2 @ scale.T,
        enu_std_m=std_m,
        # They rest on no assumption about the motion.
        horizontal_protection_m=fix.horizontal_protection_m + float(np.hypot(*shift_m[:2])),
        vertical_protection_m=fix.vertical_protection_m + float(abs(shift_m[2])),
    )


def _unbroken_run(
    fixes: Sequence[SnapshotFix], own: SnapshotFix, axes: np.ndarray
) -> tuple[Sequence[SnapshotFix], np.ndarray]:
    """The fixes that no jump parts from `own`, and the log weights that they give the guesses.

    A jump is a step that no guess explains, such as that from one logger to another.
    """
    start, place, trend = 0, fixes.index(own), _filtered(fixes[:1], own, axes)
    for k, fix in enumerate(fixes[1:], 1):
        predicted, measurement = trend.at(_time_s(fix)), _measurement(fix, own, axes)
        if predicted.surprise(*measurement) < _JUMP_CHI_SQUARE:
            trend = predicted.measured(*measurement)
        elif k > place:
            return fixes[start:k], trend.log_weight
        else:
            start, trend = k, _filtered([fix], own, axes)
    return fixes[start:], trend.log_weight


def _filtered(fixes: Sequence[SnapshotFix], origin: SnapshotFix, axes: np.ndarray) -> Trend:
    first, *rest = ((_time_s(fix), *_measurement(fix, origin, axes)) for fix in fixes)
    trend = Trend.start(_GUESSES, *first, SPEED_STD_M_S[0])
    for time_s, *measurement in rest:
        trend = trend.at(time_s).measured(*measurement)
    return trend


def _measurement(
    fix: SnapshotFix, origin: SnapshotFix, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return axes @ (fix.ecef_m - origin.ecef_m), fix.enu_std_m**2


def _time_s(fix: SnapshotFix) -> float:
    return fix.gps_week * WEEK_S + fix.gps_seconds
