"""A fit of some paths, and the tests that say whether to believe it.

``arrays/path_fit.h`` describes the results, and ``arrays/path_tests.h`` the tests.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import (
    APART_CHIPS,
    LOBE_ODDS,
    MIN_EXPLAINED_SHARE,
    BeamStatistics,
    is_beyond_horizon,
)
from ..core.statistics import gamma_threshold

__all__ = [
    "APART_CHIPS",
    "LOBE_ODDS",
    "MIN_EXPLAINED_SHARE",
    "BeamStatistics",
    "PathFit",
    "is_beyond_horizon",
]

# A path's parameters in the kernels: the gain's two parts, then these.
DELAY, DOPPLER, DIRECTION = 2, 3, 4

_SILENT_SHARE = 0.4  # of the amplitude that an antenna should see
_SILENT_FALSE_ALARM = 6e-6  # for each antenna
_SILENT_POWER = gamma_threshold(_SILENT_FALSE_ALARM, 1)


def student_factor(degrees: float) -> float:
    """About the 95% point of Student's t over that of a normal: it widens a measured deviation."""
    return float(1 + 1.2 / max(degrees, 1) + 2.4 / max(degrees, 1) ** 2)


class Misfit(NamedTuple):
    explained_share: float  # of the signal's power
    is_poor: bool
    inflation: float  # of the variance of gains and directions, if what is left counts as noise


class PathFit:
    """The kernel's result, strongest path first. Its arrays are made when they are first read.

    Attributes:
        epochs_s: From the middle of the span to where each path has its gain's phase, if that is
            elsewhere.
    """

    def __init__(self, kernel: _kernels.PathFit) -> None:
        self.kernel = kernel
        self.epochs_s: list[float] = []

    @cached_property
    def parameters(self) -> np.ndarray:
        """(path, parameter)."""
        return self.kernel.parameters()

    @cached_property
    def rows(self) -> list[list[float]]:
        """The same as lists, which are quicker at this size."""
        return self.parameters.tolist()

    @cached_property
    def white_covariance(self) -> np.ndarray:
        """(path, parameter, path, parameter)."""
        return self.kernel.white_covariance()

    @cached_property
    def in_use(self) -> np.ndarray:
        return np.array(self.kernel.in_use)

    @property
    def amplitudes(self) -> np.ndarray:
        """(path, antenna)."""
        return self.kernel.amplitudes()

    @property
    def bounds(self) -> list[int]:
        """Of the segments, each of which has one of `signs`."""
        return self.kernel.bounds()

    @property
    def signs(self) -> np.ndarray:
        return self.kernel.signs()

    @property
    def explained(self) -> np.ndarray:
        return self.kernel.explained()

    @property
    def information(self) -> np.ndarray:
        return self.kernel.information()

    @property
    def signature(self) -> np.ndarray:
        """Each antenna's correlation with the strongest path's waveform, in units of its noise."""
        seen = self.explained + self.kernel.residual()
        return seen * self.in_use / math.sqrt(self.noise_factor)

    @property
    def converged(self) -> bool:
        return self.kernel.converged

    @property
    def noise_factor(self) -> float:
        return self.kernel.noise_factor

    @property
    def beams(self) -> list[BeamStatistics]:
        return self.kernel.beams

    @property
    def llrs(self) -> list[float]:
        """For each path, the log-likelihood lost without it: about its post-correlation SNR."""
        return self.kernel.llrs()

    @property
    def earliest(self) -> int:
        return self.kernel.earliest()

    @property
    def coincident(self) -> list[bool]:
        """For each path, whether a stronger one has the same delay and Doppler shift."""
        return self.kernel.coincident()

    def covariance(self, path: int, inflation: float = 1.0) -> np.ndarray:
        beam = self.beams[path]
        scale = np.full(self.parameters.shape[1], math.sqrt(beam.gain_noise_factor * inflation))
        scale[DELAY], scale[DOPPLER] = (
            math.sqrt(beam.delay_noise_factor),
            math.sqrt(beam.gain_noise_factor),
        )
        return self.white_covariance[path, :, path] * scale * scale[:, None]

    def has_ambiguous_direction(self, path: int) -> bool:
        return self.kernel.ambiguous()[path]

    def has_impossible_direction(self) -> bool:
        return self.kernel.has_impossible_direction()

    def misfit(self) -> Misfit:
        return Misfit(*self.kernel.misfit())

    def silent_antennas(self) -> np.ndarray:
        """Those that clearly lack the signal which the others see."""
        explained, residual = self.explained, self.kernel.residual()
        missing = np.abs(residual) ** 2 > _SILENT_POWER * self.noise_factor
        return missing & (np.abs(explained + residual) < _SILENT_SHARE * np.abs(explained))
