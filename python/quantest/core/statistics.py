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
    "gamma_tail",
    "gamma_threshold",
    "normal_threshold",
    "rice_threshold",
]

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
