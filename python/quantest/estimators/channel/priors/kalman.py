"""The Kalman filter that carries each antenna's posterior from frame to frame.

It keeps the whole covariance of the real coefficients and their rates of change. Coarse ADCs need
that: signs show the direction of an antenna's coefficients far better than their size.
"""

from __future__ import annotations

import numpy as np

from .fading import COMMON, FREE, OWN, STILL, Fading
from .messages import Marginals, apply


class KalmanFilter:
    """The state is scaled to unit variance, at which every law of fading keeps it."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        """`shape` is (antenna, transmitter, tap)."""
        self._shape, self._dtype, self._rails = shape, dtype, 1 + (dtype.kind == "c")
        self._size = size = self._rails * shape[1] * shape[2]
        self._state = np.zeros((shape[0], 2 * size))
        self._known = np.zeros((shape[0], 2 * size, 2 * size))  # the identity less the covariance
        self._scale = np.ones(size)

    def predict(self, fading: Fading, measured: Marginals, power: np.ndarray) -> np.ndarray:
        """Moves on by a frame. Returns the variance of each transmitter's phase, if that is new."""
        antennas = len(self._state)
        scale = np.sqrt(power[0].ravel() / self._rails).repeat(self._rails)
        self._state *= np.tile(self._scale / scale, 2)
        self._scale = scale
        transition = fading.transition.reshape(2, 2, antennas, -1).repeat(self._rails, -1)
        self._transform(np.einsum("ijad,de->aidje", transition, np.eye(self._size)))
        if self._rails == 1:
            return np.zeros(fading.rotation.shape)

        mean, covariance = self.prior()
        variance = np.einsum("aii->ai", covariance).reshape(*self._shape, 2).sum(-1)
        turn = np.where(fading.phase_law == STILL, 0, fading.rotation)
        predicted = mean.view(complex).reshape(self._shape) * np.exp(1j * turn)
        match = (measured.mean * predicted.conj() / (variance + measured.variance)).sum(OWN)[
            :, None
        ]
        is_new = fading.phase_law >= COMMON
        match = np.where(fading.phase_law == FREE, match, match[is_new].sum())
        turn = np.tile((turn + is_new * np.angle(match)).repeat(self._shape[2]), 2)
        if turn.any():
            pairs = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
            self._transform(np.einsum("ijc,cd->cidj", pairs, np.eye(len(turn))))
        return is_new / (2 * np.abs(match) + 0.5)

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of each antenna's real coefficients."""
        own = slice(self._size)
        covariance = np.eye(self._size) - self._known[:, own, own]
        return self._scale * self._state[:, own], np.outer(self._scale, self._scale) * covariance

    def update(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        """Takes their posterior, which the rates of change then follow."""
        before, spread = self.prior()
        cross = self._scale[:, None] * (
            np.eye(self._size, 2 * self._size) - self._known[:, : self._size]
        )
        gain = np.linalg.solve(spread, cross).swapaxes(1, 2)
        self._state += apply(gain, mean - before)
        self._known += gain @ (spread - covariance) @ gain.swapaxes(1, 2)
        self._known = (self._known + self._known.swapaxes(1, 2)) / 2

    def _transform(self, matrix: np.ndarray) -> None:
        matrix = matrix.reshape(-1, *self._known.shape[1:])
        self._state = apply(matrix, self._state)
        self._known = matrix @ self._known @ matrix.swapaxes(1, 2)
