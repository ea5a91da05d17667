"""The maximum of the joint likelihood near the search's result: the motion, and then the place."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..navigation.solution.residual_test import LinearFit
from .association import FAULT_PRIOR
from .correlator import MIRROR_HZ, WINDOW_M, Candidates, Correlator, Window
from .joint_likelihood import JointLikelihood, blurred
from .likelihood import TYPICAL_NOISE_RATIO, log_sum_exp
from .prior import CLOCK_GATE, SPEED_STD_M_S, Prior
from .search import Located

TIME = 4  # the unknowns are those of `Sky.range_design`, and then a bias for each other system
_OTHER_SYSTEMS = "EC"
_SYSTEM_BIAS_STD_M = 5.0  # of their time scales, and of the front end's delay for their spectrum
_ERRORS_HZ = np.arange(-160.0, 161, 4)
_ECHO_PRIOR, _ECHO_M = 0.1, 30.0  # that a reflection delays a peak, and by how much on average
_FREE = 1e4


class Refined(NamedTuple):
    """`unknowns` count from the search's result, and the errors of `ranges` from them.

    `ranges` has a row for each satellite and then one for each prior. `own_time` is the time and
    its deviation from the snapshot alone. `motion` is the velocity and the oscillator's offset,
    from which the errors of `rates` count.
    """

    unknowns: np.ndarray
    ranges: LinearFit
    own_time: tuple[float, float]
    motion: np.ndarray
    rates: LinearFit


def refine(correlator: Correlator, located: Located, prior: Prior, expected_s: float) -> Refined:
    """`expected_s` is the GPS time that the log's clock predicts."""
    sky = located.sky
    delay_m = (sky.ranges.pseudorange_m + located.bias_m) % sky.period_m
    windows = list(map(correlator.window, sky.names, delay_m, located.doppler_hz))
    motion, errors_hz, rates = _motion(windows, located, prior)
    rows = zip(windows, errors_hz, sky.model.error_std_m(sky.ranges), strict=True)
    tables = np.array([blurred(w.over_delay(hz), _range_errors(std_m)) for w, hz, std_m in rows])
    # Against its mean over all delays, one satellite can say no more than where it is.
    in_window = log_sum_exp(tables, axis=1) + np.log((WINDOW_M[1] - WINDOW_M[0]) / sky.period_m)
    log_mean = np.logaddexp(in_window, list(map(_elsewhere, located.peaks, delay_m, sky.period_m)))
    tables = np.logaddexp(tables - log_mean[:, None], math.log(FAULT_PRIOR))
    others = [[e.system == system for system in _OTHER_SYSTEMS] for e in sky.model.ephemerides]
    joint = JointLikelihood(WINDOW_M, tables, np.hstack([sky.range_design, others]))

    std = np.array([*[_FREE] * (TIME + 1), *[_SYSTEM_BIAS_STD_M] * len(_OTHER_SYSTEMS)])
    mean = np.zeros(std.size)
    unknowns = joint.maximum(mean, std, mean)
    ranges = _with_priors(joint.peaks(unknowns), mean - unknowns, std)
    time_s, time_std_s = float(unknowns[TIME]), math.sqrt(ranges.covariance[TIME, TIME])
    mean[TIME] = expected_s - sky.time_s
    if abs(time_s - mean[TIME]) < CLOCK_GATE * math.hypot(time_std_s, prior.late_std_s):
        std[TIME] = prior.late_std_s
        unknowns = joint.maximum(mean, std, unknowns)
        ranges = _with_priors(joint.peaks(unknowns), mean - unknowns, std)
    return Refined(unknowns, ranges, (sky.time_s + time_s, time_std_s), motion, rates)


def _motion(
    windows: list[Window], located: Located, prior: Prior
) -> tuple[np.ndarray, np.ndarray, LinearFit]:
    """Also gives how far each carrier is from that of its window, and the carriers' fit."""
    sky = located.sky
    is_clear = abs(located.doppler_hz) > MIRROR_HZ
    tables = np.array([window.over_doppler(_ERRORS_HZ) for window in windows]) * is_clear[:, None]
    # The grid counts from each window's carrier, which the last column puts right.
    design = np.column_stack([sky.doppler_design, sky.doppler_hz - located.doppler_hz])
    joint = JointLikelihood(_ERRORS_HZ, tables, design)
    mean = np.array([0, 0, 0, prior.offset_hz, 1])
    std = np.array([*SPEED_STD_M_S, prior.offset_std_hz, 1e-6])
    # A data bit's edge gives a carrier side peaks, which may have misled the search. So a receiver
    # at rest is a second start.
    at_rest = np.array([[0, 0, 0, located.motion[-1] + error_hz, 1] for error_hz in _ERRORS_HZ])
    starts = np.append(located.motion, 1), joint.best(mean, std, at_rest)
    motion = joint.best(mean, std, np.array([joint.maximum(mean, std, x) for x in starts]))
    rates = replace(joint.peaks(motion), design=sky.doppler_design)
    if joint.dissenters(motion) > 1:
        rates = replace(rates, used=np.zeros_like(rates.used))
    return motion[:-1], design @ motion * is_clear, rates


def _elsewhere(peaks: Candidates, delay_m: float, period_m: float) -> float:
    """The log of what the delays outside the window add to the likelihood ratio's mean."""
    apart_m = abs((peaks.delay_m - delay_m + period_m / 2) % period_m - period_m / 2)
    share = peaks.probability[apart_m > WINDOW_M[-1]].sum() + np.finfo(float).tiny
    return float(
        np.logaddexp(peaks.log_mean_ratio + math.log(share), math.log(TYPICAL_NOISE_RATIO))
    )


def _range_errors(std_m: float) -> np.ndarray:
    """The distribution of a peak's delay about the true range."""
    error_m = WINDOW_M[abs(WINDOW_M) < 5 * _ECHO_M]
    direct = np.exp(-((error_m / std_m) ** 2) / 2)
    echo = np.exp(-abs(error_m) / _ECHO_M) * (error_m > 0)
    return (1 - _ECHO_PRIOR) * direct / direct.sum() + _ECHO_PRIOR * echo / echo.sum()


def _with_priors(fit: LinearFit, errors: np.ndarray, std: np.ndarray) -> LinearFit:
    known = std < _FREE
    return LinearFit(
        np.vstack([fit.design, np.eye(std.size)[known]]),
        np.append(fit.errors, errors[known]),
        np.append(fit.std, std[known]),
        np.append(fit.used, known[known]),
    )
