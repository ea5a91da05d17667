"""Each fix improved by its neighbours in time, in bounded memory."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..navigation.orbits.geodesy import local_axes, to_geodetic
from ..navigation.orbits.gps_time import WEEK_S
from .prior import SPEED_STD_M_S
from .receiver import SnapshotFix
from .trend import Trend

_NEIGHBOURS = 20  # on either side
# What the velocity's variance gains in a second: from an animal at rest to a car.
_GUESSES = np.outer(10.0 ** np.arange(-8, 2), [1, 0])
_SHARED = 0.5  # of a fix's deviation: the atmosphere and reflections are the neighbours' too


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
    axes, ordered = local_axes(fix.ecef_m), sorted(window, key=_time_s)
    place = ordered.index(fix)
    up_to, after = ordered[: place + 1], ordered[:place:-1]
    # The whole window says how lively the track is.
    weights = _filtered(ordered, fix, axes).log_weight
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


def _filtered(fixes: Sequence[SnapshotFix], origin: SnapshotFix, axes: np.ndarray) -> Trend:
    first, *rest = ((_time_s(f), axes @ (f.ecef_m - origin.ecef_m), f.enu_std_m**2) for f in fixes)
    trend = Trend.start(_GUESSES, *first, SPEED_STD_M_S[0])
    for time_s, *measurement in rest:
        trend = trend.at(time_s).measured(*measurement)
    return trend


def _time_s(fix: SnapshotFix) -> float:
    return fix.gps_week * WEEK_S + fix.gps_seconds
