"""Which of a satellite's issues of ephemeris holds at a given time."""

from collections.abc import Collection
from itertools import groupby

from .ephemeris import Ephemeris

_NOTICE_S = 60  # an issue is logged up to two frames after the satellite began to send it


def ephemeris_in_force(issues: Collection[Ephemeris], time_s: float) -> Ephemeris | None:
    """An issue that fits this time, and has the health that the satellite had sent last by then.

    It is the nearest of those that were sent without a change of health in between, so an orbit
    from before a manoeuvre does not serve after it.
    """
    run = _run_in_force(issues, time_s) if any(each.health for each in issues) else issues
    valid = (each for each in run if each.holds(time_s))
    return min(valid, key=lambda each: abs(each.toe - time_s), default=None)


def _run_in_force(issues: Collection[Ephemeris], time_s: float) -> list[Ephemeris]:
    in_order = sorted(issues, key=lambda each: (_sent_s(each), each.toe, bool(each.health)))
    first, *later = (list(run) for _, run in groupby(in_order, lambda each: bool(each.health)))
    return [first, *(run for run in later if _sent_s(run[0]) <= time_s)][-1]


def _sent_s(issue: Ephemeris) -> float:
    """A warning counts from the earliest time at which it may have been sent."""
    if not issue.health:
        return issue.sent_s
    is_unknown = issue.sent_s == issue.toc  # as a RINEX file without that field is read
    return issue.toe - 1800 * issue.fit_hours if is_unknown else issue.sent_s - _NOTICE_S
