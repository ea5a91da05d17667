"""A fit of some paths, and the tests that say whether to believe it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

# A path's parameters in the kernels: the gain's two parts, then these.
DELAY, DOPPLER, DIRECTION = 2, 3, 4

APART_CHIPS = 0.15  # paths this far apart count as two, however noisy their delays
_APART_DEVIATIONS = 3.0
_LEAST_FIT = 0.85
_MISFIT_DEVIATIONS = 3.3  # chance exceeds this once in 2,000 fits
_STRAY_POWER = 20.0  # over the noise, left on one antenna
_SILENT_POWER = 12.0
_SILENT_SHARE = 0.4  # of the amplitude that an antenna should see
_LOBE_LEAD = 3.0  # in log-likelihood, of a direction over the best other lobe


class Surroundings(NamedTuple):
    """What changes slowly around a path. A colour is a noise power over that of white noise."""

    code_colour: float  # in the path's beam, across the spectrum of the code
    slope_colour: float  # the same, across the spectrum of the code's slope
    sidelobe: float


class Misfit(NamedTuple):
    explained_share: float  # of the signal's power
    is_poor: bool
    inflation: float  # of the variance of gains and directions, if what is left counts as noise


@dataclass
class PathFit:
    """The kernel's result, strongest path first. Gains are in deviations of a rail's noise."""

    bounds: list[int]  # of the code periods
    in_use: np.ndarray
    colour: float  # on one antenna
    parameters: np.ndarray  # (path, parameter)
    white_covariance: np.ndarray  # (path, parameter, path, parameter)
    white_significance: np.ndarray
    amplitudes: np.ndarray  # (path, antenna)
    signs: np.ndarray
    explained: np.ndarray  # (antenna,), as are the next two
    left_over: np.ndarray
    information: np.ndarray
    passes: int
    converged: bool
    surroundings: list[Surroundings] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rows: list[list[float]] = self.parameters.tolist()  # lists are quicker at this size

    @cached_property
    def significance(self) -> list[float]:
        """The log-likelihood that each path earns: about its SNR over the array and the span."""
        pairs = zip(self.white_significance.tolist(), self.surroundings, strict=True)
        return [white / around.code_colour if white > 0 else 0.0 for white, around in pairs]

    @property
    def earliest(self) -> int:
        delays = [row[DELAY] for row in self.rows]
        return delays.index(min(delays))

    def covariance(self, path: int, inflation: float = 1.0) -> np.ndarray:
        around = self.surroundings[path]
        scale = np.full(self.parameters.shape[1], math.sqrt(around.code_colour * inflation))
        scale[DELAY], scale[DOPPLER] = math.sqrt(around.slope_colour), math.sqrt(around.code_colour)
        return self.white_covariance[path, :, path] * scale * scale[:, None]

    @cached_property
    def coincident(self) -> list[bool]:
        """For each path, whether a stronger one has the same delay and Doppler shift.

        The two are then one waveform with an odd pattern across the antennas, which is just what
        wrong gains or swapped cables give.
        """
        return [
            not all(self._differ(path, other) for other in range(path))
            for path in range(len(self.rows))
        ]

    def has_rival_lobe(self, path: int) -> bool:
        return self.significance[path] * (0.99 - self.surroundings[path].sidelobe) < _LOBE_LEAD

    def has_impossible_direction(self) -> bool:
        """Whether the phase runs across the array faster than any wave's can."""
        for path, row in enumerate(self.rows):
            if (excess := math.hypot(*row[DIRECTION:]) - 1.01) > 0:
                variance = self.covariance(path, self.misfit().inflation)[
                    DIRECTION:, DIRECTION:
                ].trace()
                if excess**2 > _APART_DEVIATIONS**2 * variance:
                    return True
        return False

    def misfit(self) -> Misfit:
        """A chi-square test of the strongest path's pattern over the antennas."""
        misses = [abs(miss) ** 2 / self.colour for miss in self.left_over[self.in_use].tolist()]
        signal = float(np.vdot(self.explained, self.explained).real) / self.colour
        freedom = max(len(misses) - 1 - (self.parameters.shape[1] - DIRECTION) / 2, 0)
        excess = sum(misses) - freedom
        share = signal / (signal + excess) if excess > 0 else 1.0
        # The Cornish-Fisher quantile of a gamma distribution.
        chance = _MISFIT_DEVIATIONS * math.sqrt(freedom) + (_MISFIT_DEVIATIONS**2 - 1) / 3
        has_stray = max(misses) > max(_STRAY_POWER, signal / len(misses))
        is_poor = has_stray or (excess > chance and share < _LEAST_FIT)
        return Misfit(share, is_poor, 1 + max(excess - chance, 0) / max(freedom, 0.5))

    def silent_antennas(self) -> np.ndarray:
        """Those that clearly lack the signal which the others see."""
        missing = np.abs(self.left_over) ** 2 > _SILENT_POWER * self.colour
        seen = np.abs(self.explained + self.left_over)
        return missing & (seen < _SILENT_SHARE * np.abs(self.explained))

    def _differ(self, first: int, second: int) -> bool:
        apart = [a - b for a, b in zip(self.rows[first], self.rows[second], strict=True)]
        if abs(apart[DELAY]) > APART_CHIPS:
            return True
        covariance, around = self.white_covariance, self.surroundings[first]
        spread = covariance[first, :, first] + covariance[second, :, second]
        spread -= 2 * covariance[first, :, second]
        return any(
            apart[p] ** 2 > _APART_DEVIATIONS**2 * colour * spread[p, p] > 0
            for p, colour in ((DELAY, around.slope_colour), (DOPPLER, around.code_colour))
        )
