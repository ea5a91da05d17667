"""Holding the equalizer's ratios to the errors that its outputs really have."""

from __future__ import annotations

import numpy as np

from ...core.rails import power
from ...core.statistics import gamma_threshold
from ..symbol_detection.constellation import Constellation
from .equalizer import Equalized, segment_edges

_FALSE_ALARM = 1e-4  # for a frame
_MOST_EXCESS = 2.0  # of the error's power; taking filtered noise as white explains less than this
_HARMLESS = 1 / 50  # an error power, over the points' least squared distance, that costs no bit


def calibrate(equalized: Equalized, constellation: Constellation) -> tuple[np.ndarray, np.ndarray]:
    """The ratios, and for each frame and transmitter whether the payload fits poorly.

    The outputs' errors are measured against the posterior symbols, and compared with their stated
    variance. The ratios are divided by that excess: the frame's, or a segment's own where that is
    clearly larger, as under a burst of interference.
    """
    error = power(equalized.extrinsic_mean - equalized.mean) + equalized.variance
    edges = segment_edges(error.shape[-1])
    lengths = np.diff(edges)
    chance = gamma_threshold(_FALSE_ALARM / lengths.size, lengths.astype(float)) / lengths

    def excess(variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratio = error / variance
        return ratio.mean(-1, keepdims=True), np.add.reduceat(ratio, edges[:-1], -1) / lengths

    whole, local = excess(equalized.extrinsic_variance)
    scale = np.where(local > chance * whole, local, whole).clip(1).astype(np.float32)
    harmless = _HARMLESS * constellation.least_distance**2
    whole, local = excess(np.maximum(equalized.extrinsic_variance, harmless))
    whole_chance = gamma_threshold(_FALSE_ALARM, float(edges[-1])) / edges[-1]
    is_poor = (whole[..., 0] > _MOST_EXCESS * whole_chance) | (local > _MOST_EXCESS * chance).any(
        -1
    )
    return equalized.llr / scale.repeat(lengths, -1)[..., None], is_poor
