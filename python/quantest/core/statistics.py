"""Tail probabilities of test statistics, and the thresholds that give a false-alarm rate.

``core/statistics.h`` has the formulas. Unlike ``scipy.special``, this takes no time to import.
"""

from typing import TypeVar

import numpy as np

from .. import _kernels
from .._kernels import normal_threshold, rice_threshold

__all__ = [
    "chi_square_tail",
    "chi_square_threshold",
    "correlation_time",
    "gamma_tail",
    "gamma_threshold",
    "normal_threshold",
    "rice_threshold",
]

_SAMPLES_FOR_LAG = 8  # a sum over more lags would be mostly noise
_SHORTEST_TIME = 0.1

Values = TypeVar("Values", float, np.ndarray)


def chi_square_tail(chi_square: Values, degrees: Values | float) -> Values:
    """The probability that a chi-square variable exceeds this value."""
    return _kernels.chi_square_tail(np.asarray(chi_square), np.asarray(degrees))


def chi_square_threshold(false_alarm: float, degrees: Values) -> Values:
    """The value that a chi-square variable exceeds at this rate."""
    return _kernels.chi_square_threshold(np.asarray(false_alarm), np.asarray(degrees))


def gamma_tail(power: Values, shape: Values | float) -> Values:
    """The probability that `shape` complex Gaussian terms of unit variance exceed this power."""
    return chi_square_tail(2 * power, 2 * shape)


def gamma_threshold(false_alarm: float, shape: Values) -> Values:
    """The power that `shape` complex Gaussian terms of unit variance exceed at this rate."""
    return chi_square_threshold(false_alarm, 2 * shape) / 2


def correlation_time(sequences: np.ndarray, false_alarm: float) -> np.ndarray:
    """The variance of each sequence's mean, over that for independent values: 1 + 2 sum rho(k).

    It is exactly one unless the first lag's correlation is significant at this rate. The sum stops
    after the first two lags in a row that lie within two deviations of zero. If none do, the
    values are no stationary series, as when they are sorted, and that gives one too. Time is the
    last axis.
    """
    length = sequences.shape[-1]
    centred = sequences - sequences.mean(-1, keepdims=True)
    energy = np.einsum("...n,...n", centred, centred)
    first = np.einsum("...n,...n", centred[..., 1:], centred[..., :-1])
    is_correlated = np.abs(first) * np.sqrt(length) > normal_threshold(false_alarm) * energy
    time = np.ones(sequences.shape[:-1])
    if is_correlated.any():
        products = np.fft.irfft(np.abs(np.fft.rfft(centred[is_correlated], 2 * length)) ** 2)
        rho = products[:, 1 : 2 + length // _SAMPLES_FOR_LAG] / products[:, :1]
        is_small = np.abs(rho) < 2 / np.sqrt(length)
        has_ended = np.logical_or.accumulate(is_small[:, 1:] & is_small[:, :-1], axis=1)
        sums = (rho[:, :-1] * ~has_ended).sum(1) * has_ended.any(1)
        time[is_correlated] = (1 + 2 * sums).clip(_SHORTEST_TIME)
    return time
