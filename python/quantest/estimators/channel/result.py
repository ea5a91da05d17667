"""What the channel estimators return."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class ChannelEstimate:
    """A channel with its error bars. Fields after `std` have the shape of the batch.

    Attributes:
        channel: The coefficients, (..., rx, tx).
        std: The root of E|error|^2 for each coefficient.
        noise_std: The noise level, as given or as estimated.
        noise_std_std: Its standard deviation; zero if it was given.
        iterations: The most that any antenna took.
        converged: The iteration reached its tolerance.
        saturated: The samples leave the size of the channel open, as when all signs agree with
            a noiseless channel. The value is finite, but owes its size to the prior or a clip.
        poor_fit: The samples contradict the model: wrong pilots, timing or noise level, a
            prior that is far too narrow, an offset or a stuck antenna.
    """

    channel: np.ndarray
    std: np.ndarray
    noise_std: Any
    noise_std_std: Any
    iterations: Any
    converged: Any
    saturated: Any
    poor_fit: Any

    @property
    def trusted(self) -> Any:
        """Converged, not saturated and no poor fit."""
        return np.logical_and(self.converged, ~np.logical_or(self.saturated, self.poor_fit))
