"""A fit of some paths, and the tests that say whether to believe it."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..core.statistics import gamma_threshold, normal_threshold

# A path's parameters in the kernels: the gain's two parts, then these.
DELAY, DOPPLER, DIRECTION = 2, 3, 4

APART_CHIPS = 0.15  # paths this far apart count as two, however noisy their delays
MIN_EXPLAINED_SHARE = 0.85  # real antennas' patterns may leave the rest unexplained
_HORIZON = 1.01  # the length of the direction cosines there, with 1% for the array's size
_SILENT_SHARE = 0.4  # of the amplitude that an antenna should see
LOBE_ODDS = 20  # the likelihood ratio by which a direction must beat the best other lobe

# Each test's false-alarm rate. The last two are for each antenna.
_APART_FALSE_ALARM = 2.7e-3
_MISFIT_FALSE_ALARM = 5e-4
_OUTLIER_FALSE_ALARM = 2e-9
_SILENT_FALSE_ALARM = 6e-6
_APART_DEVIATIONS = normal_threshold(_APART_FALSE_ALARM)
_power_threshold = cache(gamma_threshold)


def is_beyond_horizon(cosines_length: float, variance: float) -> bool:
    """Whether the phase clearly runs across the array faster than any wave's can."""
    return bool(cosines_length > _HORIZON + _APART_DEVIATIONS * math.sqrt(abs(variance)))


def student_factor(degrees: float) -> float:
    """About the 95% point of Student's t over that of a normal: it widens a measured deviation."""
    return float(1 + 1.2 / max(degrees, 1) + 2.4 / max(degrees, 1) ** 2)


class BeamStatistics(NamedTuple):
    """Slowly changing properties of the beam that points at a path.

    A noise factor is sum_f N(f) S(f) / sum_f S(f): the noise's spectrum N, which is 1 for white
    noise, weighted by a replica's spectrum S. It scales the variances that white noise would give.
    """

    gain_noise_factor: float  # for the waveform
    delay_noise_factor: float  # for its derivative
    sidelobe: float  # the highest one's power, relative to the main lobe's


class Misfit(NamedTuple):
    explained_share: float  # of the signal's power
    is_poor: bool
    inflation: float  # of the variance of gains and directions, if what is left counts as noise


@dataclass
class PathFit:
    """The kernel's result, strongest path first. Gains are in deviations of a rail's noise."""

    bounds: list[int]  # of the segments, each of which has one of `signs`
    in_use: np.ndarray
    noise_factor: float  # on one antenna
    parameters: np.ndarray  # (path, parameter)
    white_covariance: np.ndarray  # (path, parameter, path, parameter)
    white_llrs: np.ndarray
    amplitudes: np.ndarray  # (path, antenna)
    signs: np.ndarray
    explained: np.ndarray  # (antenna,), as are the next two
    residual: np.ndarray
    information: np.ndarray
    passes: int
    converged: bool
    beams: list[BeamStatistics] = field(default_factory=list)
    # From the middle of the span to where each path has its gain's phase, if that is elsewhere.
    epochs_s: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rows: list[list[float]] = self.parameters.tolist()  # lists are quicker at this size

    @cached_property
    def llrs(self) -> list[float]:
        """For each path, the Wald statistic g' C^-1 g / 2 of its gain g with covariance C.

        That is the log-likelihood lost without the path, and about its post-correlation SNR.
        """
        pairs = zip(self.white_llrs.tolist(), self.beams, strict=True)
        return [white / beam.gain_noise_factor if white > 0 else 0.0 for white, beam in pairs]

    @cached_property
    def white_variances(self) -> list[list[float]]:
        """(path, parameter)."""
        square = self.white_covariance.reshape(self.parameters.size, -1)
        return abs(square.diagonal()).reshape(self.parameters.shape).tolist()

    @property
    def signature(self) -> np.ndarray:
        """Each antenna's correlation with the strongest path's waveform, in units of its noise."""
        return (self.explained + self.residual) * self.in_use / math.sqrt(self.noise_factor)

    @property
    def earliest(self) -> int:
        delays = [row[DELAY] for row in self.rows]
        return delays.index(min(delays))

    def covariance(self, path: int, inflation: float = 1.0) -> np.ndarray:
        beam = self.beams[path]
        scale = np.full(self.parameters.shape[1], math.sqrt(beam.gain_noise_factor * inflation))
        scale[DELAY], scale[DOPPLER] = (
            math.sqrt(beam.delay_noise_factor),
            math.sqrt(beam.gain_noise_factor),
        )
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

    def has_ambiguous_direction(self, path: int) -> bool:
        return self.llrs[path] * (0.99 - self.beams[path].sidelobe) < math.log(LOBE_ODDS)

    def has_impossible_direction(self) -> bool:
        for path, row in enumerate(self.rows):
            if (length := math.hypot(*row[DIRECTION:])) > _HORIZON:
                covariance = self.covariance(path, self.misfit().inflation)
                if is_beyond_horizon(length, covariance[DIRECTION:, DIRECTION:].trace()):
                    return True
        return False

    def misfit(self) -> Misfit:
        """A chi-square goodness-of-fit test of the strongest path's spatial signature.

        If the model holds, sum_m |residual_m|^2 over the M antennas has a gamma distribution of
        shape M - 1 - axes / 2: the fit takes one complex gain and one real cosine for each axis.
        """
        misses = (abs(self.residual[self.in_use]) ** 2 / self.noise_factor).tolist()
        signal = float(np.vdot(self.explained, self.explained).real) / self.noise_factor
        freedom = max(len(misses) - 1 - (self.parameters.shape[1] - DIRECTION) / 2, 0)
        excess = sum(misses) - freedom
        share = signal / (signal + excess) if excess > 0 else 1.0
        chance = _power_threshold(_MISFIT_FALSE_ALARM, max(freedom, 0.5)) - freedom
        outlier = _power_threshold(_OUTLIER_FALSE_ALARM, 1)
        has_outlier = max(misses) > max(outlier, signal / len(misses))
        is_poor = has_outlier or (excess > chance and share < MIN_EXPLAINED_SHARE)
        return Misfit(share, is_poor, 1 + max(excess - chance, 0) / max(freedom, 0.5))

    def silent_antennas(self) -> np.ndarray:
        """Those that clearly lack the signal which the others see."""
        missing = (
            np.abs(self.residual) ** 2
            > _power_threshold(_SILENT_FALSE_ALARM, 1) * self.noise_factor
        )
        seen = np.abs(self.explained + self.residual)
        return missing & (seen < _SILENT_SHARE * np.abs(self.explained))

    def _differ(self, first: int, second: int) -> bool:
        apart = [a - b for a, b in zip(self.rows[first], self.rows[second], strict=True)]
        if abs(apart[DELAY]) > APART_CHIPS:
            return True
        covariance, beam = self.white_covariance, self.beams[first]
        spread = covariance[first, :, first] + covariance[second, :, second]
        spread -= 2 * covariance[first, :, second]
        return any(
            apart[p] ** 2 > _APART_DEVIATIONS**2 * noise_factor * spread[p, p] > 0
            for p, noise_factor in (
                (DELAY, beam.delay_noise_factor),
                (DOPPLER, beam.gain_noise_factor),
            )
        )
