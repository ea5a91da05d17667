"""The paths in a long stream, window by window."""

from dataclasses import replace

import numpy as np

from ...core import checks
from ...core.quantizer import Quantizers
from .estimator import PathEstimator
from .pulse import MARGIN
from .result import PathEstimate, PulsePath

_SAME_DEVIATIONS = 6  # within which two windows have seen one path


class PathWindows:
    """Gives each path to the window in which it starts. Windows overlap by a `tail`.

    A window's own delays begin MARGIN samples early, since a periodic pulse often starts just with
    the window. A path on the border goes to the first window that sees it.
    """

    def __init__(self, estimator: PathEstimator, length: int, is_complex: bool) -> None:
        self.estimator, self.tail = estimator, estimator.waveform.size
        least = estimator.least_samples
        estimator.check_count(least + self.tail)
        self.length = checks.integer("window", length, least, estimator.max_samples - self.tail)
        estimator.prepare(self.length + self.tail, is_complex)
        self.forget()

    def forget(self) -> None:
        self._next, self._first_delay = -1, 0.0

    def estimate(self, start: int, samples: np.ndarray, quantizer: Quantizers) -> PathEstimate:
        """`samples` begin at the offset `start`, and hold as much of the tail as there is."""
        result = self.estimator.estimate(samples, quantizer, None)
        first = self._first_delay if start == self._next else -np.inf
        end = self.length - MARGIN
        paths = tuple(path for path in result.paths if first <= path.delay_samples < end)
        # One that has just missed this window must not also miss the next.
        self._first_delay = max([end - 1, *map(_latest, paths)]) - self.length
        self._next = start + self.length
        return replace(result, paths=paths)


def _latest(path: PulsePath) -> float:
    return path.delay_samples + min(_SAME_DEVIATIONS * path.delay_std_samples, MARGIN)
