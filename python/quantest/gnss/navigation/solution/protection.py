"""Protection levels: bounds on a position's error that hold even if one range is wrong."""

import math

import numpy as np

from ....core.statistics import chi_square_threshold
from .residual_test import LinearFit

INTEGRITY_RISK = 1e-7  # that the error exceeds a level, for Gaussian errors and one fault
_HORIZONTAL, _VERTICAL = (math.sqrt(chi_square_threshold(INTEGRITY_RISK, n)) for n in (2, 1))


def protection_levels(
    fit: LinearFit, axes: np.ndarray, bias_m: np.ndarray | float = 0.0
) -> tuple[float, float]:
    """The horizontal and the vertical level in metres. They are infinite if no row is spare.

    If row k is faulty, by any amount, the solution x_k without it is not. So

        |x - truth| <= max over k of |x - x_k| + K std_k + sum over j of |S_kj| bias_j,

    where std_k is the deviation of x_k along its worst axis, S_k its gain from the rows, and K the
    quantile of `INTEGRITY_RISK`. This is solution separation (Brenner, ION GPS 1995). Each x_k is a
    rank-one downdate of the whole fit.

    Args:
        fit: Its first three unknowns are the position.
        axes: The rotation from those to east, north and up.
        bias_m: For each row, a bound on a further error that all of them may have at once.
    """
    if fit.spare < 1:
        return math.inf, math.inf
    std = fit.std[fit.used]
    design = fit.design[fit.used] / std[:, None]
    gain = fit.formal_covariance @ design.T
    projector = np.eye(std.size) - design @ gain
    gain = axes @ gain[:3]
    shifts = (gain / np.maximum(projector.diagonal(), 1e-12)).T  # (k, axis), for a unit residual
    separations = shifts * (fit.residuals[fit.used] / std)[:, None]
    gains = gain - shifts[:, :, None] * projector[:, None, :]  # (k, axis, j)

    covariances = fit.variance_factor * (
        axes @ fit.formal_covariance[:3, :3] @ axes.T + shifts[:, :, None] * gain.T[:, None, :]
    )
    (east, both), north = covariances[:, 0, :2].T, covariances[:, 1, 1]
    major = (east + north) / 2 + np.hypot((east - north) / 2, both)
    bias = np.broadcast_to(bias_m, fit.std.shape)[fit.used] / std
    horizontal = np.hypot(*separations.T[:2]) + np.hypot(gains[:, 0], gains[:, 1]) @ bias
    vertical = abs(separations[:, 2]) + abs(gains[:, 2]) @ bias
    return (
        float(np.max(horizontal + _HORIZONTAL * np.sqrt(abs(major)))),
        float(np.max(vertical + _VERTICAL * np.sqrt(abs(covariances[:, 2, 2])))),
    )
