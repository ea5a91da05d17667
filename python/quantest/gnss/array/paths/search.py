"""Successive path detection: scan the residual of the known paths, then refit them all.

This is the RELAX scheme (Li and Stoica, 1996), with a generalized likelihood-ratio test to stop it.
"""

import math

import numpy as np

from .fit import DELAY, DIRECTION, DOPPLER, PathFit
from .model import PathModel

MAX_PATHS = 4
COUNTING_FALSE_ALARM = 1e-3
# A weaker path, against the strongest, is as likely an error in the gains or in the filter's shape.
LEAST_POWER_SHARE = 0.02
_SURE_POWER_SHARE = 0.125

_START_CHIPS = np.linspace(-0.75, 0.75, 7)  # around the acquisition
_ECHO_CHIPS = np.linspace(-1.5, 2.5, 17)  # around the strongest path
# Where peaks are about equal, the scan prefers what is likeliest: a short, late echo.
_ECHO_WEIGHTS = np.sqrt(1 - 0.1 * np.abs(_ECHO_CHIPS) - 0.1 * (_ECHO_CHIPS < 0))[:, None]
_ECHO_DOPPLER_HZ = 100.0  # either way
_START_DOPPLER_HZ = 250.0  # either way: the most that squared 1 ms correlations tell apart
_PERIODS_TO_SEE_ALIAS = 6
_CANDIDATE_SHARE = 0.7  # of the threshold: near a known path the scan sees only a part of the power
_MAX_CANDIDATES = 48
_CODE_SPREAD = 2.1  # the RMS bandwidth of the code's main lobe, in radians a chip


def find_paths(
    model: PathModel,
    delay_chips: float,
    doppler_hz: float,
    paths: int | None,
    most: int = MAX_PATHS,
) -> PathFit:
    """From a rough delay and Doppler shift: so many paths, or up to `most` that pass the test."""
    model.measure_noise(doppler_hz)
    fit = model.fit_and_measure_noise(_first_path(model, delay_chips, doppler_hz)[None])
    for _ in range(2 * MAX_PATHS):  # some turns only replace a path
        is_full = len(fit.rows) >= (paths or most)
        if is_full or not (larger := add_path(model, fit, most, must=paths is not None)):
            break
        fit = larger
    return fit


def add_path(model: PathModel, fit: PathFit, most: int, must: bool = False) -> PathFit | None:
    """A fit with one more path, if every path of it passes the test or if there `must` be one.

    Two faint paths can hide each other, and then come together, up to `most` in all. A path
    that was only a side lobe of the new one is dropped.
    """
    least = threshold(model, COUNTING_FALSE_ALARM)
    start, power = _next_path(model, fit)
    if not must and power < _CANDIDATE_SHARE * least:
        return None
    gains, noise_factor = model.gains, model.noise_factor
    larger = model.fit_and_measure_noise(np.vstack([fit.parameters, start]))
    if not must and larger.llrs[-1] > least > min(larger.llrs):
        kept = np.delete(larger.parameters, np.argmin(larger.llrs), axis=0)
        larger = model.fit_and_measure_noise(kept)
    order = np.argsort(-np.hypot(*larger.parameters[:, :DELAY].T), kind="stable")
    if (np.diff(order) < 0).any():
        larger = model.fit_and_measure_noise(larger.parameters[order])
    if must or (
        larger.converged
        and not larger.has_impossible_direction()
        and min(larger.llrs) > least
        and all(is_resolved(larger, path) for path in range(1, len(order)))
    ):
        if must or _exceeds_pattern_errors(larger, least):
            return larger
        if len(order) < most and (largest := add_path(model, larger, most)):
            return largest
    model.gains, model.noise_factor = gains, noise_factor
    return None


def is_resolved(fit: PathFit, path: int) -> bool:
    """Whether a path is more than an error in the model of the stronger ones."""
    return _exceeds_share(fit, path, LEAST_POWER_SHARE) and not fit.coincident[path]


def _exceeds_share(fit: PathFit, path: int, share: float) -> bool:
    """Of the strongest path's power."""
    size, largest = (math.hypot(*fit.rows[k][:DELAY]) for k in (path, 0))
    return size**2 > share * largest**2


def _exceeds_pattern_errors(fit: PathFit, least: float) -> bool:
    """Real antennas differ with direction. A faint path must stand out of the misfit they leave."""
    is_strong = _exceeds_share(fit, -1, _SURE_POWER_SHARE)
    return is_strong or fit.llrs[-1] > least * (2 * fit.misfit().inflation - 1)


