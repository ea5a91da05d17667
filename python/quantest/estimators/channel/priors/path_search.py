"""A few paths, off the grid, in noisy measurements of a transmitter's coefficients.

The coefficients are ``sum_p g_p a(x_p) + e``: paths with Gaussian gains g at positions x in angle
and delay, and a diffuse part e of independent coefficients. Each round adds the path that best
matches the residual and moves all by Gauss-Newton steps, as in Newtonized orthogonal matching
pursuit (Mamandipoor, Ramasamy and Madhow, 2016). The powers of g and e are learnt meanwhile, as in
sparse Bayesian learning. The round with the highest evidence wins, and the first has no path.

Arrays are (transmitter, snapshot, sample). Snapshots share the positions but not the gains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays.geometry import Geometry
from .messages import adjoint, apply, diagonal_matrices, diagonals, normalized

MAX_PATHS = 24
_PATIENCE = 2  # rounds with no gain in evidence, after which the search ends
_STEPS = 2  # for each round
_LARGEST_STEP = 0.5  # in RMS radians across the samples
_DELAY_STEP = 0.25  # samples, in the scan
_LEVELS = np.linspace(0, 1, 24)  # of the diffuse power, on a logarithmic scale
# Over the noise in one beam, and over the measurements' power
_LEAST_DIFFUSE, _MOST_DIFFUSE = 0.15, 3.0
_RIVAL_ODDS = math.log(20)  # with few antennas, chance would otherwise decide


class Manifold:
    """The coefficients of a path at a position: its direction's cosines, then its delay."""

    def __init__(self, geometry: Geometry | None, taps: int) -> None:
        self._taps = np.arange(taps)
        self._delays = np.arange(0, taps - 1 + _DELAY_STEP / 2, _DELAY_STEP)
        self._pulses = np.sinc(self._taps[:, None] - self._delays)
        self._gains, self._phases = np.ones(1), np.zeros((1, 0))
        self._cosines, self._beams, spreads = np.zeros((1, 0)), np.ones((1, 1)), []
        if geometry is not None:
            gains = geometry.array.gains
            self._gains = gains / np.sqrt(np.mean(np.abs(gains) ** 2))
            self._phases, spreads = geometry.phases, list(geometry.spreads)
            self._cosines, self._beams = geometry._grid
        self._with_slopes = np.vstack([np.ones(len(self._gains)), 1j * self._phases.T])
        self._is_complex, self._has_delay = geometry is not None, taps > 1
        # The RMS change of the coefficients for a unit of each coordinate
        self.spreads = np.array(spreads + [math.pi / math.sqrt(3)] * self._has_delay)
        self.points = len(self._cosines) * len(self._delays)
        self.shape = len(self._gains), taps

    def responses(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., sample) for (..., coordinate), and the slopes (..., coordinate, sample)."""
        batch, axes = positions.shape[:-1], self._phases.shape[1]
        steering = np.ones((*batch, 1, 1))
        if self._is_complex:
            wave = self._gains * np.exp(1j * (positions[..., :axes] @ self._phases.T))
            steering = wave[..., None, :] * self._with_slopes
        if self._has_delay:
            lag = self._taps - positions[..., -1:]
            pulse = np.sinc(lag)
            slope = (pulse - np.cos(np.pi * lag)) * lag / (lag**2 + 1e-12)
            by_delay = steering[..., :1, :, None] * slope[..., None, None, :]
            steering = np.concatenate(
                [steering[..., None] * pulse[..., None, None, :], by_delay], -3
            )
        both = steering.reshape(*batch, 1 + len(self.spreads), math.prod(self.shape))
        return both[..., 0, :], both[..., 1:, :]

    def scan(self, residual: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The position on the grid that matches each transmitter best, and that path's power."""
        shape = (*residual.shape[:2], *self.shape)
        weighted = (weights * residual).reshape(shape) * self._gains.conj()[:, None]
        norms = (np.abs(self._gains) ** 2 @ weights.reshape(shape) @ self._pulses**2)[:, :, None]
        beams = self._beams @ weighted.astype(np.complex64) if self._is_complex else weighted
        match = (np.abs(beams @ self._pulses) ** 2 / norms).sum(1)
        beam, delay = np.unravel_index(match.reshape(len(match), -1).argmax(1), match.shape[1:])
        users = np.arange(len(match))
        power = match[users, beam, delay] / norms.sum(1)[users, 0, delay]
        positions = np.column_stack([self._cosines[beam], self._delays[delay]])
        return positions[:, : len(self.spreads)], power

    def visible(self, positions: np.ndarray) -> np.ndarray:
        if self._has_delay:
            positions[..., -1] = positions[..., -1].clip(-0.5, len(self._taps) - 0.5)
        return positions


