"""How many independent signals there are, and the subspace that they span.

The model is that of factor analysis: covariance = L L^H + diag(noise). It asks nothing of the
array's geometry or gains, so errors in those add no source.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...core.statistics import chi_square_tail, normal_threshold
from .covariance import Covariance

MAX_SOURCES = 16
_DYNAMIC_RANGE = 1e-5  # of an eigenvalue, against the largest
# The Van Vleck correction is exact for steady Gaussian signals. Tones, constellations and bursts
# leave up to this multiple of `Covariance.harmonics` behind.
HARMONIC_MARGIN = 1.5
_EDGE_MARGIN = 1.3  # by which the largest eigenvalue of noise passes its mean limit only rarely
_MAX_ANISOTROPY = 3  # of the errors' variance, between two elements of a covariance of noise
_NONLINEAR_SHARE = 0.2  # of an antenna's power; signs are linear in a weaker signal
_MAX_ITERATIONS = 12
_TOLERANCE = 1e-3  # of the noise's power


@dataclass(frozen=True)
class Factors:
    """A fit of one rank. Errors have a leading axis, as in `Covariance`.

    Attributes:
        loadings: L, (antenna, rank).
        noise: Each antenna's share of noise.
        p_value: The chance that noise alone leaves as much unexplained.
        is_harmonics: What is left is no more than the ADC's harmonics may be.
        is_apart: Yet most of it lies along one axis, and one that those should miss.
    """

    loadings: np.ndarray
    loading_errors: np.ndarray
    noise: np.ndarray
    noise_errors: np.ndarray
    p_value: float
    is_harmonics: bool
    is_apart: bool

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    def suffices(self, false_alarm: float) -> bool:
        return self.p_value > false_alarm or self.is_harmonics

    def is_distorted(self, covariance: Covariance) -> bool:
        """Whether signs hide that I and Q differ in power, which then turns the phases."""
        is_strong = self.noise.mean() < 1 - _NONLINEAR_SHARE
        return bool(covariance.scales is None and covariance.noncircularity > 0.5 and is_strong)


def find_factors(covariance: Covariance, false_alarm: float) -> Factors:
    """The lowest rank that explains the covariance: with equal noise, or else with unequal."""
    antennas = len(covariance.matrix)
    for rank in range(min(antennas - 1, MAX_SOURCES) + 1):
        factors = fit_factors(covariance, rank, equal_noise=rank > 0)
        if factors.p_value <= false_alarm and factors.is_harmonics and factors.is_apart:
            larger = fit_factors(covariance, rank + 1, equal_noise=True)
            if larger.p_value > false_alarm:  # so the signals are Gaussian, and have no harmonics
                return larger
        if factors.suffices(false_alarm):
            break
        unequal = fit_unequal_noise(covariance, rank, false_alarm) if rank else None
        if unequal and unequal.suffices(false_alarm):
            return unequal
    return factors


def fit_unequal_noise(covariance: Covariance, rank: int, false_alarm: float) -> Factors | None:
    """None if the antennas are too few to show their noise, or if one's comes out negative."""
    if (len(covariance.matrix) - rank) ** 2 <= len(covariance.matrix):
        return None
    factors = fit_factors(covariance, rank, equal_noise=False)
    least = -normal_threshold(false_alarm) * np.linalg.norm(factors.noise_errors, axis=0)
    return factors if (factors.noise > least).all() else None


