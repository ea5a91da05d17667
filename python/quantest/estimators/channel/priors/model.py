"""A `ChannelModel` under a prior that couples the antennas or the frames."""

from __future__ import annotations

from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ....core.quantizer import Quantizers
from ....core.statistics import chi_square_threshold
from ..model import ChannelModel, Outcome
from ..reasons import Cause
from .gaussian import GaussianPrior, GaussianStructure
from .messages import Frame, Marginals, Pass, Runs, revise, split_frames
from .paths import PathPrior, PathStructure
from .subspace import SubspacePosterior
from .tracking import Tracker

Prior: TypeAlias = ArrayLike | GaussianPrior | PathPrior | None

_MOST_VALUES = 1 << 20
_MOST_PASSES, _LEARNING_PASSES = 12, 2
_SETTLED = 0.1  # the mean square of a pass's step, in variances
_CONFLICT_FALSE_ALARM = 1e-4  # for a frame


class CoupledModel:
    """Messages pass between the ADC and the prior until the mean settles.

    A frame's flags are those of the first pass, whose coefficients are independent.
    """

    def __init__(
        self,
        pilots: np.ndarray,
        independent: ChannelModel,
        structure: GaussianStructure | PathStructure | None,
        own: ChannelModel,
        tracker: Tracker | None,
    ) -> None:
        """`independent` takes a prior with each frame, and `own` has the user's if in numbers."""
        self._independent, self._structure, self._own = independent, structure, own
        self._tracker, self._pilots = tracker, pilots
        self.check_noise = own.check_noise

    def set_pilots(self, pilots: np.ndarray, dither: ArrayLike | None = None) -> None:
        self._pilots = pilots
        for model in {self._independent, self._own}:
            model.set_pilots(pilots, dither)

    def estimate(
        self, samples: np.ndarray, noise_std: np.ndarray | None, gains: np.ndarray | None = None
    ) -> Outcome:
        return self.estimate_runs([list(samples.swapaxes(0, 1))], noise_std, gains)

    def estimate_runs(
        self, runs: Runs, noise_std: np.ndarray | None, gains: np.ndarray | None = None
    ) -> Outcome:
        batch = self._own.estimate_runs(runs, noise_std, gains)
        power = np.mean(np.abs(self._pilots) ** 2)
        frames = split_frames(self._independent, power, runs, noise_std, gains)
        for index, frame in enumerate(frames):
            if self._structure and not batch.invalid_level[index]:
                revise(batch, index, *_propagate(frame, self._structure))
            if self._tracker:
                self._tracker.refine(frame, batch, index)
        return batch


def channel_model(
    pilots: np.ndarray,
    quantizer: Quantizers,
    prior: Prior,
    method: str,
    num_rx: int,
    is_complex: bool,
    *,
    tracker: Tracker | None = None,
    **options: Any,
) -> ChannelModel | CoupledModel:
    """A `ChannelModel` with these arguments, or what stands in for it under such a prior."""
    model = partial(
        ChannelModel,
        pilots,
        quantizer,
        method=method,
        num_rx=num_rx,
        is_complex=is_complex,
        **options,
    )
    if not isinstance(prior, GaussianPrior | PathPrior) and tracker is None:
        return model(prior=prior)
    if method != "mmse":
        raise ValueError(
            f"GaussianPrior, PathPrior and tracking need the method 'mmse', not {method!r}"
        )
    if num_rx * len(pilots) ** 2 > _MOST_VALUES:
        raise ValueError(
            f"GaussianPrior, PathPrior and tracking keep a matrix for each antenna, so rx * "
            f"(tx * taps)^2 must be within {_MOST_VALUES:,}: use fewer taps, or a prior in numbers"
        )
    independent, link = model(prior=1.0), (pilots, num_rx, is_complex)
    if isinstance(prior, GaussianPrior):
        return CoupledModel(
            pilots, independent, GaussianStructure(prior, *link), independent, tracker
        )
    if isinstance(prior, PathPrior):
        return CoupledModel(pilots, independent, PathStructure(prior, *link), independent, tracker)
    return CoupledModel(pilots, independent, None, model(prior=prior), tracker)


def _propagate(
    frame: Frame, structure: GaussianStructure | PathStructure
) -> tuple[Pass, Marginals, int]:
    """The last pass, the posterior and the causes."""
    first = last = (frame.solve_and_rescale if structure.learns else frame.solve)(
        structure.marginals
    )
    alone = Marginals(first.outcome.estimate.channel[0], first.outcome.estimate.std[0] ** 2)
    if not first.is_usable:
        return first, alone, first.causes
    mean, widest = alone.mean, first.prior.variance
    for count in range(1, _MOST_PASSES + 1):
        if count <= _LEARNING_PASSES:
            subspaces = structure.subspaces(last.message, last.prior, widest)
        posterior = SubspacePosterior(subspaces, last.real_message)
        step = np.mean(np.abs(posterior.mean - mean) ** 2 / last.posterior.variance)
        if step < _SETTLED or not (again := frame.solve(posterior.cavity(widest))).is_usable:
            break
        last, mean = again, posterior.mean
    if not structure.learns and _conflicts(posterior, first):
        return first, alone, first.causes | Cause.PRIOR
    causes = first.causes if step < _SETTLED else first.causes | Cause.UNCONVERGED
    variance = frame.hedged(first.widened(posterior.variance()), alone.variance, last)
    return last, Marginals(posterior.mean, variance), causes


def _conflicts(posterior: SubspacePosterior, first: Pass) -> bool:
    chi_square, degrees = posterior.misfit(first.prior.variance)
    limit = chi_square_threshold(_CONFLICT_FALSE_ALARM, max(degrees, 1.0))
    return chi_square > limit * first.widening.mean()
