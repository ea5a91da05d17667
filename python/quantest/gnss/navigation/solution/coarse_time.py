"""A fix from ranges that are known only modulo a code period, given a rough time and place.

Wrong whole periods can fit by chance, and put the fix hundreds of kilometres off. That passes each
of these checks about once in a thousand: a spare range agrees to 100 m in 300 km; the fix lies at
the time, the place and the height that were given; and the Doppler shifts show a slow receiver,
where a wrong place adds about 0.5 m/s for each kilometre. So a fix has to pass two.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np

from ..no_fix import NoFix
from ..orbits.geodesy import local_axes, to_geodetic
from ..orbits.range_model import Ranges
from .doppler import MIRRORED
from .fix import Ranging, withhold
from .solver import (
    Solution,
    Solver,
    count_unknowns,
    range_rates,
    require_satellites,
    system_columns,
)

# From one of these guesses, every range is right to a third of a C/A code period, or 100 km.
_SHIFTS_M, _SHIFTS_S = (0.0, -80e3, 80e3), (0.0, -50.0, 50.0)
_ELEVATION_ERROR_DEG = 1.5  # from such a guess
_FARTHEST_M, _LATEST_S = 300e3, 300.0
_WORST_RESIDUAL_M = 500.0  # ranges with wrong whole periods disagree by tens of kilometres
_NEAR_M, _NEAR_S, _NEAR_HEIGHT_M, _SLOW_M_S = 120e3, 75.0, 20e3, 50.0
_CHECKS_NEEDED = 2
_ADVICE = (
    "--time (time= in Python) must be UTC to within a minute, and --near (near= in Python) within "
    "100 km"
)
_MISFIT = "the satellites do not fit the time and the place"
_UNCONFIRMED = f"so few satellites may fit a wrong place by chance: {_ADVICE}"
_RIVAL = f"another place fits the satellites as well: {_ADVICE}"


class _Candidate(NamedTuple):
    """A solution, and how it lies to the time and the place that were given."""

    solution: Solution
    distance_m: float
    is_as_given: bool
    is_slow: bool

    @property
    def checks(self) -> int:
        return self.solution.redundancy + self.is_as_given + self.is_slow

    @property
    def rank(self) -> tuple[int, int, float]:
        reasons = self.solution.fix.reasons
        return len(reasons) - (MIRRORED in reasons), -self.checks, self.distance_m


def solve_coarse(
    solver: Solver, measured: Sequence[Ranging], sample: float, time_s: float, near_m: np.ndarray
) -> Solution:
    """Take the whole periods from each guess in turn, until a solution is beyond doubt."""
    require_satellites([each.prn for each in measured], count_unknowns(measured, True), "found")
    solver.navigation._require(time_s)
    measured, model = solver.usable(measured, time_s, is_coarse=True)
    predicted, candidates = model.at(near_m, time_s), list[_Candidate]()
    if is_same_sky := bool(
        predicted.elevation_deg.min() > 0
    ):  # or else the place or the time is wrong
        solver.require_visible(measured, predicted.elevation_deg + _ELEVATION_ERROR_DEG, True)

    def search(place_m: np.ndarray, guess_s: float, ranges: Ranges) -> bool:
        for found in _solutions(solver, measured, sample, (place_m, guess_s), ranges):
            found = found._replace(ahead_s=found.ahead_s + time_s - guess_s)
            candidates.append(new := _judge(found, near_m))
            if not (new.rank[0] or found.fix.rejected_prns) and new.checks > _CHECKS_NEEDED:
                return True
        return False

    if not (search(near_m, time_s, predicted) or any(each.is_slow for each in candidates)):
        guess = range_rates(measured).place_at_rest(model, near_m, time_s)
        search(*guess, model.at(*guess))
    return _choose(candidates, is_same_sky)


def _solutions(
    solver: Solver,
    measured: Sequence[Ranging],
    sample: float,
    guess: tuple[np.ndarray, float],
    predicted: Ranges,
) -> Iterator[Solution]:
    place_m, time_s = guess
    for ranges_m in _whole_ranges(measured, predicted, place_m):
        whole = [m._replace(pseudorange_m=r) for m, r in zip(measured, ranges_m, strict=True)]
        with suppress(NoFix):
            solution = solver.solve(whole, sample, time_s, place_m, is_coarse=True)
            if (
                np.linalg.norm(solution.fix.ecef_m - place_m) < _FARTHEST_M
                and abs(solution.ahead_s) < _LATEST_S
                and abs(solution.fix.residuals_m).max() < _WORST_RESIDUAL_M
            ):
                yield solution


def _judge(solution: Solution, near_m: np.ndarray) -> _Candidate:
    fix = solution.fix
    distance_m = float(np.linalg.norm(fix.ecef_m - near_m))
    is_as_given = (
        distance_m < _NEAR_M
        and abs(solution.ahead_s) < _NEAR_S
        and abs(fix.height_m - to_geodetic(near_m)[2]) < _NEAR_HEIGHT_M
    )
    is_slow = bool(np.linalg.norm(fix.velocity_ecef_m_s) < _SLOW_M_S)
    return _Candidate(solution, distance_m, is_as_given, is_slow)


def _choose(candidates: Sequence[_Candidate], is_same_sky: bool) -> Solution:
    """A far solution is refused if the satellites could not be seen where they were said to be."""
    if not (best := min(candidates, key=lambda each: each.rank, default=None)):
        raise NoFix(f"{_MISFIT}: {_ADVICE}")
    fix, ahead_s = best.solution.fix, best.solution.ahead_s
    if best.distance_m > _FARTHEST_M or abs(ahead_s) > _LATEST_S:
        if best.checks < _CHECKS_NEEDED:
            raise NoFix(f"{_MISFIT}: {_ADVICE}")
        if not is_same_sky:
            later = f" and {-ahead_s / 60:+.0f} minutes" if abs(ahead_s) > _NEAR_S else ""
            place = f"{fix.latitude_deg:.1f},{fix.longitude_deg:.1f}"
            raise NoFix(f"{_MISFIT}, but they fit {place}{later}: {_ADVICE}")
    if best.checks < _CHECKS_NEEDED and (fix.trusted or not best.is_as_given):
        fix = withhold(fix, _UNCONFIRMED)
    elif fix.trusted and any(_is_rival(each, best) for each in candidates):
        fix = withhold(fix, _RIVAL)
    return best.solution._replace(fix=fix)


def _is_rival(other: _Candidate, best: _Candidate) -> bool:
    ours, theirs = best.solution.fix, other.solution.fix
    reach_m = ours.horizontal_protection_m + ours.vertical_protection_m
    is_elsewhere = bool(np.linalg.norm(theirs.ecef_m - ours.ecef_m) > reach_m)
    return theirs.trusted and other.checks >= best.checks and is_elsewhere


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