def threshold(model: PathModel, false_alarm: float) -> float:
    """The log-likelihood T that the best path in pure noise reaches with this probability.

    By Rice's formula that is exp(-T) times, for each parameter searched, 1 + W sqrt(T / pi), where
    W is the width of the search times the RMS rate at which the parameter turns the phase.
    """
    span_s = model.count / model.front_end.sample_rate
    widths = [float(np.ptp(_ECHO_CHIPS)) * _CODE_SPREAD, *(2 * model.geometry.spreads[:2]).tolist()]
    if not model.common_doppler:
        widths.append(2 * _ECHO_DOPPLER_HZ * 2 * math.pi * span_s / math.sqrt(12))
    level = -math.log(false_alarm)
    for _ in range(3):
        looks = math.prod(1 + width * math.sqrt(level / math.pi) for width in widths)
        level = math.log(looks / false_alarm)
    return level


def spatial_signature(model: PathModel, delay_chips: float, doppler_hz: float) -> np.ndarray:
    """A satellite's pattern over the antennas, at unit length, whatever their gains."""
    patterns = _spatial_signatures(
        model, model.correlate(delay_chips + _START_CHIPS, doppler_hz)[0]
    )
    sizes = np.linalg.norm(patterns, axis=1)
    return patterns[sizes.argmax()] * (model.gains != 0) / sizes.max()


def _spatial_signatures(model: PathModel, correlations: np.ndarray) -> np.ndarray:
    """At each delay, the principal singular vector of the (period, antenna) correlations."""
    rows = correlations.transpose(1, 0, 2) * (model.gains != 0)
    _, sizes, patterns = np.linalg.svd(rows, full_matrices=False)
    return sizes[:, :1] * patterns[:, 0]


def _first_path(model: PathModel, delay_chips: float, doppler_hz: float) -> np.ndarray:
    correlations, times_s = model.correlate(delay_chips + _START_CHIPS, doppler_hz)
    tap, cosines, _ = model.scan(_spatial_signatures(model, correlations))
    beam = model.beam(cosines)
    doppler_hz += _doppler_error_hz(correlations[:, tap] @ beam.conj(), times_s)
    return np.array([0, 0, delay_chips + _START_CHIPS[tap], doppler_hz, *cosines])


def _doppler_error_hz(prompts: np.ndarray, times_s: np.ndarray) -> float:
    """The f that maximizes |sum_k prompt_k^2 exp(-4j pi f t_k)|. Squaring removes the data bits."""
    trials_hz = np.linspace(-_START_DOPPLER_HZ, _START_DOPPLER_HZ, 4 * len(prompts) + 1)
    error_hz = trials_hz[np.abs(_phasors(2 * trials_hz, times_s) @ prompts**2).argmax()]
    if len(prompts) < _PERIODS_TO_SEE_ALIAS:
        return float(error_hz) if len(prompts) > 2 else 0.0
    steady = prompts * _phasors(np.array([error_hz]), times_s)[0]
    if np.vdot(steady[:-1], steady[1:]).real < 0:  # data bits do not change in every period
        error_hz -= math.copysign(2 * _START_DOPPLER_HZ, error_hz)
    return float(error_hz)


def _next_path(model: PathModel, fit: PathFit) -> tuple[np.ndarray, float]:
    """The peak of the residual over delay, Doppler shift and direction, and its power."""
    delay_chips, doppler_hz = fit.parameters[0, DELAY:DIRECTION]
    correlations, times_s = model.correlate(delay_chips + _ECHO_CHIPS, doppler_hz, fit)
    step_hz = model.front_end.sample_rate / (2 * model.count)
    steps = 0 if model.common_doppler else round(_ECHO_DOPPLER_HZ / step_hz)
    shifts_hz = np.arange(-steps, steps + 1) * step_hz
    cells = _phasors(shifts_hz, times_s) @ (_ECHO_WEIGHTS * correlations).reshape(len(times_s), -1)
    cells = cells.reshape(-1, len(model.gains)) * (model.gains != 0)
    strongest = np.argsort(np.linalg.norm(cells, axis=1))[-_MAX_CANDIDATES:]
    row, cosines, power = model.scan(cells[strongest])
    shift, tap = divmod(strongest[row], _ECHO_CHIPS.size)
    start = np.array([0, 0, delay_chips, doppler_hz, *cosines])
    start[[DELAY, DOPPLER]] += _ECHO_CHIPS[tap], shifts_hz[shift]
    return start, power


def _phasors(frequencies_hz: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * frequencies_hz[:, None] * times_s)
