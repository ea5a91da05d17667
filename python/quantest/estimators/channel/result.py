"""What the channel estimators return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .reasons import POOR_FIT, Cause, explain

_MOST_INTERFERERS = 8


def max_interferers(num_rx: int) -> int:
    return max(min(num_rx - 1, _MOST_INTERFERERS), 0)


class Bounds(NamedTuple):
    """Cramer-Rao bounds, in the shapes of the estimates; zero for what was not fitted."""

    channel: np.ndarray
    frequency_offset: Any
    dc_offset: np.ndarray
    iq_image: np.ndarray


_LazyBounds = Bounds | Callable[["ChannelEstimate"], Bounds] | None


class _WithBounds:
    """Slots, so that ``vars(estimate)`` holds the fields alone."""

    __slots__ = ("_bounds",)
    _bounds: _LazyBounds


@dataclass(frozen=True)
class ChannelEstimate(_WithBounds):
    """A channel with its error bars. Fields have the shape of the batch, unless stated.

    Attributes:
        channel: The coefficients, (..., rx, tx), with the phase of the middle sample.
        std: The root of E|error|^2 for each coefficient.
        noise_std, noise_std_std: The noise level, as given or as estimated, and its deviation.
        iterations: The most that any antenna took.
        converged: The iteration reached its tolerance.
        saturated: The samples leave the size of the channel open, as when all signs agree with
            a noiseless channel, and no prior in numbers makes up for that in `std`.
        poor_fit: The samples contradict the model, by enough to matter.
        detected: The samples hold the pilots: noise alone would not match them so well.
        frequency_offset, frequency_offset_std: In cycles a sample.
        dc_offset, dc_offset_std: For each antenna, (..., rx).
        iq_image, iq_image_std: The factor on the signal's conjugate, (..., rx).
        causes: A bit for each of the `reasons`; zero if the estimate is trusted.
        interferers: The number of unknown signals that the antennas have in common.
        interferer_power: Their mean powers at an antenna, (..., min(rx - 1, 8)), strongest first
            and then zeros. They are the eigenvalues of the interference's covariance, over rx.

    What was not fitted is zero, and so is its deviation.
    """

    channel: np.ndarray
    std: np.ndarray
    noise_std: Any
    noise_std_std: Any
    iterations: Any
    converged: Any
    saturated: Any
    poor_fit: Any
    detected: Any = None
    frequency_offset: Any = None
    frequency_offset_std: Any = None
    dc_offset: Any = None
    dc_offset_std: Any = None
    iq_image: Any = None
    iq_image_std: Any = None
    causes: Any = None
    interferers: Any = None
    interferer_power: Any = None
    _find_bounds: InitVar[_LazyBounds] = None

    def __post_init__(self, _find_bounds: _LazyBounds) -> None:
        object.__setattr__(self, "_bounds", _find_bounds)
        antennas = np.shape(self.channel)[:-1]
        for name, (value, is_per_antenna) in _DEFAULTS.items():
            if getattr(self, name) is None:
                shape = antennas if is_per_antenna else antennas[:-1]
                vars(self)[name] = np.broadcast_to(value, shape)[()]
        if self.interferer_power is None:
            shape = (*antennas[:-1], max_interferers(antennas[-1] if antennas else 0))
            vars(self)["interferer_power"] = np.broadcast_to(0.0, shape)

    @property
    def trusted(self) -> Any:
        """Detected, converged, not saturated and no poor fit."""
        found = np.logical_and(self.detected, self.converged)
        return found & ~np.logical_or(self.saturated, self.poor_fit)

    @property
    def reasons(self) -> Any:
        """Why it is not trusted, and the remedies: a tuple of sentences for each frame."""
        return np.frompyfunc(explain, 1, 1)(self.causes)

    @property
    def crb(self) -> np.ndarray:
        """The Cramer-Rao bound on each coefficient's E|error|^2, at the estimate.

        It allows for everything else that was fitted. The bounds are computed on first use.
        """
        return self._get_bounds().channel

    @property
    def frequency_offset_crb(self) -> Any:
        return self._get_bounds().frequency_offset

    @property
    def dc_offset_crb(self) -> np.ndarray:
        return self._get_bounds().dc_offset

    @property
    def iq_image_crb(self) -> np.ndarray:
        return self._get_bounds().iq_image

    def _get_bounds(self) -> Bounds:
        if self._bounds is None:  # the closed form's deviations are the root of its bound
            stds = self.std, self.frequency_offset_std, self.dc_offset_std, self.iq_image_std
            return Bounds(*(np.square(std) for std in stds))
        if isinstance(self._bounds, Bounds):
            return self._bounds
        bounds = self._bounds(self)
        object.__setattr__(self, "_bounds", bounds)
        return bounds

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*vars(self).values(), self._bounds)


_DEFAULTS = {
    "detected": (True, False),
    "frequency_offset": (0.0, False),
    "frequency_offset_std": (0.0, False),
    "dc_offset": (0.0, True),
    "dc_offset_std": (0.0, True),
    "iq_image": (0.0, True),
    "iq_image_std": (0.0, True),
    "causes": (0, False),
    "interferers": (0, False),
}


def flags(causes: np.ndarray) -> dict[str, Any]:
    """The fields of an estimate that follow from its causes."""
    return {
        "causes": causes,
        "converged": causes & int(Cause.UNCONVERGED) == 0,
        "saturated": causes & int(Cause.SATURATED) != 0,
        "poor_fit": causes & POOR_FIT != 0,
        "detected": causes & int(Cause.UNDETECTED) == 0,
    }


def flagged(estimate: ChannelEstimate, cause: Cause, where: ArrayLike) -> ChannelEstimate:
    """A copy with one more cause, in the frames where `where` is true."""
    values = vars(estimate).copy()
    values |= flags(estimate.causes | np.where(where, np.uint32(cause), np.uint32(0)))
    return ChannelEstimate(**values, _find_bounds=estimate._bounds)


def missing_estimate(shape: tuple[int, int]) -> ChannelEstimate:
    """A batch of one frame that could not be estimated, for a channel of this shape."""
    matrix, number = np.full((1, *shape), np.nan), np.full(1, np.nan)
    row = matrix[..., 0].copy()
    return ChannelEstimate(
        matrix,
        matrix.copy(),
        number,
        number,
        np.zeros(1, int),
        frequency_offset=number,
        frequency_offset_std=number,
        dc_offset=row,
        dc_offset_std=row,
        iq_image=row,
        iq_image_std=row,
        **flags(np.full(1, Cause.UNDETECTED | Cause.UNCONVERGED, np.uint32)),
    )
