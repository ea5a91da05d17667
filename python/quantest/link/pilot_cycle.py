"""Pilots that differ from frame to frame, in a cycle."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.models.pilots import delay_pilots
from ..core.models.pulse_shape import PulseShape
from ..estimators.channel.model import Outcome

MAX_ROWS = 2048  # over all the sets
_ALIKE = 0.5  # the share of one set's power that another explains through some channel


def delayed_sets(pilots: ArrayLike, taps: int, shape: PulseShape | None = None) -> np.ndarray:
    """(set, tx * taps, n), from one set of pilots or several; or a shape's regressors."""
    array = np.atleast_2d(checks.numeric_array("pilots", pilots))
    taps = checks.integer("taps", taps, 1, max(array.shape[-1], 1))
    expand = shape.regressors if shape else partial(delay_pilots, taps=taps)
    if array.ndim == 2:
        return expand(array)[None]
    if array.ndim > 3 or not 0 < len(array) * array.shape[1] * taps <= MAX_ROWS:
        raise ValueError(
            f"pilots must have the shape (tx, n), or (sets, tx, n) with up to {MAX_ROWS:,} sets "
            f"times transmitters times taps, not {array.shape}"
        )
    return expand(array)


def skipped_samples(name: str, skip: int, sets: np.ndarray, shape: PulseShape | None) -> int:
    """Checks the number of pilots to leave out, and gives that of their samples."""
    step = shape.samples_per_symbol if shape else 1
    skip = checks.integer(name, skip, 0, sets.shape[-1] // step - 1)
    return shape.skipped_samples(skip) if shape else skip


class PilotCycle:
    """Knows which set of pilots a frame uses, and finds its place again after missed frames.

    `period` is the length of frames that lie back to back from `first`, or None if they do not.
    """

    def __init__(self, sets: np.ndarray, period: int | None, first: int = 0) -> None:
        self._size, self._period = len(sets), period
        self._sets_differ = len(sets) == 1 or not _has_lookalikes(sets)
        if period is None and not self._sets_differ:
            raise ValueError(
                "some sets of pilots look alike through a channel, so a missed frame would go "
                "unnoticed: use sets that differ, such as random ones, or frames back to back"
            )
        self._index, self._start, self._is_sure = 0, first, True  # of the next frame

    def lose(self, samples: int | None) -> None:
        """So many samples are missing; None if that is unknown."""
        self._start -= samples or 0
        self._is_sure &= samples is not None

    def estimate(self, start: int, with_set: Callable[[int], Outcome]) -> Outcome | None:
        """The frame's estimate, given a function of a set's index. None if its set is unknown."""
        if not self._is_sure and not self._sets_differ:
            return None
        if self._period:
            self._index += round((start - self._start) / self._period)
            self._start = start + self._period
        order = (self._index + np.arange(self._size if self._sets_differ else 1)) % self._size
        best = None
        for index in order.tolist():
            outcome = with_set(index)
            if best is None or _standing(outcome) > _standing(best):
                best, self._index = outcome, index + 1
            if best.estimate.trusted[0] or best.invalid_level[0]:
                break
        return best


def _standing(outcome: Outcome) -> tuple[bool, bool]:
    return bool(outcome.estimate.trusted[0]), bool(outcome.estimate.detected[0])


def _has_lookalikes(sets: np.ndarray) -> bool:
    powers = (np.abs(sets) ** 2).sum((1, 2))
    for own in sets:
        explained = (np.abs(sets @ np.linalg.qr(own.conj().T)[0]) ** 2).sum((1, 2))
        if ((explained > _ALIKE * powers) & (sets != own).any((1, 2))).any():
            return True
    return False
