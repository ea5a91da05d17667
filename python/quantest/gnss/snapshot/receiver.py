"""A fix from each snapshot of a log in turn."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from typing import Any

import numpy as np

from ..navigation.no_fix import NoFix
from ..navigation.orbits.geodesy import to_geodetic
from ..navigation.orbits.gps_time import WEEK_S, from_utc, to_utc
from ..navigation.solution.fix import Fix
from ..navigation.solution.protection import protection_levels
from ..navigation.solution.residual_test import LinearFit
from ..signal.gps import L1CA
from .correlator import Correlator
from .prior import History, Prior
from .refine import TIME, Refined, refine
from .search import Located, search
from .sky import Almanac

WRONG_FIX_RISK = 1e-5  # that the peaks of a trusted fix agree by chance
_UNLIKELY = 0.01
_FARTHEST_RIVAL_M = 1e3  # a nearer one only widens the protection levels
_ECHO_BIAS_M = 5.0  # what reflections may add to all ranges at once, unnoticed
_WORST_SPEED_STD_M_S = 3.0
_DETECTED = math.log(1e6)  # the mean likelihood ratio of a satellite that is surely there
_FEWEST = 5
NO_SIGNAL = (
    "too few of the expected satellites are heard: the logger was under cover, or its clock is not "
    "on UTC, or --near (near= in Python) is far off"
)
NO_MATCH = (
    "the satellites do not fit the time and the place: check the logger's clock, --nav and "
    "--near (near= in Python)"
)
_WEAK = "too few satellites are heard to rule out another place"
_DISAGREE = "the ranges disagree: suspect reflections, or a wrong ephemeris"


@dataclass(frozen=True, eq=False)
class SnapshotFix(Fix):
    """The `Fix` of a logger's snapshot, at its first sample. What is unknown is NaN.

    Attributes:
        snapshot: Its place in the log, from 0.
        clock_error_s: How far its timestamp is ahead of UTC.
        temperature_c, battery_v: What the logger noted.
    """

    snapshot: int = 0
    clock_error_s: float = math.nan
    temperature_c: float = math.nan
    battery_v: float = math.nan


class SnapshotReceiver:
    """It learns the oscillator's offset, the clock's drift and the rough place as it goes."""

    def __init__(self, almanac: Almanac, near_m: np.ndarray, sample_rate: float) -> None:
        self._almanac, self._history, self._rate = almanac, History(near_m), sample_rate

    def fix(self, samples: np.ndarray, timestamp: datetime) -> SnapshotFix:
        correlator, stamp_s, fixes = Correlator(samples, self._rate), from_utc(timestamp), []
        for prior in self._history.priors(stamp_s):
            try:
                fix, found = self._attempt(correlator, stamp_s, prior)
            except NoFix as lack:
                fixes.append(no_fix(timestamp, str(lack)))
                continue
            if fix.trusted:
                self._history.learn(stamp_s, found)
                return fix
            fixes.append(fix)
        self._history.miss()
        return max(fixes, key=lambda each: len(each.prns))

    def _attempt(
        self, correlator: Correlator, stamp_s: float, prior: Prior
    ) -> tuple[SnapshotFix, Prior]:
        half_s = correlator.duration_s / 2
        sky = self._almanac.sky(prior.position_m, stamp_s + prior.late_s + half_s)
        if len(sky.names) < _FEWEST:
            raise NoFix(
                f"under {_FEWEST} satellites in view have a healthy ephemeris: check --nav and "
                "--near (near= in Python)"
            )
        located = search(correlator, sky, prior)
        if np.isinf(located.hypotheses.reach_m(_UNLIKELY)).any():
            heard = sum(each.log_mean_ratio > _DETECTED for each in located.peaks)
            raise NoFix(NO_MATCH if heard > _FEWEST else NO_SIGNAL)
        refined = refine(correlator, located, prior, sky.time_s)
        fix = self._report(located, refined, half_s)
        fix = replace(fix, clock_error_s=stamp_s - (fix.gps_week * WEEK_S + fix.gps_seconds))
        time_s, time_std_s = refined.own_time
        found = Prior(
            fix.ecef_m,
            late_s=time_s - half_s - stamp_s,
            late_std_s=time_std_s,
            offset_hz=float(refined.motion[-1]),
            offset_std_hz=min(math.sqrt(refined.rates.covariance[-1, -1]), prior.offset_std_hz),
        )
        return fix, found

    def _report(self, located: Located, refined: Refined, half_s: float) -> SnapshotFix:
        sky, fit = located.sky.moved(refined.unknowns), refined.ranges
        count, axes = len(sky.names), sky.axes
        used = fit.used[:count]
        levels_m, reasons = _protection(located, fit)
        is_heard = np.array([each.log_mean_ratio > _DETECTED for each in located.peaks])
        rejected = tuple(compress(sky.names, is_heard & ~used))
        if len(rejected) > max(fit.spare, 0):
            reasons += (_DISAGREE,)

        week, seconds = divmod(sky.time_s - half_s, WEEK_S)
        geometry = LinearFit(sky.range_design, np.zeros(count), np.ones(count), used).covariance
        velocity, velocity_std = _velocity(refined)
        return SnapshotFix(
            0.0,
            to_utc(sky.time_s - half_s, self._almanac.navigation.utc),
            int(week),
            seconds,
            math.sqrt(fit.covariance[TIME, TIME]),
            sky.position_m,
            axes.T @ fit.covariance[:3, :3] @ axes,
            *to_geodetic(sky.position_m),
            enu_std_m=np.sqrt(fit.covariance.diagonal()[:3]),
            velocity_ecef_m_s=velocity @ axes,
            velocity_enu_m_s=velocity,
            velocity_enu_std_m_s=velocity_std,
            clock_drift_ppm=float(-refined.motion[-1] / L1CA.carrier_hz * 1e6),
            hdop=math.sqrt(abs(geometry[:2, :2].trace())),
            pdop=math.sqrt(abs(geometry[:3, :3].trace())),
            prns=tuple(compress(sky.names, used)),
            azimuth_deg=sky.ranges.azimuth_deg[used],
            elevation_deg=sky.ranges.elevation_deg[used],
            residuals_m=fit.errors[:count][used],
            rejected_prns=rejected,
            reasons=reasons,
            horizontal_protection_m=float(levels_m[0]),
            vertical_protection_m=float(levels_m[1]),
        )


def _protection(located: Located, fit: LinearFit) -> tuple[np.ndarray, tuple[str, ...]]:
    """The levels cover a faulty range, and the other ways to choose the satellites' peaks."""
    is_range = np.arange(fit.used.size) < len(located.peaks)
    levels_m = np.array(protection_levels(fit, np.eye(3), _ECHO_BIAS_M * is_range))
    # Those are about the solution of the clear peaks alone, which lies a step away.
    levels_m += math.hypot(*fit.step[:2]), abs(fit.step[2])
    likely_m, possible_m = map(located.hypotheses.reach_m, (_UNLIKELY, WRONG_FIX_RISK))
    is_sure = fit.spare > 0 and possible_m.max() < _FARTHEST_RIVAL_M and (likely_m < levels_m).all()
    return np.maximum(levels_m, possible_m), () if is_sure else (_WEAK,)


