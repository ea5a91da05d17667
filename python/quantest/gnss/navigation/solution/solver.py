"""Position, velocity and time from the pseudoranges and Doppler shifts of one epoch."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ....arrays.antenna_array import SPEED_OF_LIGHT_M_S
from ...signal.names import SYSTEM_NAMES, name_order
from ..no_fix import NoFix
from ..orbits.ephemeris import Ephemeris
from ..orbits.geodesy import local_axes, to_geodetic
from ..orbits.gps_time import WEEK_S, to_utc
from ..orbits.navigation_data import NavigationData
from ..orbits.range_model import RangeModel, Ranges
from .doppler import RangeRates
from .fix import Fix, Ranging
from .multipath import measure_multipath
from .protection import protection_levels
from .residual_test import MOST_FAULTS, LinearFit

_BIAS = 3  # the unknowns are x, y, z, a bias for each system, and perhaps the time
_MOST_STEPS = 12
_SETTLED_M, _SETTLED_S = 5.0, 1e-6  # over such a step the model is linear to some millimetres
_EARTH_RADIUS_M = 6.371e6
_LOWEST_M, _HIGHEST_M = -1e3, 2e6
_MULTIPATH_STDS = 2.0  # on all ranges at once, each with its worst sign
_REFRACTION_DEG = 2.0  # and diffraction, by which a signal may come from below the horizon
_HIDDEN = "several satellites would be below the horizon: check the time and the place"


class Solution(NamedTuple):
    """`ahead_s` is how far the time that was given lies ahead of GPS time.

    `redundancy` counts the spare satellites, less those that were dropped or should be hidden.
    """

    fix: Fix
    ahead_s: float
    redundancy: int = 0


class _Iterate(NamedTuple):
    """The unknowns, and the model and its fit there."""

    state: np.ndarray
    ranges: Ranges
    fit: LinearFit


@dataclass(frozen=True)
class Solver:
    """Gauss-Newton steps on P_k = model_k(r, t) + b_s, for the position r and the clock's biases b.

    Each system s has its own bias, which takes up the offset of its time scale and the receiver's
    delay for its signal. With exact pseudoranges, t is the clock's time less b / c, for GPS or else
    the first system that is there. With a coarse time, t is one more unknown (van Diggelen, A-GPS,
    2009, chapter 4).
    """

    navigation: NavigationData
    elevation_mask_deg: float
    troposphere: bool
    alerts: Collection[int] = ()

    def usable(
        self, measured: Sequence[Ranging], time_s: float, is_coarse: bool
    ) -> tuple[list[Ranging], RangeModel]:
        """The healthy satellites that have an ephemeris, and the model of their ranges."""
        current = self.navigation._current(time_s, SYSTEM_NAMES)
        known = [each for each in measured if each.prn in current]
        if len(known) < (needed := count_unknowns(known, is_coarse)):
            raise NoFix(
                f"only {len(known)} of the {len(measured)} satellites have an ephemeris, and a fix "
                f"needs {needed}: that takes up to 37 s of signal, or a RINEX file with --nav "
                "(navigation= in Python)"
                if current or not self.navigation.ephemerides
                else self.navigation._explain_missing(time_s)
            )
        good = [each for each in known if not (current[each.prn].health or each.prn in self.alerts)]
        require_satellites([each.prn for each in good], count_unknowns(good, is_coarse), "healthy")
        return good, self.model([current[each.prn] for each in good])

    def model(self, ephemerides: Sequence[Ephemeris]) -> RangeModel:
        return RangeModel(ephemerides, self.navigation.ionosphere, self.troposphere)

    def solve(
        self,
        measured: Sequence[Ranging],
        sample: float,
        time_s: float,
        start_m: np.ndarray | None,
        is_coarse: bool = False,
    ) -> Solution:
        measured, model = self.usable(measured, time_s, is_coarse)
        problem = _Problem(model, time_s, measured, is_coarse)
        state = np.zeros(count_unknowns(measured, is_coarse))
        state[:3] = _below(model, time_s) if start_m is None else start_m
        whole = problem.iterate(state, np.ones(len(measured), bool))
        # A gross fault can throw the position into space, where elevations mean nothing.
        rough = whole if _is_plausible(whole.state) else problem.exclude_faults(whole)[0]
        visible = rough.ranges.elevation_deg >= self.elevation_mask_deg
        if _is_plausible(rough.state) and not visible.all():
            self.require_visible(measured, rough.ranges.elevation_deg, is_coarse)
            whole = problem.refit(rough, visible)
        best, reasons = problem.exclude_faults(whole)
        if not _is_plausible(best.state):
            reasons = (
                "the position is far from the Earth's surface: check the time and the place",
            )
        return self._report(problem, best, whole.fit.used, sample, reasons)

    def require_visible(
        self, measured: Sequence[Ranging], elevation_deg: np.ndarray, is_coarse: bool
    ) -> None:
        visible = list(compress(measured, elevation_deg >= self.elevation_mask_deg))
        where = f"above the elevation mask of {self.elevation_mask_deg:g} degrees"
        require_satellites([m.prn for m in visible], count_unknowns(visible, is_coarse), where)

    def _report(
        self,
        problem: "_Problem",
        best: _Iterate,
        candidates: np.ndarray,
        sample: float,
        reasons: tuple[str, ...],
    ) -> Solution:
        (state, ranges, fit), used = best, best.fit.used
        axes, place = local_axes(state[:3]), to_geodetic(state[:3])
        motion, against = problem.rates.velocity(ranges, used)
        hidden = int(sum(~candidates & (ranges.elevation_deg < _horizon_deg(place[2]))))
        reasons = (*against, *reasons, *[_HIDDEN] * (hidden > MOST_FAULTS))
        multipath_m, has_fault = np.zeros(used.size), bool((candidates & ~used).any())
        multipath_m[used], against = measure_multipath(
            [*compress(problem.measured, used)], has_fault
        )
        reasons = (*reasons, *against)
        covariance = fit.covariance + fit.covariance_from(multipath_m)
        time, scale = problem.time_column(used)
        ahead_s = -scale * float(state[time])
        time_std_s = abs(scale) * math.sqrt(covariance[time, time])
        week, seconds = divmod(problem.time_s, WEEK_S)
        carry, seconds = divmod(round(seconds, 6) - ahead_s, WEEK_S)
        geometry = LinearFit(fit.design, 0 * fit.errors, np.ones(used.size), used).covariance
        dilution = _local_std(axes, geometry)
        horizontal_m, vertical_m = protection_levels(fit, axes, _MULTIPATH_STDS * multipath_m)
        fix = Fix(
            sample,
            to_utc(problem.time_s - ahead_s, self.navigation.utc),
            int(week + carry),
            seconds,
            time_std_s,
            state[:3],
            covariance[:3, :3],
            *place,
            enu_std_m=_local_std(axes, covariance),
            velocity_ecef_m_s=motion.step[:3],
            velocity_enu_m_s=axes @ motion.step[:3],
            velocity_enu_std_m_s=_local_std(axes, motion.covariance),
            clock_drift_ppm=float(motion.step[_BIAS] / SPEED_OF_LIGHT_M_S * 1e6),
            hdop=math.hypot(*dilution[:2]),
            pdop=math.hypot(*dilution),
            prns=tuple(compress(problem.prns, used)),
            azimuth_deg=ranges.azimuth_deg[used],
            elevation_deg=ranges.elevation_deg[used],
            residuals_m=fit.residuals[used],
            rejected_prns=tuple(compress(problem.prns, candidates & ~used)),
            reasons=reasons,
            horizontal_protection_m=horizontal_m,
            vertical_protection_m=vertical_m,
        )
        return Solution(fix, ahead_s, fit.spare - len(fix.rejected_prns) - hidden)


class _Problem:
    """A model, the time that was given, and the columns of the satellites' `Ranging`."""

    def __init__(
        self, model: RangeModel, time_s: float, measured: Sequence[Ranging], is_coarse: bool
    ) -> None:
        self.model, self.time_s, self.is_coarse = model, time_s, is_coarse
        self.prns, self.rates = [each.prn for each in measured], range_rates(measured)
        self._range_m, self._std_m = np.array([each[1:3] for each in measured]).T
        self.measured, self._clocks = measured, system_columns(measured)

    def time_column(self, used: np.ndarray) -> tuple[int, float]:
        """The unknown that gives the time, and the seconds by which a unit of it makes it later."""
        if self.is_coarse:
            return -1, 1.0
        return _BIAS + int(self._clocks[used].any(axis=0).argmax()), -1 / SPEED_OF_LIGHT_M_S

    def iterate(self, state: np.ndarray, used: np.ndarray) -> _Iterate:
        time, scale = self.time_column(used)
        biases = slice(_BIAS, _BIAS + self._clocks.shape[1])
        for _ in range(_MOST_STEPS):
            ranges = self.model.at(state[:3], self.time_s + scale * state[time])
            design = np.column_stack([-ranges.unit_vectors, self._clocks, ranges.rate_m_s])
            errors = self._range_m - ranges.pseudorange_m - self._clocks @ state[biases]
            std_m = np.hypot(self._std_m, self.model.error_std_m(ranges))
            fit = LinearFit(design[:, : len(state)], errors, std_m, used)
            step_m = abs(fit.step[:3]).max()
            if not step_m < 4 * _EARTH_RADIUS_M or abs(fit.step[biases.stop :]).sum() > 1e4:
                break  # wild ranges lead nowhere, and their residuals say so
            state = state + fit.step
            if self._is_settled(fit):
                break
        return _Iterate(state, ranges, fit)

    def refit(self, solved: _Iterate, used: np.ndarray) -> _Iterate:
        """With other satellites. The model's values serve again if that moves the fix little."""
        old, new = solved.fit, replace(solved.fit, used=used)
        is_same_time = self.time_column(old.used) == self.time_column(used)
        if is_same_time and self._is_settled(old) and self._is_settled(new):
            return _Iterate(solved.state - old.step + new.step, solved.ranges, new)
        return self.iterate(solved.state, used)

    def _is_settled(self, fit: LinearFit) -> bool:
        time, scale = self.time_column(fit.used)
        is_on_time = self.is_coarse or abs(scale * fit.step[time]) < _SETTLED_S
        return bool(is_on_time and abs(fit.step[:3]).max() < _SETTLED_M)

    def exclude_faults(self, whole: _Iterate) -> tuple[_Iterate, tuple[str, ...]]:
        """Drop the fewest satellites that make the rest agree, and say why it is not trusted."""
        if whole.fit.passes:
            return whole, ()
        if not whole.fit.spare:
            return whole, ("no satellite is spare, so the ranges cannot be checked",)
        for faults in range(1, MOST_FAULTS + 1):
            if not (subset := whole.fit.best_without(faults)):
                break
            best = self.iterate(whole.state, subset.used)
            # With one satellite to spare, some pair can nearly always be blamed.
            if best.fit.passes and best.fit.spare >= faults:
                rivals = replace(best.fit, used=whole.fit.used).without(faults)
                if all(best.fit.agrees_with(rival) for rival in rivals if rival.passes):
                    return best, ()
                return whole, ("a range is wrong, and there are too few satellites to tell which",)
        return whole, ("the ranges disagree: suspect reflections, or a wrong ephemeris or time",)


