"""Which of each satellite's correlation peaks is the true one, and with how many whole periods.

A hypothesis takes one peak, or none, from each satellite so far. The delays are linear in the
unknowns, so each hypothesis has a Gaussian posterior, and a Kalman step gives the weight of each
way to extend it. The heaviest are kept. This is multiple hypothesis tracking (Reid, IEEE Trans.
Automatic Control 24, 1979) across satellites. The first few satellites narrow the search so far
that a peak of the others counts although noise has many higher ones.

A weight is a Bayes factor against delays that have nothing to do with the predicted ones, as with
a wrong place or time. In that case their sum exceeds w with a probability under 1 / w.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..navigation.orbits.range_model import LIGHT_MS_M
from .correlator import Candidates
from .likelihood import log_sum_exp

BIAS = 3  # the unknowns are east, north, up, the clock's bias in metres, and the time
FAULT_PRIOR = 0.01  # that a satellite's peak is a far echo, or its ephemeris is wrong
_COMMON_PERIOD_M = 20 * LIGHT_MS_M  # of all the codes
_UNKNOWN_BIAS_M = 2 * _COMMON_PERIOD_M
_MOST_HYPOTHESES = 1000
_NEGLIGIBLE = 1e-9  # a weight against the heaviest, or a peak's probability


class Hypotheses(NamedTuple):
    """Heaviest first."""

    log_weight: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    def reach_m(self, risk: float) -> np.ndarray:
        """The horizontal and the vertical distance from the origin that hold all but this risk.

        They are infinite if the delays may well have nothing to do with the predicted ones.
        """
        std = np.sqrt(abs(self.covariance.diagonal(axis1=1, axis2=2)))
        east, north, up = np.vstack([abs(self.mean) + std, [math.inf] * std.shape[1]]).T[:3]
        log_weight = np.append(self.log_weight, 0.0)
        weight, reach_m = np.exp(log_weight - log_sum_exp(log_weight)), []
        for distance_m in np.hypot(east, north), up:
            order = np.argsort(-distance_m)
            reach_m.append(distance_m[order][np.searchsorted(weight[order].cumsum(), risk)])
        return np.array(reach_m)


class Prediction(NamedTuple):
    """One satellite's delay is `range_m + design . unknowns`, modulo `period_m`."""

    range_m: float
    design: np.ndarray
    period_m: float
    std_m: float


def associate(
    peaks: Sequence[Candidates],
    predictions: Sequence[Prediction],
    mean: np.ndarray,
    std: np.ndarray,
) -> Hypotheses:
    """`mean` and `std` are the prior of the unknowns. That of the bias is uniform."""
    variance = np.where(np.arange(std.size) == BIAS, _UNKNOWN_BIAS_M, std) ** 2
    # The hypothesis with no peak yet has no bias either, so it is extended in its own way.
    empty = Hypotheses(np.zeros(1), mean[None], np.diag(variance)[None])
    kept = Hypotheses(*(field[:0] for field in empty))
    pairs = sorted(zip(peaks, predictions, strict=True), key=lambda pair: -pair[0].log_mean_ratio)
    for own, predicted in pairs:
        is_likely = own.probability > _NEGLIGIBLE
        probability = own.probability[is_likely] * (1 - FAULT_PRIOR)
        own = Candidates(own.delay_m[is_likely], own.std_m[is_likely], probability, math.nan)
        log_miss = math.log(1 - own.probability.sum())
        branches = [
            kept._replace(log_weight=kept.log_weight + log_miss),
            _extend(kept, own, predicted, has_bias=True),
            _extend(empty, own, predicted, has_bias=False),
        ]
        empty = empty._replace(log_weight=empty.log_weight + log_miss)
        joined = Hypotheses(*map(np.concatenate, zip(*branches, strict=True)))
        order = _heaviest(joined.log_weight)
        kept = Hypotheses(*(field[order] for field in joined))
    return kept if kept.log_weight.size else empty


def _extend(
    parents: Hypotheses, peaks: Candidates, predicted: Prediction, has_bias: bool
) -> Hypotheses:
    """The heaviest of (parent, peak, whole periods)."""
    period_m, cross = predicted.period_m, parents.covariance @ predicted.design
    variance = np.add.outer(abs(cross @ predicted.design), peaks.std_m**2 + predicted.std_m**2)
    error = peaks.delay_m - (predicted.range_m + parents.mean @ predicted.design)[:, None]
    error = (error - period_m * np.round(error / period_m))[..., None]
    if not has_bias:
        error = error + np.arange(0, _COMMON_PERIOD_M - period_m / 2, period_m)
        log_density = np.full(error.shape, math.log(period_m / _COMMON_PERIOD_M))
    else:
        if variance.max(initial=0) > (period_m / 10) ** 2:
            error = error - period_m * np.sign(error) * [0, 1]
        log_peak = np.log(period_m / np.sqrt(math.tau * variance))
        log_density = log_peak[..., None] - error**2 / (2 * variance[..., None])
    log_weight = (
        log_density + np.add.outer(parents.log_weight, np.log(peaks.probability))[..., None]
    )
    parent, peak, _ = chosen = np.unravel_index(_heaviest(log_weight.ravel()), log_weight.shape)
    gain = cross[parent] / variance[parent, peak, None]
    return Hypotheses(
        log_weight[chosen],
        parents.mean[parent] + gain * error[chosen][:, None],
        parents.covariance[parent] - gain[:, :, None] * cross[parent, None],
    )


def _heaviest(log_weight: np.ndarray) -> np.ndarray:
    index = np.flatnonzero(log_weight > log_weight.max(initial=-np.inf) + math.log(_NEGLIGIBLE))
    if index.size > _MOST_HYPOTHESES:
        index = index[np.argpartition(-log_weight[index], _MOST_HYPOTHESES)[:_MOST_HYPOTHESES]]
    return index[np.argsort(-log_weight[index], kind="stable")]
