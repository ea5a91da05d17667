"""The attitude of an array whose gains are unknown, from satellites in known directions.

Satellite s, in the direction u[s], reaches the antenna at p[m] on the platform with the amplitude

    y[s, m] = c[s] g[m] exp(j u[s] . R p[m]) + noise,        p in radians of the carrier.

Under the right rotation R, taking out the last factor leaves a matrix of rank one. The product
y[s] conj(y[t]) is free of the gains, and is a plane wave along R'(u[s] - u[t]). A scan for that
wave leaves one angle open, a second scan finds it, and Gauss-Newton steps refine all three.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import sphere_points
from ...core.rails import power
from .rotation import covariance_from, cross_matrix, most_level, nearest_rotation, turn

_REWEIGHTINGS, _USUAL_MISFIT = 10, 3.0
_FLAT_SPREAD = 0.15  # the RMS phase along an axis that counts as having no extent
_SCAN_SPREAD, _LOBE_SPREAD = 0.5, 1.0  # the RMS phase from one trial to the next; over a main lobe
_WIDEST_SCAN_STEP = 0.25
_PAIRS, _PEAKS, _REFINED = 3, 4, 4
_MOST_SCAN_POINTS, _SCAN_CHUNK = 1 << 21, 1 << 12
_STEPS, _CONVERGED = 20, 1e-3  # the latter is a step's chi-square


class RankOneFit(NamedTuple):
    """Amplitudes (satellite, antenna) in units of their noise, as a product of two vectors."""

    weights: np.ndarray  # the unit vector that combines the satellites
    misfits: np.ndarray  # the power that each leaves on an antenna, against the others' pattern
    noises: np.ndarray  # the misfits that the weights allow for, relative to the usual one


class RotationFit(NamedTuple):
    rotation: np.ndarray
    covariance: np.ndarray  # of a small turn about east, north and up
    degrees: int  # of freedom, in the misfit that scaled the covariance
    log_likelihood: float
    explained_share: float  # of the median satellite's power
    middle: np.ndarray  # the weighted mean of the satellites' directions


def fit_rank_one(amplitudes: np.ndarray) -> RankOneFit:
    """By iteratively reweighted least squares.

    A reflection adds a pattern of its own, which counts as further noise of that satellite. Each
    satellite's noise is its misfit to the pattern of the others.
    """
    count, freedom = len(amplitudes), max(np.count_nonzero(amplitudes[0]) - 1, 1)
    weights = np.linalg.svd(amplitudes, full_matrices=False)[0][:, 0].conj()
    misfits = noises = np.ones(count)
    totals, not_itself = power(amplitudes).sum(axis=1), 1 - np.eye(count)
    for _ in range(_REWEIGHTINGS if count > 2 else 0):
        others = (weights * not_itself) @ amplitudes
        sizes = (amplitudes * others.conj()).sum(axis=1) / np.linalg.norm(others, axis=1)
        misfits = (totals - power(sizes)) / freedom
        usual = _USUAL_MISFIT * max(np.sort(misfits)[count // 4], 1)  # real antennas leave some
        noises = np.maximum(misfits / usual, 1)
        weights = sizes.conj() / noises
    return RankOneFit(weights / np.linalg.norm(weights), misfits, noises)


class RotationSearch:
    """Takes y, (satellite, antenna) in units of its noise, with p and u as rows."""

    def __init__(self, amplitudes: np.ndarray, positions: np.ndarray, sky: np.ndarray) -> None:
        self._amplitudes, self._sky = amplitudes, sky
        self._positions = positions - positions.mean(axis=0)
        _, sizes, axes = np.linalg.svd(self._positions / math.sqrt(len(positions)))
        self._spread, self._axes = sizes[0], axes[: np.count_nonzero(sizes > _FLAT_SPREAD)]

    @property
    def axes(self) -> int:
        return len(self._axes)

    def peaks(self) -> list[RotationFit]:
        """The likeliest rotations of all, best first."""
        units = self._amplitudes / np.linalg.norm(self._amplitudes, axis=1, keepdims=True)
        starts = [
            self._best_turn(units, *pair, wave)
            for pair in self._pairs()
            for wave in self._waves(units, *pair)
        ]
        distinct: list[np.ndarray] = []
        for _, rotation in sorted(starts, key=lambda start: -start[0]):
            if len(distinct) < _REFINED and all(self.differ(rotation, r) for r in distinct):
                distinct.append(rotation)
        return sorted(map(self.refine, distinct), key=lambda fit: -fit.log_likelihood)

    def differ(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two rotations lie on different peaks."""
        moved = np.sqrt(np.mean(np.sum((self._positions @ (first - second).T) ** 2, axis=1)))
        return bool(moved > min(_LOBE_SPREAD, self._spread / 2))

    def refine(self, rotation: np.ndarray) -> RotationFit:
        """Maximum likelihood near a rotation. The phases of c and g drop out by centring."""
        for _ in range(_STEPS):
            turned = self._positions @ rotation.T
            unsteered = self._amplitudes * np.exp(-1j * self._sky @ turned.T)
            fit = fit_rank_one(unsteered)
            pattern = fit.weights @ unsteered
            pattern /= np.linalg.norm(pattern)
            sizes = unsteered @ pattern.conj()
            strengths = 2 * power(sizes) / fit.noises
            middle = strengths @ self._sky / strengths.sum()
            levers = turned - power(pattern) @ turned
            aperture = (power(pattern) * levers.T) @ levers
            # Each satellite's score for a shift of its direction, which a turn d makes u x d.
            errors = (unsteered * np.outer(sizes, pattern).conj()).imag
            scores = 2 * errors @ levers / fit.noises[:, None]
            slopes = cross_matrix(self._sky - middle)
            information = np.einsum("s,sij,ik,skl->jl", strengths, slopes, aperture, slopes)
            score = np.einsum("sij,si->j", slopes, scores)
            step = covariance_from(information) @ score
            # Far from the peak the linear model fails, so a step stays within a lobe.
            rotation = turn(step / max(np.linalg.norm(step) * self._spread, 1)) @ rotation
            if step @ score < _CONVERGED:
                break

        # A real antenna's errors look like errors of direction more than noise does.
        axes = self._axes @ rotation.T
        along = scores @ axes.T
        chi_square = np.sum(along @ np.linalg.inv(axes @ aperture @ axes.T) * along, axis=1)
        degrees = max(self.axes * (len(sizes) - 1) - min(self.axes + 1, 3), 1)
        inflation = max(float(np.sum(chi_square / strengths)) / degrees, 1)
        freedom = len(pattern) - 1
        shares = 1 - (fit.misfits - 1) * freedom / power(unsteered).sum(axis=1)
        return RotationFit(
            most_level(rotation, self._axes[0]) if self.axes == 1 else rotation,
            covariance_from(information / inflation),
            degrees,
            freedom * _profile_log_likelihood(fit.misfits),
            float(np.median(shares)),
            middle,
        )

    def _pairs(self) -> list[tuple[int, int]]:
        """Strong satellites that lie well apart. No two pairs share one, unless they must."""
        sizes = np.linalg.norm(self._amplitudes, axis=1)
        apart = np.linalg.norm(self._sky[:, None] - self._sky, axis=2)
        merits = np.triu(np.minimum.outer(sizes, sizes) * np.minimum(apart, 1 / (apart + 1e-9)))
        pairs: list[tuple[int, int]] = []
        while len(pairs) < _PAIRS and merits.any():
            first, second = divmod(int(merits.argmax()), len(sizes))
            pairs.append((first, second))
            merits[first, second] = 0
            merits[[first, second]] *= 1e-3
            merits[:, [first, second]] *= 1e-3
        return pairs

    def _waves(self, units: np.ndarray, first: int, second: int) -> list[np.ndarray]:
        """Unit vectors on the platform along which the pair's difference may lie."""
        length = np.linalg.norm(self._sky[first] - self._sky[second])
        step = min(_SCAN_SPREAD / (length * self._spread), _WIDEST_SCAN_STEP)
        points = sphere_points(min(math.ceil(4 * math.pi / step**2), _MOST_SCAN_POINTS))
        product = (units[first] * units[second].conj()).astype(np.complex64)
        levers, heights = (length * self._positions.T).astype(np.float32), []
        for start in range(0, len(points), _SCAN_CHUNK):
            phases = points[start : start + _SCAN_CHUNK].astype(np.float32) @ levers
            heights.append(abs(np.cos(phases) @ product - 1j * (np.sin(phases) @ product)))
        height, waves = np.concatenate(heights), []
        for _ in range(_PEAKS):
            waves.append(points[height.argmax()])
            height[points @ waves[-1] > math.cos(2 * step)] = 0
        return waves

    def _best_turn(
        self, units: np.ndarray, first: int, second: int, wave: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Of the rotations that lay `wave` along the pair's difference, the best and its merit."""
        axis = self._sky[first] - self._sky[second]
        axis /= np.linalg.norm(axis)
        step = min(_SCAN_SPREAD / self._spread, _WIDEST_SCAN_STEP) / 2
        trials = turn(np.arange(0, math.tau, step)[:, None] * axis)
        trials = trials @ nearest_rotation(np.outer(axis, wave))
        phases = (self._sky @ trials @ self._positions.T).astype(np.float32)
        unsteered = units * (np.cos(phases) - 1j * np.sin(phases))
        merits = power(unsteered @ unsteered.conj().swapaxes(1, 2)).sum(axis=(1, 2))
        return float(merits.max()), trials[merits.argmax()]


def _profile_log_likelihood(misfits: np.ndarray) -> float:
    """For each degree of freedom, if each satellite's noise power is unknown but at least 1."""
    noises = np.maximum(misfits, 1)
    return -float(np.sum(np.log(noises) + misfits / noises))
