"""Weighted subspace fitting (Viberg and Ottersten, IEEE Trans. SP 39, 1991).

The loadings L, (antenna, rank), are fitted by A T. A has the steering vector of each wave, and T
says how much of each independent signal the wave carries, so an echo is one more row of T.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.rails import power
from ..fit import MIN_EXPLAINED_SHARE, is_beyond_horizon, student_factor
from ..geometry import Geometry
from ..music import nuller
from .covariance import Covariance
from .factors import Factors, residual_p_value

_MAX_STEPS = 50
_MAX_MOVES = 6  # waves that may start anew, from the strongest on
_TOLERANCE = 1e-4  # of the cost
_MAX_STEP_RADIANS = 0.5  # RMS over the antennas
_MAX_PHASE_STD = math.radians(15)
_MISFIT_FALSE_ALARM = 0.01  # at which a misfit widens the deviations


class SubspaceModel:
    """Fits waves to the factors. The residual is weighted so that its errors are about white.

    `geometry` has the antennas in use, and no others. Coherent waves give the antennas unequal
    powers. Where those are unknown, as at 1 bit, a `normalized` model scales each row of A T to the
    unit power of the loadings. That costs accuracy, so it is only for waves that need it.
    """

    def __init__(
        self, geometry: Geometry, covariance: Covariance, factors: Factors, normalized: bool = False
    ) -> None:
        self.geometry, self.covariance, self.factors = geometry, covariance, factors
        self.normalized = normalized
        self.gains = geometry.array.gains / math.sqrt(power(geometry.array.gains).mean())
        if covariance.scales is not None:
            self.gains *= math.sqrt(np.mean(covariance.scales**2)) / covariance.scales
        elif not normalized:
            share = np.clip(1 - factors.noise.mean(), 0, 0.999)
            self.gains /= np.sqrt(1 + share * (power(self.gains) - 1))
        noise = np.maximum(factors.noise, 0) + covariance.distortion
        self._rows = np.maximum(noise, np.median(noise) / 4 + 1e-9) ** -0.5
        _, sizes, turn = np.linalg.svd(self._rows[:, None] * factors.loadings, full_matrices=False)
        self._columns = sizes / np.sqrt(1 + sizes**2)
        self.weights = np.outer(self._rows, self._columns)
        self.loadings = factors.loadings @ turn.conj().T
        self.errors = self.weights * (factors.loading_errors @ turn.conj().T)

    def steering(self, cosines: np.ndarray) -> np.ndarray:
        """(antenna, wave)."""
        return self.gains[:, None] * np.exp(1j * self.geometry.phases @ cosines.T)

    def best_wave(self, others: np.ndarray) -> np.ndarray:
        """The cosines of the wave that adds most to the `others`."""
        signatures, whitener = self.weights * self.loadings, None
        if len(others):
            taken = np.linalg.qr(self._rows[:, None] * self.steering(others))[0]
            signatures, whitener = signatures - taken @ (taken.conj().T @ signatures), nuller(taken)
        gains = self._rows * self.gains
        return self.geometry.scan(signatures.T, gains, whitener, jointly=True)[1]

    def grow(self, cosines: np.ndarray, waves: int) -> WaveFit:
        """Add waves up to this number, and fit them all."""
        while len(cosines) < waves:
            cosines = np.vstack([cosines, self.best_wave(cosines)])
        fit = self.fit(cosines)
        # Alternating projection (Ziskind and Wax, 1988) leads out of a local minimum.
        for wave in range(min(waves, _MAX_MOVES) if waves > 1 else 0):
            if not fit.misfits:
                break
            moved = self.moved(fit, wave, self.best_wave(np.delete(fit.cosines, wave, axis=0)))
            fit = moved if moved.cost < fit.cost else fit
        return fit

    def moved(self, fit: WaveFit, wave: int, cosines: np.ndarray) -> WaveFit:
        """The fit that follows if one wave starts elsewhere."""
        start = fit.cosines.copy()
        start[wave] = cosines
        return self.fit(start)

    def start(self, cosines: np.ndarray) -> WaveFit:
        """Waves at these cosines, (wave, axis), with their mixing by least squares."""
        rows = self._rows[:, None]
        mixing = np.linalg.lstsq(rows * self.steering(cosines), rows * self.loadings, 1e-3)[0]
        return WaveFit(self, cosines, mixing)

    def fit(self, cosines: np.ndarray) -> WaveFit:
        """Levenberg-Marquardt steps from `start`."""
        fit, damping = self.start(cosines), 1e-6
        for _ in range(_MAX_STEPS):
            step, drop = fit.step(damping)
            if drop < _TOLERANCE * fit.cost + 1e-18:
                break
            trial = fit.after(step)
            fit, damping = (trial, damping / 10) if trial.cost < fit.cost else (fit, damping * 30)
        return fit


@dataclass(frozen=True)
class WaveFit:
    """Waves with their `cosines` (wave, axis) and `mixing` T (wave, rank).

    The parameters are the cosines, and then the real and imaginary part of each element of T.
    """

    model: SubspaceModel
    cosines: np.ndarray
    mixing: np.ndarray
    bias: np.ndarray | None = None  # of the cosines, where another model fits as well

    @cached_property
    def steering(self) -> np.ndarray:
        return self.model.steering(self.cosines)

    @cached_property
    def _signal(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted loadings, and the RMS (antenna, 1) by which A T was divided."""
        signal, rms = self.steering @ self.mixing, np.ones((len(self.steering), 1))
        if self.model.normalized:
            powers = power(signal).sum(axis=1, keepdims=True)
            rms = np.sqrt(np.maximum(1 + powers - powers.mean(), 1e-6))
        return signal / rms, rms

    @cached_property
    def residual(self) -> np.ndarray:
        return self.model.weights * (self.model.loadings - self._signal[0])

    @cached_property
    def cost(self) -> float:
        return float(power(self.residual).sum())

    @cached_property
    def jacobian(self) -> np.ndarray:
        """(parameter, value), where the values are the residual's real and imaginary parts."""
        phases, (waves, rank) = self.model.geometry.phases, self.mixing.shape
        levers = np.broadcast_to(phases.T, (waves, *phases.T.shape))
        if self.model.geometry.is_on_sphere:
            levers = levers - self.cosines[..., None] * (self.cosines @ phases.T)[:, None]
        each = self.steering.T[:, None, :, None]
        by_cosine = 1j * levers[..., None] * each * self.mixing[:, None, None]
        by_mixing = each * np.kron(np.eye(rank), [[1], [1j]])[:, None]
        slopes = np.concatenate([s.reshape(-1, len(phases), rank) for s in (by_cosine, by_mixing)])
        if self.model.normalized:
            fitted, rms = self._signal
            growth = (fitted.conj() * slopes).real.sum(axis=2, keepdims=True) * rms
            slopes = (slopes - fitted * (growth - growth.mean(axis=1, keepdims=True)) / rms) / rms
        return _values(slopes * self.model.weights)

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        """A damped Gauss-Newton step, and the drop in the cost that it promises."""
        gradient = self.jacobian @ _values(self.residual)
        step = np.linalg.solve(self._normal(damping), gradient)
        return step, float(step @ gradient)

    def after(self, step: np.ndarray) -> WaveFit:
        turns, change = self.split(step)
        radians = np.linalg.norm(turns * self.model.geometry.spreads, axis=1).max()
        share = _MAX_STEP_RADIANS / max(radians, _MAX_STEP_RADIANS)
        cosines = self.cosines + share * turns
        if self.model.geometry.is_on_sphere:
            cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
        return WaveFit(self.model, cosines, self.mixing + share * change)

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Into the shapes of the cosines and the mixing, after any leading axes."""
        leading, count = parameters.shape[:-1], self.cosines.size
        mixing = np.ascontiguousarray(parameters[..., count:]).view(complex)
        return (
            parameters[..., :count].reshape(*leading, *self.cosines.shape),
            mixing.reshape(*leading, *self.mixing.shape),
        )

    @property
    def freedom(self) -> int:
        """The number of real values that are left to test the fit."""
        (antennas, rank), waves = self.residual.shape, len(self.cosines)
        # Far above the noise, a normalized signal has the same amplitude on every antenna.
        is_flat = self.model.normalized and rank == 1 and self.model.factors.noise.mean() < 0.1
        angles = self.cosines.shape[1] - self.model.geometry.is_on_sphere
        return 2 * rank * (antennas - waves) - waves * angles - is_flat * (antennas - 1)

    @cached_property
    def noise_cost(self) -> float:
        """The cost that the samples' noise accounts for."""
        return float(np.sum(self._left_by_noise**2))

    @cached_property
    def p_value(self) -> float:
        """The chance that noise and the array's stated gain errors leave as much."""
        if self.freedom < 1 or self.cost < _TOLERANCE * power(self.model.errors).sum():
            return 1.0
        stated = self._stated_std and np.sum(self._left(self._stated_std * self._gain_errors) ** 2)
        share = math.sqrt(self.noise_cost / (self.noise_cost + stated + 1e-300))
        return residual_p_value(share * _values(self.residual), self._left_by_noise)

    @property
    def misfits(self) -> bool:
        return self.p_value < _MISFIT_FALSE_ALARM

    @property
    def is_poor(self) -> bool:
        """Whether more is wrong than a calibrated array's errors can explain."""
        if self.has_impossible_direction or self.phase_std > _MAX_PHASE_STD:
            return True
        return self.misfits and self._unexplained_share > 1 - MIN_EXPLAINED_SHARE

    @property
    def _unexplained_share(self) -> float:
        """Of the independent signal that fits worst, beyond its noise."""
        errors = self._left_by_noise.view(complex).reshape(-1, *self.residual.shape)
        excess = power(self.residual).sum(axis=0) - power(errors).sum(axis=(0, 1))
        return float(np.max(excess / power(self.model.weights * self.model.loadings).sum(axis=0)))

    @property
    def has_impossible_direction(self) -> bool:
        lengths = np.linalg.norm(self.cosines, axis=1)
        if lengths.max() <= 1:
            return False
        variances = np.sum(self.split(self.errors)[0] ** 2, axis=(0, 2))
        return any(map(is_beyond_horizon, lengths, variances))

    @property
    def correlation_p_value(self) -> float:
        """The chance that independent waves look as correlated as the most correlated two do."""
        pairs = np.triu_indices(len(self.cosines), 1)
        changes = self.split(self.errors)[1] @ self.mixing.conj().T
        variances = power(changes + changes.conj().swapaxes(1, 2)).sum(axis=0)[pairs]
        ratios = power(self.mixing @ self.mixing.conj().T)[pairs] / (variances + 1e-300)
        return float(np.exp(-ratios.max()) * ratios.size)

    @cached_property
    def phase_std(self) -> float:
        """The RMS error of the antennas' phases, in radians, that would explain the misfit."""
        by_phase = np.sum(self._left(self._gain_errors[len(self.residual) :]) ** 2)
        return math.sqrt(max(self.cost - self.noise_cost, 0) / max(by_phase, 1e-300) * self.misfits)

    @cached_property
    def errors(self) -> np.ndarray:
        """(draw, parameter): those of the jackknife, then those of the gains, and any bias.

        The gains' errors are as stated, or as large as the misfit shows them.
        """
        freedom = len(self.residual) - 1 - self.cosines.shape[1] + self.model.geometry.is_on_sphere
        shown = self.phase_std * student_factor(freedom)
        gains = max(self._stated_std, min(shown, 1)) * self._gain_errors
        errors = np.vstack([_values(self.model.errors), gains]) @ self._inverse.T
        if self.bias is None:
            return errors
        return np.vstack([errors, np.pad(self.bias.ravel(), (0, 2 * self.mixing.size))])

    @property
    def _stated_std(self) -> float:
        """Of each gain's amplitude, and of its phase."""
        return self.model.geometry.array.gain_std / math.sqrt(2)

    @cached_property
    def _gain_errors(self) -> np.ndarray:
        """The change in the values for a unit error in each amplitude, and in each phase."""
        fitted = self._signal[0]
        changes = np.eye(len(fitted))[:, :, None] * (self.model.weights * fitted)
        is_hidden = self.model.covariance.scales is None
        hidden = power(fitted).sum(axis=1, keepdims=True) * is_hidden
        return _values(np.concatenate([changes * (1 - hidden), 1j * changes]))

    @cached_property
    def _left_by_noise(self) -> np.ndarray:
        return self._left(_values(self.model.errors))

    def _left(self, changes: np.ndarray) -> np.ndarray:
        return changes - changes @ self._inverse.T @ self.jacobian

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.solve(self._normal(1e-12), self.jacobian)

    def _normal(self, damping: float) -> np.ndarray:
        normal = self.jacobian @ self.jacobian.T
        diagonal = normal.diagonal()
        return normal + np.diag(max(damping, 1e-12) * diagonal + 1e-18 * diagonal.max() + 1e-100)


def _values(matrices: np.ndarray) -> np.ndarray:
    """The last two axes as one of real numbers."""
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(float)