def fit_factors(covariance: Covariance, rank: int, equal_noise: bool) -> Factors:
    """Least squares, by Gauss-Newton steps in the noise with the loadings eliminated."""
    matrix, antennas = covariance.matrix, len(covariance.matrix)
    scales = np.ones(antennas) if covariance.scales is None else covariance.scales
    patterns = (scales.min() / scales[:, None]) ** 2 if equal_noise else np.eye(antennas)
    noise = np.zeros(antennas)
    for _ in range(_MAX_ITERATIONS):
        values, vectors = np.linalg.eigh(matrix - np.diag(noise))
        rest = vectors[:, : antennas - rank]
        normal = patterns.T @ abs(rest @ rest.conj().T) ** 2 @ patterns
        normal += 1e-9 * normal.trace() * np.eye(len(normal))
        solver = patterns @ np.linalg.solve(normal, patterns.T)
        step = solver @ (abs(rest) ** 2 @ values[: antennas - rank])
        if abs(step).max() <= _TOLERANCE * abs(noise).mean() + 1e-12:
            break
        noise += step / max(abs(step).max(), 1)

    def unexplained(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What refitting leaves of a small change in the covariance, and the noise's change."""
        within = rest.conj().T @ change @ rest
        by_noise = ((rest @ within) * rest.conj()).sum(axis=-1).real @ solver
        return within - (rest.conj().T * by_noise[..., None, :]) @ rest, by_noise

    residual_errors, noise_errors = unexplained(covariance.errors)
    excess, axes = np.linalg.eigh(unexplained(matrix - np.diag(noise))[0])
    residual_errors = _without_bursts(axes.conj().T @ residual_errors @ axes)
    has_freedom = (antennas - rank) ** 2 > patterns.shape[1]
    p_value = residual_p_value(np.diag(excess), residual_errors) if has_freedom else 1.0

    signal = vectors[:, : -rank - 1 : -1]
    sizes = np.sqrt(np.maximum(values[: -rank - 1 : -1], 1e-12))
    moved = covariance.errors @ signal - noise_errors[..., None] * signal
    moved -= signal @ (signal.conj().T @ moved) / 2
    loadings, is_harmonics, is_apart = signal * sizes, False, False
    if rank and has_freedom:
        axes = rest @ axes
        along = (axes.conj() * (covariance.harmonics(loadings) @ axes)).real.sum(axis=0)
        excess -= _DYNAMIC_RANGE * values[-1]
        is_apart = len(excess) > 2 and excess[-1] > HARMONIC_MARGIN * max(2 * along[-1], -excess[0])
        # A tone has less distortion than was taken out, and no source mends a negative eigenvalue.
        is_overcorrected = -excess[0] > excess[-1]
        excess -= HARMONIC_MARGIN * (along + along.mean())
        edge = 2 * np.linalg.norm(residual_errors) / math.sqrt(len(excess))  # Wigner's
        is_harmonics = (excess[-1] < 0 or is_overcorrected) and excess.max() < _EDGE_MARGIN * edge
    return Factors(loadings, moved / sizes, noise, noise_errors, p_value, is_harmonics, is_apart)


def _without_bursts(errors: np.ndarray) -> np.ndarray:
    """Errors along the residual's axes, less what a signal adds by coming and going.

    That would hide a burst behind its own scatter. It shows on the diagonal alone, while noise
    scatters all elements alike.
    """
    if (size := errors.shape[-1]) > 1:
        variances, index = np.sum(abs(errors) ** 2, axis=0), np.arange(size)
        others = np.sort(variances[index[:, None] > index])
        most = _MAX_ANISOTROPY * others[others.size // 2] + 1e-300
        errors[:, index, index] *= np.sqrt(most / np.maximum(variances.diagonal(), most))
    return errors


def residual_p_value(residual: np.ndarray, errors: np.ndarray) -> float:
    """The chance of a residual with so much power, given errors that were drawn like it.

    This is Dempster's test (1958). The ratio of the powers has about an F distribution, whose
    degrees of freedom tr(S)^2 / tr(S^2) follow from the errors' covariance S.
    """
    rows, draws = errors.reshape(len(errors), -1), len(errors) - 1
    gram = (rows @ rows.conj().T).real
    expected, squares = gram.trace(), np.vdot(gram, gram)
    if not expected > 0:
        return float(not residual.any())
    unbiased = (squares - expected**2 / draws) * draws**2 / ((draws - 1) * (draws + 2))
    degrees = min(expected**2 / max(unbiased, 1e-300 + 1e-9 * squares), rows.shape[1] * 2)
    ratio = np.vdot(residual, residual).real / expected
    # Bartlett's chi-square approximation to the F distribution.
    chi_square = (degrees * (draws + 0.5) - 1) * math.log1p(ratio / draws)
    return float(chi_square_tail(chi_square, degrees))
