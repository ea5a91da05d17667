"""The error that reflections leave in the ranges, from the shapes of the correlation peaks.

An echo with the complex gain w and the short delay t moves the peak by the complex delay
z = t w / (1 + w). Its real part is the range's error. Its imaginary part skews the peak, and has
the same variance if the phase of w is random (the complex angle of monopulse radar). An echo in
phase leaves no skew, but widens the peak. A front end's filter does both to all satellites alike,
so only the differences between them count.
"""

from collections.abc import Sequence

import numpy as np

from ....core.statistics import chi_square_threshold
from .fix import Ranging
from .residual_test import FALSE_ALARM, MOST_FAULTS

_CHIPS_PER_WIDTH = 2.5  # the error of an echo in phase, half a chip late, seen in the main lobe
_LEAST_STD = 0.005  # what other codes and the satellites' own chips do to a peak
_UNMEASURED_STD = 0.5
_MOST_COMMON_M = 5.0  # on every range; beyond it, echoes outweigh all other errors together
_REFLECTED = (
    "reflections distort the correlation peaks of many satellites: move the antenna away from "
    "walls, or use an array"
)


def measure_multipath(
    measured: Sequence[Ranging], has_fault: bool
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each range's deviation in metres, and a reason against the fix if many of them are large.

    They are 0 unless the peaks differ significantly, or a faulty range has given cause for doubt.
    """
    shapes = np.array([each.shape for each in measured])
    values, std = shapes[:, ::2], shapes[:, 1::2]
    systems = np.array([each.signal.system for each in measured])
    is_known = ((abs(std) < _UNMEASURED_STD) & (abs(values) < 1e3)).all(axis=1)
    squares, variances = np.zeros(values.shape), np.ones(values.shape)
    for system in set(systems[is_known]):
        own = is_known & (systems == system)
        weights = 1 / (std[own] ** 2 + _LEAST_STD**2)
        usual = list(map(_weighted_median, values[own].T, weights.T))
        squares[own] = (values[own] - usual) ** 2
        variances[own] = 1 / weights + np.pi / 2 / weights.sum(axis=0)

    chi_squares, count = np.sort((squares / variances)[is_known], axis=0), int(is_known.sum())
    if not (count and (has_fault or _exceeds(chi_squares))):
        return np.zeros(systems.size), ()

    excess = np.maximum(squares - variances, 0) * [_CHIPS_PER_WIDTH**2, 1]
    excess_m2 = excess * np.array([[each.signal.chip_m**2] for each in measured])
    # An echo's phase or short delay can hide it, so those that show stand for the others too.
    common_m2 = np.average(excess_m2[is_known], 0, 1 / variances[is_known]).max()
    is_widespread = _exceeds(chi_squares[:-MOST_FAULTS]) and bool(common_m2 > _MOST_COMMON_M**2)
    return np.sqrt(np.maximum(excess_m2.max(axis=1), common_m2)), (_REFLECTED,) * is_widespread


def _exceeds(chi_squares: np.ndarray) -> bool:
    """Whether the widths or the skews scatter by more than their noise."""
    count = len(chi_squares)
    return bool(count and chi_squares.sum(axis=0).max() > chi_square_threshold(FALSE_ALARM, count))


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = values.argsort()
    middles = weights[order].cumsum() - weights[order] / 2
    return float(np.interp(weights.sum() / 2, middles, values[order]))