def count_unknowns(measured: Sequence[Ranging], is_coarse: bool) -> int:
    return _BIAS + max(len({each.signal.system for each in measured}), 1) + is_coarse


def range_rates(measured: Sequence[Ranging]) -> RangeRates:
    hertz = np.array([(-each.doppler_hz, each.doppler_std_hz) for each in measured])
    return RangeRates(*hertz.T * [each.signal.wavelength_m for each in measured])


def system_columns(measured: Sequence[Ranging]) -> np.ndarray:
    """(satellite, system): 1 where it belongs. GPS, whose time a fix states, comes first."""
    systems = [each.signal.system for each in measured]
    order = sorted(set(systems), key=lambda system: (system != "G", system))
    return np.array([[own == system for system in order] for own in systems], float)


def require_satellites(prns: Sequence[int], needed: int, state: str) -> None:
    if len(prns) < needed:
        listed = f" (PRN {', '.join(map(str, sorted(prns, key=name_order)))})" if prns else ""
        raise NoFix(
            f"a fix needs {needed} satellites, but {len(prns)} {'is' if len(prns) == 1 else 'are'} "
            f"{state}{listed}: give the antenna a wider view of the sky"
        )


def _below(model: RangeModel, time_s: float) -> np.ndarray:
    """The point on the Earth under the middle of the satellites, as a first guess."""
    middle = np.mean([each.state(time_s)[:3] for each in model.ephemerides], axis=0)
    return middle * _EARTH_RADIUS_M / np.linalg.norm(middle)


def _horizon_deg(height_m: float) -> float:
    dip = math.acos(_EARTH_RADIUS_M / (_EARTH_RADIUS_M + max(height_m, 0)))
    return -math.degrees(dip) - _REFRACTION_DEG


def _is_plausible(state: np.ndarray) -> bool:
    return _LOWEST_M < to_geodetic(state[:3])[2] < _HIGHEST_M


def _local_std(axes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(abs((axes @ covariance[:3, :3] @ axes.T).diagonal()))
