"""From a rough guess to the carriers, the likely delays, and the place to within tens of metres."""

import math
from typing import NamedTuple

import numpy as np

from ..navigation.orbits.geodesy import to_geodetic
from ..navigation.solution.residual_test import FALSE_ALARM
from ..signal.gps import L1CA
from ..signal.systems import signal_and_number
from .association import BIAS, Hypotheses, Prediction, associate
from .correlator import DOPPLER_STEP_HZ, MIRROR_HZ, Candidates, Correlator
from .joint_likelihood import blurred
from .prior import SPEED_STD_M_S, Prior
from .sky import Sky

_REACH = 3.0  # deviations
# The most that a Doppler shift changes, and that a range bends, with the place and the time.
_HZ_PER_M, _HZ_PER_S, _ORBIT_HEIGHT_M, _ACCELERATION_M_S2 = 1e-3, 0.8, 2e7, 0.16
_PEAK_STD_M = 20.0  # for reflections, the atmosphere and the coarse grid
_PEAK_STD_HZ = 10.0


class Located(NamedTuple):
    """`sky` is at the likeliest place and time, from which the `hypotheses` count."""

    sky: Sky
    bias_m: float
    doppler_hz: np.ndarray
    motion: np.ndarray
    peaks: list[Candidates]
    hypotheses: Hypotheses


def search(correlator: Correlator, sky: Sky, prior: Prior) -> Located:
    motion, doppler_hz = _carriers(correlator, sky, prior)
    peaks = list(map(correlator.candidates, sky.names, doppler_hz))
    std, start = prior.search_std, sky
    curvature_m = std[0] ** 2 / (2 * _ORBIT_HEIGHT_M) + _ACCELERATION_M_S2 / 2 * std[-1] ** 2
    for error_m in _PEAK_STD_M + curvature_m, _PEAK_STD_M:  # the second time from close by
        east, north, _ = sky.axes @ (start.position_m - sky.position_m)
        up = to_geodetic(start.position_m)[2] - to_geodetic(sky.position_m)[2]
        columns = sky.ranges.pseudorange_m, sky.range_design, sky.period_m
        predictions = [Prediction(*row, error_m) for row in zip(*columns, strict=True)]
        mean = np.array([east, north, up, 0, start.time_s - sky.time_s])
        hypotheses = associate(peaks, predictions, mean, std)
        sky = sky.moved(best := hypotheses.mean[0])
    centred = hypotheses._replace(mean=hypotheses.mean - best)
    return Located(sky, float(best[BIAS]), doppler_hz, motion, peaks, centred)


def _carriers(correlator: Correlator, sky: Sky, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """The velocity and the oscillator's offset, and each satellite's frequency, from C/A codes.

    The offset is the one with which all of them together are likeliest. Real samples show each
    carrier at its mirror image too, but only the true ones share an offset.
    """
    level_m, *_, time_s = prior.search_std
    guess_std_hz = math.hypot(_PEAK_STD_HZ, _HZ_PER_M * level_m / 2, _HZ_PER_S * time_s / 2)
    own_std_hz = math.hypot(guess_std_hz, SPEED_STD_M_S[0] / L1CA.wavelength_m)
    grid = prior.offset_hz + _steps(_REACH * math.hypot(prior.offset_std_hz, own_std_hz))
    rows = [k for k, n in enumerate(sky.names) if signal_and_number(n)[0].period_s == L1CA.period_s]
    profiles = [correlator.doppler_profile(sky.names[k], sky.doppler_hz[k] + grid) for k in rows]
    kernel = np.exp(-((_steps(_REACH * own_std_hz) / own_std_hz) ** 2) / 2)
    score = sum(blurred(profile, kernel) for profile in profiles)
    offset_hz = grid[np.argmax(score - ((grid - prior.offset_hz) / prior.offset_std_hz) ** 2 / 2)]

    own_hz, is_found = np.zeros(len(sky.names)), np.zeros(len(sky.names), bool)
    for k, profile in zip(rows, profiles, strict=True):
        posterior = profile - ((grid - offset_hz) / own_std_hz) ** 2 / 2
        own_hz[k], is_found[k] = grid[posterior.argmax()], posterior.max() > -math.log(FALSE_ALARM)
    is_clear = is_found & (abs(sky.doppler_hz + own_hz) > MIRROR_HZ)
    design = sky.doppler_design[is_clear] / guess_std_hz
    information = design.T @ design + np.diag(np.append(SPEED_STD_M_S, own_std_hz) ** -2.0)
    motion = np.linalg.solve(information, design.T @ (own_hz - offset_hz)[is_clear] / guess_std_hz)
    motion[-1] += offset_hz
    return motion, sky.doppler_hz + np.where(is_clear, own_hz, sky.doppler_design @ motion)


def _steps(reach_hz: float) -> np.ndarray:
    count = math.ceil(reach_hz / DOPPLER_STEP_HZ)
    return DOPPLER_STEP_HZ * np.arange(-count, count + 1.0)
