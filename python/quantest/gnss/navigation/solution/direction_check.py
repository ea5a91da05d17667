"""A fix under an array's bearings: without the signals that do not come from their satellites."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ....arrays.antenna_array import unit_vectors
from ...attitude.bearing import Bearing
from ...attitude.rotation import Attitude
from ...attitude.sky_check import SkyCheck, check_sky
from ..no_fix import NoFix
from .fix import Fix, withhold

Solved = TypeVar("Solved")
Directions = Mapping[int, tuple[float, float]]

_TOO_FEW_TRUE = (
    "some signals do not come from their satellites' directions, and the rest give no fix: they "
    "are spoofed or reflected"
)


def solve_with_bearings(
    solve: Callable[[set[int]], tuple[Solved, Fix]],
    bearings: Mapping[int, Bearing],
    rough_sky: Callable[[], Directions],
) -> tuple[Solved, Fix]:
    """`solve` takes the PRNs to leave out. Its fix gains the attitude, or a reason against it.

    True and false ranges together may give no fix at all. The directions are then `rough_sky`'s.
    """
    excluded: set[int] = set()
    try:
        solved, fix = solve(excluded)
    except NoFix:
        check = _check(bearings, rough_sky() if bearings else {})
        if check.reason:
            raise NoFix(check.reason) from None
        if not (excluded := set(check.outliers)):
            raise
        try:
            solved, fix = solve(excluded)
        except NoFix:
            raise NoFix(_TOO_FEW_TRUE) from None
    if not bearings:
        return solved, fix

    sky: dict[int, tuple[float, float]] = {}
    while True:  # with some satellites left out, the solver may take back others
        sky |= zip(fix.prns, zip(fix.azimuth_deg, fix.elevation_deg, strict=True), strict=True)
        check = _check(bearings, {**rough_sky(), **sky} if fix.rejected_prns or excluded else sky)
        if not (outliers := set(check.outliers) & set(fix.prns) - excluded):
            break
        try:
            solved, fix = solve(excluded | outliers)
        except NoFix:
            check = check._replace(reason=_TOO_FEW_TRUE)
            break
        excluded |= outliers
    fix = replace(
        fix,
        rejected_prns=(*fix.rejected_prns, *sorted(excluded)),
        spoofer_azimuth_deg=check.spoofer_deg[0],
        spoofer_elevation_deg=check.spoofer_deg[1],
        **(_measured(check.attitude) if check.attitude else {}),
    )
    return solved, withhold(fix, *filter(None, [check.reason]))


def _measured(attitude: Attitude) -> dict[str, Any]:
    angles = np.where(np.isnan(attitude[3:]), np.nan, attitude[:3])
    return Attitude._make([*angles.tolist(), *attitude[3:]])._asdict()


def _check(bearings: Mapping[int, Bearing], sky: Directions) -> SkyCheck:
    return check_sky(bearings, {prn: unit_vectors(*sky[prn]) for prn in sky if prn in bearings})