def _velocity(refined: Refined) -> tuple[np.ndarray, np.ndarray]:
    """From the carriers alone, if they agree and show it."""
    std = np.sqrt(abs(refined.rates.covariance.diagonal()[:3]))
    if refined.rates.passes and std[:2].max() < _WORST_SPEED_STD_M_S:
        return (refined.motion + refined.rates.step)[:3], std
    return np.full(3, math.nan), np.full(3, math.nan)


def no_fix(timestamp: datetime, reason: str) -> SnapshotFix:
    """It has the logger's time, and no position."""
    week, seconds = divmod(from_utc(timestamp), WEEK_S)
    numbers = "time_std_s latitude_deg longitude_deg height_m clock_drift_ppm hdop pdop"
    vectors = "ecef_m enu_std_m velocity_ecef_m_s velocity_enu_m_s velocity_enu_std_m_s"
    unknown: dict[str, Any] = dict.fromkeys(numbers.split(), math.nan)
    unknown |= {name: np.full(3, math.nan) for name in vectors.split()}
    unknown |= {name: np.empty(0) for name in ("azimuth_deg", "elevation_deg", "residuals_m")}
    return SnapshotFix(
        0.0,
        timestamp,
        int(week),
        seconds,
        covariance_m2=np.full((3, 3), math.nan),
        prns=(),
        rejected_prns=(),
        reasons=(reason,),
        **unknown,
    )
