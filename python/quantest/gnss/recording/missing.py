"""Samples of a capture that are no numbers."""

import warnings

import numpy as np


def fill_missing(rows: np.ndarray) -> np.ndarray:
    """Replace each NaN and infinity in (antenna, time), in place and with a warning.

    The antenna's other samples, in reverse, stand in: they have its levels and hold no signal.
    """
    if not (is_finite := np.isfinite(rows)).all():
        warnings.warn("some samples are NaN or infinite, and count as noise", stacklevel=1)
        for row, is_good in zip(rows, is_finite, strict=True):
            row[~is_good] = np.resize(row[is_good][::-1], row.size - np.count_nonzero(is_good))
    return rows
