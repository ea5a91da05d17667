"""A fix from ranges that are known only modulo a code period, given a rough time and place."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product

import numpy as np

from ..no_fix import NoFix
from ..orbits.geodesy import local_axes
from ..orbits.range_model import Ranges
from .fix import Ranging
from .solver import Solution, Solver, count_unknowns, require_satellites, system_columns

# From one of these guesses, every range is right to a third of a C/A code period, or 100 km.
_SHIFTS_M, _SHIFTS_S = (0.0, -80e3, 80e3), (0.0, -50.0, 50.0)
_ELEVATION_ERROR_DEG = 1.5  # from such a guess
_FARTHEST_M, _LATEST_S = 300e3, 300.0
_WORST_RESIDUAL_M = 500.0  # ranges with wrong whole periods disagree by tens of kilometres


def solve_coarse(
    solver: Solver, measured: Sequence[Ranging], sample: float, time_s: float, near_m: np.ndarray
) -> Solution:
    """Take the whole periods from each guess in turn, until the ranges agree."""
    require_satellites([each.prn for each in measured], count_unknowns(measured, True), "found")
    solver.navigation._require(time_s)
    measured, model = solver.usable(measured, time_s, is_coarse=True)
    predicted, solutions = model.at(near_m, time_s), []
    if predicted.elevation_deg.min() > 0:  # or else the place or the time is wrong
        solver.require_visible(measured, predicted.elevation_deg + _ELEVATION_ERROR_DEG, True)
    for ranges_m in _whole_ranges(measured, predicted, near_m):
        whole = [m._replace(pseudorange_m=r) for m, r in zip(measured, ranges_m, strict=True)]
        with suppress(NoFix):
            solution = solver.solve(whole, sample, time_s, near_m, is_coarse=True)
            fix = solution.fix
            if (
                np.linalg.norm(fix.ecef_m - near_m) < _FARTHEST_M
                and abs(solution.ahead_s) < _LATEST_S
                and abs(fix.residuals_m).max() < _WORST_RESIDUAL_M
            ):
                if fix.trusted and not fix.rejected_prns:
                    return solution
                solutions.append(solution)
    if not solutions:
        raise NoFix(
            "the satellites do not fit the time and the place: --time (time= in Python) must be "
            "UTC to within a minute, and --near (near= in Python) within 100 km"
        )
    return min(solutions, key=lambda each: _rank(each, near_m))


def _whole_ranges(
    measured: Sequence[Ranging], predicted: Ranges, near_m: np.ndarray
) -> Iterator[np.ndarray]:
    """The distinct sets of pseudoranges that the guesses imply, the middle guess's first."""
    east, north, _ = local_axes(near_m) @ predicted.unit_vectors.T
    fractions_m = np.array([each.pseudorange_m for each in measured])
    period_m = np.array([each.signal.code_length * each.signal.chip_m for each in measured])
    # The clock's bias is found modulo each system's own period.
    systems, seen = system_columns(measured), set()
    firsts = systems.argmax(axis=0)[systems.argmax(axis=1)]
    for later_s, east_m, north_m in product(_SHIFTS_S, _SHIFTS_M, _SHIFTS_M):
        guess_m = predicted.pseudorange_m + later_s * predicted.rate_m_s
        periods = (guess_m - east_m * east - north_m * north - fractions_m) / period_m
        common = systems @ np.angle(np.exp(2j * np.pi * periods) @ systems) / (2 * np.pi)
        whole = np.round(periods - common)
        if (key := tuple(whole - whole[firsts])) not in seen:
            seen.add(key)
            yield fractions_m + whole * period_m


def _rank(solution: Solution, near_m: np.ndarray) -> tuple[bool, int, float]:
    """Trusted first, then by the fewest satellites dropped, then the nearest."""
    fix = solution.fix
    return not fix.trusted, len(fix.rejected_prns), float(np.linalg.norm(fix.ecef_m - near_m))
