"""A fit of some paths, and the tests that say whether to believe it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# A path's parameters in the kernels: the gain's two parts, then these.
DELAY, DOPPLER, DIRECTION = 2, 3, 4

_APART_CHIPS = 0.15  # paths this far apart count as two, however noisy their delays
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
    explained: np.ndarray  # (antenna,), as is the next
    left_over: np.ndarray
    passes: int
    converged: bool
    surroundings: list[Surroundings] = field(default_factory=list)

    def significance(self) -> list[float]:
        """The log-likelihood that each path earns: about its SNR over the array and the span."""
        pairs = zip(self.white_significance.tolist(), self.surroundings, strict=True)
        return [white / around.code_colour if white > 0 else 0.0 for white, around in pairs]

    def covariance(self, path: int) -> np.ndarray:
        around = self.surroundings[path]
        scale = np.full(self.parameters.shape[1], math.sqrt(around.code_colour))
        scale[DELAY] = math.sqrt(around.slope_colour)
        return self.white_covariance[path, :, path] * scale * scale[:, None]

    def coincides(self, path: int) -> bool:
        """Whether a stronger path has the same delay and Doppler shift.

        The two are then one waveform with an odd pattern across the antennas, which is just what
        wrong gains or swapped cables give.
        """
        return any(
            not self._differ(path, other, DELAY, _APART_CHIPS)
            and not self._differ(path, other, DOPPLER, math.inf)
            for other in range(path)
        )

    def has_rival_lobe(self) -> bool:
        pairs = zip(self.significance(), self.surroundings, strict=True)
        return any(earned * (0.99 - around.sidelobe) < _LOBE_LEAD for earned, around in pairs)

    def has_impossible_direction(self) -> bool:
        """Whether the phase runs across the array faster than any wave's can."""
        for path, cosines in enumerate(self.parameters[:, DIRECTION:].tolist()):
            if (excess := math.hypot(*cosines) - 1.01) > 0:
                variance = self.covariance(path)[DIRECTION:, DIRECTION:].trace()
                if excess**2 > _APART_DEVIATIONS**2 * variance:
                    return True
        return False

    def quality(self) -> tuple[float, bool]:
        """The share of the signal's power over the antennas that fits; whether that is poor."""
        misses = np.abs(self.left_over[self.in_use]) ** 2 / self.colour
        signal = np.vdot(self.explained, self.explained).real / self.colour
        freedom = max(misses.size - 1 - (self.parameters.shape[1] - DIRECTION) / 2, 0)
        excess = float(misses.sum()) - freedom
        share = signal / (signal + excess) if excess > 0 else 1.0
        # The Cornish-Fisher quantile of a gamma distribution.
        chance = _MISFIT_DEVIATIONS * math.sqrt(freedom) + (_MISFIT_DEVIATIONS**2 - 1) / 3
        has_stray = misses.max() > max(_STRAY_POWER, signal / misses.size)
        return float(share), bool(has_stray or (excess > chance and share < _LEAST_FIT))

    def silent_antennas(self) -> np.ndarray:
        """Those that clearly lack the signal which the others see."""
        missing = np.abs(self.left_over) ** 2 > _SILENT_POWER * self.colour
        seen = np.abs(self.explained + self.left_over)
        return missing & (seen < _SILENT_SHARE * np.abs(self.explained))

    def _differ(self, first: int, second: int, parameter: int, enough: float) -> bool:
        covariance = self.white_covariance[:, parameter, :, parameter]
        white = (
            covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        )
        around = self.surroundings[first]
        variance = white * (around.slope_colour if parameter == DELAY else around.code_colour)
        apart = abs(self.parameters[first, parameter] - self.parameters[second, parameter])
        return apart > enough or (white > 0 and apart**2 > _APART_DEVIATIONS**2 * variance)