class Paths(NamedTuple):
    """What was learnt of one transmitter or, with a leading axis, of each."""

    positions: np.ndarray  # (path, coordinate)
    powers: np.ndarray  # (path,)
    diffuse: np.ndarray  # (tap,)
    evidence: np.ndarray  # its logarithm


class PathSearch:
    def __init__(self, manifold: Manifold, values: np.ndarray, noise: np.ndarray) -> None:
        self._manifold, self._values, self._noise = manifold, values, noise
        self._taps = manifold.shape[1]
        self._half_rails = 1.0 if np.iscomplexobj(values) else 0.5  # scales each log likelihood
        weights = 1 / (noise + np.median(noise, axis=(1, 2), keepdims=True))
        least = _LEAST_DIFFUSE / (1 / noise).sum((1, 2))
        self._power = np.average(np.abs(values) ** 2, (1, 2), weights).clip(least)
        self._levels = least[:, None] * (_MOST_DIFFUSE * self._power / least)[:, None] ** _LEVELS
        by_tap = noise.reshape(len(noise), -1, self._taps)
        self._typical = 1 / (1 / by_tap).mean(1)
        totals = by_tap.swapaxes(1, 2)[:, :, None] + self._levels[:, None, :, None]
        self._inverses, self._log_totals = 1 / totals, np.log(totals).sum(-1)

    def run(self, independent: np.ndarray) -> list[Paths]:
        """`independent` is the power in each tap of a rival with no paths and nothing to learn."""
        users, _, samples = self._values.shape
        weights = self._weights(independent)
        rival = self._half_rails * (np.log(weights) - weights * np.abs(self._values) ** 2).sum(
            (1, 2)
        )
        none = np.zeros((users, 0, len(self._manifold.spreads))), np.zeros((users, 0))
        best = [Paths(*own) for own in zip(*none, independent, rival + _RIVAL_ODDS, strict=True)]
        residual, misfit = self._values, self._misfit(self._values)
        fit = Paths(*none, self._diffuse(misfit, 0), self._evidence(misfit))
        most = min(MAX_PATHS, samples // 2) if self._manifold.spreads.size else 0
        last_gain, highest = 0, fit.evidence
        for count in range(most + 1):
            if count:
                fit, residual = self._add_path(fit, residual)
            for user, own in enumerate(zip(*fit, strict=True)):
                if own[-1] > best[user].evidence:
                    best[user] = Paths(*own)
            if (fit.evidence > highest).any():
                last_gain, highest = count, np.maximum(highest, fit.evidence)
            if count >= last_gain + _PATIENCE:
                break
        return best

    def _weights(self, diffuse: np.ndarray) -> np.ndarray:
        by_tap = self._noise.reshape(len(diffuse), -1, self._taps) + diffuse[:, None]
        return 1 / by_tap.reshape(self._noise.shape)

    def _add_path(self, fit: Paths, residual: np.ndarray) -> tuple[Paths, np.ndarray]:
        position, power = self._manifold.scan(residual, self._weights(fit.diffuse))
        positions = np.concatenate([fit.positions, position[:, None]], axis=1)
        powers, diffuse = np.column_stack([fit.powers, power + self._levels[:, 0]]), fit.diffuse
        snapshots, (count, coordinates) = residual.shape[1], positions.shape[1:]
        unknowns = count * (1 + coordinates / (2 * self._half_rails * snapshots))
        for step in range(_STEPS + 1):
            weights = self._weights(diffuse)[:, :, None]
            atoms, slopes = (each[:, None] for each in self._manifold.responses(positions))
            matched = atoms.conj() * weights
            precision = matched @ atoms.swapaxes(-1, -2) + diagonal_matrices(1 / powers)[:, None]
            covariance = np.linalg.inv(precision)
            gains = apply(covariance, apply(matched, self._values))
            residual = self._values - (gains[:, :, None] @ atoms)[:, :, 0]
            misfit = self._misfit(residual)
            diffuse = self._diffuse(misfit, unknowns)
            if step == _STEPS:
                break
            moves = (gains[..., None, None] * slopes).reshape(*gains.shape[:2], -1, atoms.shape[-1])
            change = self._step(moves, matched, covariance, weights, residual)
            positions = self._manifold.visible(positions + change.reshape(positions.shape))
            powers = (np.abs(gains) ** 2 + diagonals(covariance)).mean(1)
            powers = np.minimum(powers, self._taps * self._power[:, None])
        occam = np.linalg.slogdet(precision)[1].sum(1) + snapshots * np.log(powers).sum(1)
        occam += (np.abs(gains) ** 2 / powers[:, None]).sum((1, 2))
        placing = count * math.log(self._manifold.points)  # each point of the grid is as likely
        evidence = self._evidence(misfit) - self._half_rails * occam - placing
        return Paths(positions, powers, diffuse, evidence), residual

    def _step(
        self,
        moves: np.ndarray,
        matched: np.ndarray,
        covariance: np.ndarray,
        weights: np.ndarray,
        residual: np.ndarray,
    ) -> np.ndarray:
        """Gauss-Newton's, with the gains projected out. `moves` are the slopes of the fit."""
        weighted, columns = moves.conj() * weights, moves.swapaxes(-1, -2)
        cross = matched @ columns
        curvature = (weighted @ columns - adjoint(cross) @ covariance @ cross).real.sum(1)
        spreads = np.resize(self._manifold.spreads, curvature.shape[-1])
        gradient = apply(weighted, residual).real.sum(1)
        step = np.linalg.solve(curvature + np.diag(spreads**2), gradient[..., None])[..., 0]
        return step / (np.abs(step * spreads).max(1, keepdims=True) / _LARGEST_STEP).clip(1)

    def _misfit(self, residual: np.ndarray) -> np.ndarray:
        """Its weighted squares, (transmitter, tap, level)."""
        squares = (np.abs(residual) ** 2).reshape(len(residual), -1, self._taps)
        return apply(self._inverses, squares.swapaxes(1, 2))

    def _evidence(self, misfit: np.ndarray) -> np.ndarray:
        """The residual's log likelihood, averaged over the levels of the diffuse part."""
        return _level_posterior(-self._half_rails * (misfit + self._log_totals))[1]

    def _diffuse(self, misfit: np.ndarray, unknowns: float) -> np.ndarray:
        """The power in each tap whose Wiener gain is the posterior mean of that gain."""
        samples = self._values.shape[-1]
        free = max(samples - unknowns, 1) / samples  # the rest of the noise went into the fit
        odds, _ = _level_posterior(-self._half_rails * (misfit + free * self._log_totals))
        shares = odds / (self._levels[:, None] + self._typical[..., None])
        return (shares * self._levels[:, None]).sum(-1) / shares.sum(-1)


def _level_posterior(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities (transmitter, tap, level), and the logarithm of the evidence.

    The taps have one level or each its own, at even odds.
    """
    shared, shared_evidence = normalized(log_likelihood.sum(1, keepdims=True))
    if log_likelihood.shape[1] == 1:
        return shared, shared_evidence[:, 0]
    own, own_evidence = normalized(log_likelihood)
    odds, evidence = normalized(np.column_stack([shared_evidence, own_evidence.sum(1)]))
    return odds[:, :1, None] * shared + odds[:, 1:, None] * own, evidence
