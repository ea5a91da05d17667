"""A bank of Kalman filters that learns how a channel fades (multiple-model adaptive estimation).

Each filter follows every coefficient on its own, under one law of fading and one of the carrier's
phase. The laws of fading are Gauss-Markov processes of the first order, down to independent frames,
and damped oscillators, which resemble a Doppler spectrum. Each transmitter weights the filters by
how well they have predicted its coefficients (Magill, 1965).

Arrays are (phase law, fading law, antenna, transmitter, tap).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .messages import Marginals, normalized

_INNOVATIONS = np.r_[1, 0.5, 4.0 ** -np.arange(1, 9)]  # the share of the power that a frame renews
_DOPPLER_SPREADS = 2.0 ** -np.arange(2, 13)  # in cycles a frame
_DAMPING = 0.1
# The chances in a frame that the law changes, and that a transmitter or one coefficient jumps
_SWITCH, _JUMP, _LONE_JUMP = 1e-3, 1e-3, 1e-6
_ROTATION_MEMORY = 64  # frames
# From frame to frame the phase stands, turns steadily, or is new for all transmitters or for each.
STILL, STEADY, COMMON, FREE = range(4)
OWN = (-3, -1)  # the axes of a transmitter's coefficients


class Fading(NamedTuple):
    """How the channel has changed since the frame before."""

    transition: np.ndarray  # (2, 2, antenna, transmitter, tap), zero after a jump
    phase_law: np.ndarray  # (transmitter, 1)
    rotation: np.ndarray  # (transmitter, 1): the steady turn, in radians


def _transitions() -> np.ndarray:
    """(2, 2, law), for a coefficient and its rate of change, both scaled to the same power."""
    first = np.sqrt(1 - _INNOVATIONS)[:, None, None] * np.diag([1.0, 0])
    rates, vectors = np.linalg.eig(np.array([[0, 1], [-1, -2 * _DAMPING]]))
    rms_radians = math.sqrt(2) * math.pi * _DOPPLER_SPREADS  # of Jakes's spectrum
    second = (vectors * np.exp(rms_radians[:, None, None] * rates)) @ np.linalg.inv(vectors)
    return np.r_[first, second.real].transpose(1, 2, 0)


class FadingFilters:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        """`shape` is (antenna, transmitter, tap)."""
        self._is_complex, self._transitions = dtype.kind == "c", _transitions()
        laws = FREE + 1 if self._is_complex else 1, self._transitions.shape[2]
        self._state = np.zeros((2, *laws, *shape), dtype)
        # The covariance of each state is power * (I - known); these are the upper triangle.
        self._known = np.zeros((3, *laws, *shape))
        self._weights = np.full((*laws, 1, shape[1], 1), 1 / math.prod(laws))
        self._last, self._turn = np.zeros(shape, dtype), np.zeros((shape[1], 1), dtype)

    def step(self, measured: Marginals, power: np.ndarray) -> Fading:
        """Takes in the next frame. `measured` and `power` have the shape of the filters."""
        values, noise = measured
        rotation = np.angle(self._turn)
        self._advance(rotation)
        spread = power * (1 - self._known[0]) + noise
        occam = self._align(values / spread)
        half_rails = 1.0 if self._is_complex else 0.5
        old = -half_rails * (np.abs(values - self._state[0]) ** 2 / spread + np.log(spread))
        new = -half_rails * (np.abs(values) ** 2 / (power + noise) + np.log(power + noise))
        lone = new + math.log(_LONE_JUMP)
        carried = np.maximum(old, lone).sum(OWN, keepdims=True) - occam
        renewed = new.sum(OWN, keepdims=True) + math.log(_JUMP)
        is_kept = (old > lone) & (carried > renewed)
        self._state *= is_kept
        self._known *= is_kept
        self._update(measured, power)

        scores = np.log(self._weights) + np.logaddexp(carried, renewed)
        weights = normalized(scores.reshape(-1, len(rotation)).T)[0].T.reshape(scores.shape)
        self._weights = (1 - _SWITCH) * weights + _SWITCH / weights[..., 0, 0, 0].size
        phase_law = weights.sum(1).argmax(0)[0]
        weights = weights * (np.arange(len(weights))[:, None, None, None, None] == phase_law)
        weights /= weights.sum((0, 1))
        has_jumped = (weights * is_kept).sum((0, 1)) < 0.5
        transition = np.tensordot(self._transitions, weights.sum(0), 1) * ~has_jumped
        return Fading(transition, phase_law, rotation)

    def _advance(self, rotation: np.ndarray) -> None:
        (a, b), (c, d) = self._transitions[..., None, None, None]
        (value, rate), (vv, vr, rr) = self._state, self._known
        self._state = np.array([a * value + b * rate, c * value + d * rate])
        self._known = np.array(
            [
                a * a * vv + 2 * a * b * vr + b * b * rr,
                a * c * vv + (a * d + b * c) * vr + b * d * rr,
                c * c * vv + 2 * c * d * vr + d * d * rr,
            ]
        )
        if self._is_complex:
            self._state[:, STEADY:] *= np.exp(1j * rotation)

    def _align(self, weighted: np.ndarray) -> np.ndarray:
        """Turns the filters with a new phase to the frame, and returns what that costs.

        The phase's posterior is von Mises's, and the cost is -log(I0(k) exp(-k)), closely.
        """
        occam = np.zeros(self._weights.shape)
        if self._is_complex:
            match = (weighted[COMMON:] * self._state[0, COMMON:].conj()).sum(OWN, keepdims=True)
            match[0] = match[0].sum(-2, keepdims=True)
            self._state[:, COMMON:] *= np.exp(1j * np.angle(match))
            occam[COMMON:] = np.log1p(4 * math.pi * np.abs(match)) / 2
            occam[COMMON] /= len(self._turn)
        return occam

    def _update(self, measured: Marginals, power: np.ndarray) -> None:
        values, noise = measured
        value, cross = 1 - self._known[0], -self._known[1]
        gains = np.array([value, cross]) / (value + noise / power)
        self._state += gains * (values - self._state[0])
        self._known += np.array([gains[0] * value, gains[0] * cross, gains[1] * cross])
        weighted = values * np.sqrt(power) / (power + noise)
        turn = (weighted * self._last.conj()).sum(OWN)[:, None]
        self._turn, self._last = (1 - 1 / _ROTATION_MEMORY) * self._turn + turn, weighted
