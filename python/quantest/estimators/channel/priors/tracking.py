"""The earlier frames as the prior of the next."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np

from ....core.models.pilots import count_taps
from ..model import Outcome
from ..reasons import POOR_FIT, Cause
from .fading import FadingFilters
from .kalman import KalmanFilter
from .messages import Frame, Marginals, Pass, diagonals, revise

_POWER_MEMORY = 128  # frames
# The other coefficients' prior is so much wider in a measurement. Else they would leak into it
# through pilots that are not orthogonal, alike in every frame, and that would not average.
_UNBIASED = 100.0
_MISSING = 1e9  # the noise of a frame that says nothing, over the power
_WORTHWHILE = 0.9  # of the variance that the frame has without its past


class Tracker:
    """What the frames so far say of the channel. Models for several sets of pilots may share it."""

    def __init__(self, pilots: np.ndarray) -> None:
        self._taps = count_taps(pilots)
        self.restart()

    def restart(self) -> None:
        self._state: _State | None = None
        self._before: _State | None = None

    @contextmanager
    def revisiting(self) -> Iterator[None]:
        """Within this, the last frame is estimated again from the same past, and then forgotten.

        A fit to decided symbols repeats the errors of its own prior, so it must not be carried on.
        """
        after, before = self._state, self._before
        self._state = before
        try:
            yield
        finally:
            self._state, self._before = after, before

    def refine(self, frame: Frame, batch: Outcome, index: int) -> None:
        """Takes in the next frame, and improves its estimate in the batch where the past helps."""
        own = Marginals(batch.estimate.channel[index], batch.estimate.std[index] ** 2)
        causes = int(batch.estimate.causes[index])
        shape = len(own.mean), own.mean.shape[1] // self._taps, self._taps
        self._before = self._state
        self._state = state = deepcopy(self._state) or _State(shape, own.mean.dtype)
        is_sound = not causes & POOR_FIT and np.isfinite(own).all()
        found = state.step(frame, own if is_sound else None)
        if found is None:
            return
        last, tracked = found
        totals = [x.variance.reshape(shape).sum((0, 2)) for x in (tracked, own)]
        is_better = (totals[0] < _WORTHWHILE * totals[1]).repeat(self._taps)
        if is_better.any():
            revise(
                batch,
                index,
                last,
                Marginals(*(np.where(is_better, *pair) for pair in zip(tracked, own, strict=True))),
                causes,
            )


class _State:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        """`shape` is (antenna, transmitter, tap)."""
        self._shape, self._dtype = shape, dtype
        self._bank, self._kalman = FadingFilters(shape, dtype), KalmanFilter(shape, dtype)
        self._power, self._frames = np.ones((shape[0], shape[1] * shape[2])), 0

    def step(self, frame: Frame, own: Marginals | None) -> tuple[Pass, Marginals] | None:
        """`own` is the frame's estimate without its past. With None, time only passes."""
        alone = own and self._solve_alone(frame, own)
        values, noise = np.zeros(self._power.shape, self._dtype), _MISSING * self._power
        if alone:
            values, noise = alone.message.measurements(Marginals(values, _UNBIASED * self._power))
            noise *= alone.widening
        measured = Marginals(values.reshape(self._shape), noise.reshape(self._shape))
        power = self._power.reshape(self._shape)
        phase_variance = self._kalman.predict(self._bank.step(measured, power), measured, power)
        if not (own and alone):
            return None

        mean, covariance = self._kalman.prior()
        spread = diagonals(covariance).reshape(*values.shape, -1).sum(-1)
        last = frame.solve(Marginals(mean.view(self._dtype), spread), covariance)
        if not last.is_usable or last.causes & (Cause.UNCONVERGED | Cause.PRIOR):
            self._kalman = KalmanFilter(self._shape, self._dtype)
            return None
        mean, variance = last.posterior
        self._kalman.update(mean.view(float), last.real_covariance)
        turned = phase_variance.repeat(self._shape[2]) * np.abs(mean * variance / spread) ** 2
        variance = frame.hedged(alone.widening * variance + turned, own.variance, alone)
        return last, Marginals(mean, variance)

    def _solve_alone(self, frame: Frame, own: Marginals) -> Pass | None:
        """With independent coefficients, whose power is the running mean."""
        self._frames = min(self._frames + 1, _POWER_MEMORY)
        newest = (np.abs(own.mean) ** 2 + own.variance).mean(0)
        power = (self._power * (self._frames - 1) + newest) / self._frames
        alone = frame.solve_and_rescale(Marginals(np.zeros_like(own.mean), power))
        if not alone.is_usable:
            return None
        self._power = np.maximum(power, alone.prior.variance)  # a deep fade will pass
        return alone


def make_tracker(tracking: bool, pilots: np.ndarray) -> Tracker | None:
    if not isinstance(tracking, bool | np.bool_ | int) or tracking not in (0, 1):
        raise ValueError(f"tracking must be True or False, not {tracking!r}: its rate is learnt")
    return Tracker(pilots) if tracking else None


def tracked_groups(
    groups: list[tuple[np.ndarray, Any]], batch: list[int], tracking: bool
) -> Iterator[tuple[np.ndarray, Any, Tracker | None]]:
    """Sets of pilots with their frames, cut into runs along the batch's last axis."""
    if make_tracker(tracking, groups[0][0]) is None or 0 in batch:
        yield from ((pilots, which, None) for pilots, which in groups)
        return
    if not batch:
        raise ValueError("tracking needs several frames: give received the shape (frames, rx, n)")
    group_of = np.empty(math.prod(batch), int)
    for index, (_, which) in enumerate(groups):
        group_of[which] = index
    for sequence in np.arange(group_of.size).reshape(-1, batch[-1]):
        tracker = Tracker(groups[0][0])
        for run in np.split(sequence, np.flatnonzero(np.diff(group_of[sequence])) + 1):
            yield groups[group_of[run[0]]][0], run, tracker
