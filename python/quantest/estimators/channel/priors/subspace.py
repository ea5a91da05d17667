"""The posterior of a channel whose transmitters each lie near a subspace across the antennas.

Transmitter u has the coefficients ``mean + F_u z_u + e``, where z is white and e is independent
between antennas. With e absorbed into the ADC's message L, z has the precision J = I + F^H L F.
A small J is inverted. A large one is solved by conjugate gradients, with its blocks for each
transmitter as the preconditioner. Those blocks also give each transmitter's variance if the others
were known, and draws from the posterior add the rest (Sidén, Lindgren, Bolin and Villani, 2018).

All this is in real form, because a message need not be circular: signs show the phase of an
antenna's coefficients far better than their size.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....core.models.real_form import real_matrix
from .messages import Marginals, Message, adjoint, apply, diagonal_matrices, diagonals

_MOST_DIRECT = 600  # unknowns in a J that is inverted
_DRAWS = 24
_MOST_STEPS = 500
_INFORMATIVE = 1e-3
# Of the error's energy in each unknown, in posterior variances
_MEAN_TOLERANCE, _DRAW_TOLERANCE = 1e-6, 1e-3
# The kernel's mean is only so exact, and a message divided from a tighter cavity would show that.
_TIGHTEST_CAVITY = 1 / 30  # of the variance that the antenna's own samples leave


class Subspaces(NamedTuple):
    mean: np.ndarray  # (antenna, coefficient)
    factors: np.ndarray  # F, (transmitter, antenna, tap, rank)
    local: np.ndarray  # the covariance of e, (antenna or 1, coefficient, coefficient)


class SubspacePosterior:
    def __init__(self, prior: Subspaces, message: Message) -> None:
        """`message` is on the real coefficients."""
        self._dtype, self._rails = prior.mean.dtype, 1 + np.iscomplexobj(prior.mean)
        if self._rails == 2:
            mean = np.ascontiguousarray(prior.mean).view(float)
            prior = Subspaces(
                mean, real_matrix(prior.factors) / 2**0.5, real_matrix(prior.local) / 2
            )
        self._prior, self._message = prior, message
        users, antennas, taps, rank = prior.factors.shape
        self._identity = np.eye(users * taps)
        self._passed = np.linalg.inv(self._identity + message.precision @ prior.local)
        self._precision = self._passed @ message.precision
        shift = apply(self._passed, message.shift - apply(message.precision, prior.mean))

        self._flat = prior.factors.reshape(users, antennas * taps, rank)
        self._adjoint = adjoint(self._flat)
        by_user = self._precision.reshape(antennas, users, taps, users, taps)
        self._own_precision = np.einsum("auiuj->uaij", by_user)
        weighted = (self._own_precision @ prior.factors).reshape(self._flat.shape)
        self._blocks = np.linalg.inv(np.eye(rank) + self._adjoint @ weighted)
        self._inverse = self._invert(by_user) if users * rank <= _MOST_DIRECT else None
        self._z = self._solve(self._project(shift[..., None]), _MEAN_TOLERANCE)
        coupled = self._expand(self._z)[..., 0]
        self._score = shift - apply(self._precision, coupled)
        self.mean = (prior.mean + coupled + apply(prior.local, self._score)).view(self._dtype)
        self._conditional = prior.factors @ adjoint(
            (self._flat @ self._blocks).reshape(prior.factors.shape)
        )

    def cavity(self, widest: np.ndarray) -> Marginals:
        """A prior for each coefficient with which the ADC's message gives this posterior's mean."""
        kept = np.eye(self._conditional.shape[-1]) - self._conditional @ self._own_precision
        coupled = diagonals(np.linalg.solve(kept, self._conditional))
        variance = np.concatenate(coupled, axis=-1) + diagonals(self._prior.local)
        own = self._rails**2 / (
            self._paired(diagonals(self._message.precision)) + self._rails**2 / widest
        )
        variance = np.maximum(self._paired(variance), _TIGHTEST_CAVITY * own)
        return Marginals(
            self.mean - variance / self._rails * self._score.view(self._dtype), variance
        )

    def variance(self) -> np.ndarray:
        users, antennas, taps, rank = self._prior.factors.shape
        if self._inverse is not None:
            rows = self._flat @ self._inverse.reshape(users, rank, users * rank)
            rows = rows.reshape(users, antennas, taps, users, rank).transpose(3, 1, 0, 2, 4)
            coupled = rows.reshape(users, antennas, users * taps, rank) @ adjoint(
                self._prior.factors
            )
            coupled = np.concatenate(coupled, axis=-1)
        else:
            moves = self._expand(self._conditional_means())
            each = np.einsum("uaij,uv->auivj", self._conditional, np.eye(users))
            coupled = each.reshape(self._precision.shape) + moves @ adjoint(moves) / _DRAWS
        passed = adjoint(self._passed)
        return self._paired(diagonals(passed @ (self._prior.local + coupled @ self._passed)))

    def misfit(self, widest: np.ndarray) -> tuple[float, float]:
        """The chi-square of the message against the prior, and its degrees of freedom.

        Directions in which the message says much less than the `widest` prior do not count.
        """
        precision, floor = self._message.precision, _INFORMATIVE / widest.repeat(self._rails, -1)
        noise = np.linalg.inv(precision + diagonal_matrices(floor))
        chi_square = np.vdot(self._score, apply(noise + self._prior.local, self._score))
        return chi_square + np.vdot(self._z, self._z), np.einsum("aij,aji", noise, precision)

    def _paired(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1, self._rails).sum(-1)

    def _invert(self, by_user: np.ndarray) -> np.ndarray:
        users, antennas, taps, rank = self._prior.factors.shape
        columns = by_user.reshape(antennas, -1, users, taps).transpose(2, 0, 1, 3)
        weighted = np.concatenate(columns @ self._prior.factors, axis=-1)
        size = users * rank
        return np.linalg.inv(np.eye(size) + self._project(weighted).reshape(size, size))

    def _expand(self, z: np.ndarray) -> np.ndarray:
        """F z: from (transmitter, rank, n) to (antenna, coefficient, n)."""
        users, antennas, taps, _ = self._prior.factors.shape
        each = (self._flat @ z).reshape(users, antennas, taps, -1)
        return each.swapaxes(0, 1).reshape(antennas, users * taps, -1)

    def _project(self, values: np.ndarray) -> np.ndarray:
        """F^H values."""
        users, antennas, taps, _ = self._prior.factors.shape
        count = values.shape[-1]
        each = values.reshape(antennas, users, taps, count).swapaxes(0, 1)
        return self._adjoint @ each.reshape(users, antennas * taps, count)

    def _solve(self, right: np.ndarray, tolerance: float) -> np.ndarray:
        """J^-1 right, for each column."""
        users, rank, count = right.shape
        if self._inverse is not None:
            return (self._inverse @ right.reshape(users * rank, count)).reshape(right.shape)
        z, residual, direction, last = np.zeros_like(right), right, np.zeros_like(right), np.ones(1)
        for _ in range(_MOST_STEPS):
            step = self._blocks @ residual
            energy = _inner(residual, step)
            if energy.max() < tolerance * users * rank:
                break
            direction, last = step + energy / last * direction, energy
            image = direction + self._project(self._precision @ self._expand(direction))
            length = energy / _inner(direction, image)
            z, residual = z + length * direction, residual - length * image
        return z

    def _conditional_means(self) -> np.ndarray:
        """Of each transmitter's error in z, given draws of the others'."""
        rng = np.random.default_rng(0)  # so that a frame's estimate depends on the frame alone
        values, vectors = np.linalg.eigh(self._precision)
        root = vectors * np.sqrt(values.clip(0))[:, None]
        right = self._project(root @ rng.choice([-1.0, 1.0], (*values.shape, _DRAWS)))
        right += rng.choice([-1.0, 1.0], right.shape)
        return self._solve(right, _DRAW_TOLERANCE) - self._blocks @ right


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("urn,urn->n", first, second)
