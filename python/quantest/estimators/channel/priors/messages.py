"""The ADC's message on the channel, and the pass through the kernel that makes it.

Given a Gaussian prior on an antenna's coefficients, the kernel finds their posterior. Dividing the
prior out leaves a Gaussian likelihood, as in expectation propagation (Minka, 2001). It is most
accurate where that prior lies, so the best prior for it is the cavity: all that is known of the
antenna from elsewhere.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..model import ChannelModel, FramePrior, Outcome
from ..result import flags

_LEAST_INFORMATION = 1e-9  # in a message, over that of the prior which it is divided from
_RESCALINGS = 8
_UNRESOLVED = 1e-5  # a prior that the samples narrow by less is too small for them to judge
_RESCALING_ODDS = math.log(1e3)  # by which the samples must prefer another power to the assumed
_RESCALING_FACTOR = 2.0  # a smaller change is not worth another pass

Runs = Sequence[Sequence[np.ndarray]]


class Marginals(NamedTuple):
    """The mean and E|error|^2 of each coefficient, (..., antenna, coefficient)."""

    mean: np.ndarray
    variance: np.ndarray


class Message(NamedTuple):
    """For each antenna, the log likelihood ``2 Re(h^H shift) - h^H precision h``; half if real."""

    precision: np.ndarray  # (antenna, coefficient, coefficient)
    shift: np.ndarray  # (antenna, coefficient)

    def measurements(self, prior: Marginals) -> Marginals:
        """Each coefficient plus noise, where the antenna's other coefficients have this prior."""
        covariance = np.linalg.inv(self.precision + diagonal_matrices(1 / prior.variance))
        step = apply(covariance, self.shift - apply(self.precision, prior.mean))
        # This is 1 - posterior / prior variance, without the cancellation.
        gain = np.einsum("...ij,...ji->...i", covariance, self.precision).real
        gain = gain.clip(_LEAST_INFORMATION)
        return Marginals(prior.mean + step / gain, diagonals(covariance) / gain)


@dataclass(frozen=True)
class Frame:
    """One frame as the kernel takes it, with a leading axis of one."""

    model: ChannelModel
    pilot_power: float
    runs: list[list[np.ndarray]]
    noise_std: np.ndarray | None
    gains: np.ndarray | None

    def solve(self, prior: Marginals, covariance: np.ndarray | None = None) -> Pass:
        """With the whole `covariance` of the real coefficients, the pass gives no message."""
        mean, variance = real_form(prior)
        precision = (
            diagonal_matrices(1 / variance) if covariance is None else np.linalg.inv(covariance)
        )
        given = FramePrior(mean[None], precision[None])
        return Pass(self.model.estimate_runs(self.runs, self.noise_std, self.gains, given), prior)

    def hedged(self, variance: np.ndarray, alone: np.ndarray, found: Pass) -> np.ndarray:
        """Moves a variance back towards that of the frame `alone`, where noise is too weak.

        Once the error of the predicted signal exceeds the noise, coarse cells are hard limits. A
        Gaussian message then overstates them, and other frames only repeat them. The shape of
        this curve is fitted to simulations at 1 to 3 bits.
        """
        noise = found.outcome.estimate.noise_std if self.noise_std is None else self.noise_std[0]
        snr, length = self.pilot_power / noise**2, self.runs[0][0].shape[-1]
        precision = diagonals(np.linalg.inv(found.covariance))
        error = snr * precision.shape[1] / precision.mean(1)
        lost = 1 - (precision - 1 / found.prior.variance).mean(1) / (snr * length)  # to the ADC
        share = lost.clip(0, 1) * (error / (error + 1)) ** 2
        return variance + share[:, None] * (alone - variance).clip(0)

    def solve_and_rescale(self, prior: Marginals) -> Pass:
        """`solve` for a prior of zero mean, whose power gives way where the samples reject it."""
        found = self.solve(prior)
        for _ in range(_RESCALINGS):
            if not found.is_usable:
                break
            power = fitted_power(found.message.measurements(prior), prior.variance)
            if (found.posterior.variance > (1 - _UNRESOLVED) * prior.variance).all():
                power = prior.variance / _UNRESOLVED
            if np.abs(np.log(power / prior.variance)).max() < math.log(_RESCALING_FACTOR):
                break
            found = self.solve(prior := Marginals(prior.mean, power))
        return found


def split_frames(
    model: ChannelModel,
    pilot_power: float,
    runs: Runs,
    noise_std: np.ndarray | None,
    gains: np.ndarray | None,
) -> Iterator[Frame]:
    """The last three arguments are those of `ChannelModel.estimate_runs`."""
    frames = [[[row[None] for row in rows]] for run in runs for rows in zip(*run, strict=True)]
    noise = None if noise_std is None else np.broadcast_to(noise_std, (len(frames), len(runs[0])))
    for index, own in enumerate(frames):
        yield Frame(
            model,
            pilot_power,
            own,
            *(None if x is None else x[index, None] for x in (noise, gains)),
        )


def fitted_power(measured: Marginals, assumed: np.ndarray) -> np.ndarray:
    """The assumed power, scaled as a whole and then by column wherever the likelihood demands."""
    squares, noise = np.abs(measured.mean) ** 2, measured.variance
    half_rails = 1.0 if np.iscomplexobj(measured.mean) else 0.5
    for axis in (0, 1), 0:
        least = ((assumed / noise) ** 2).sum(axis) ** -0.5  # what the noise would hide
        scale = np.ones_like(least)
        for _ in range(4):  # Fisher scoring
            weights = assumed / (noise + scale * assumed) ** 2
            excess = (weights * (squares - noise)).sum(axis) / (weights * assumed).sum(axis)
            scale = np.maximum(excess, least)
        old, new = noise + assumed, noise + scale * assumed
        odds = half_rails * (squares / old - squares / new + np.log(old / new)).sum(axis)
        assumed = assumed * np.where(odds > _RESCALING_ODDS, scale, 1)
    return assumed


@dataclass(frozen=True)
class Pass:
    """What the kernel made of one frame and one prior."""

    outcome: Outcome
    prior: Marginals

    @property
    def posterior(self) -> Marginals:
        return Marginals(self.outcome.estimate.channel[0], diagonals(self.covariance))

    @property
    def causes(self) -> int:
        return int(self.outcome.estimate.causes[0])

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite([self.outcome.estimate.channel, self.outcome.estimate.std]).all())

    @cached_property
    def real_message(self) -> Message:
        """On the real coefficients, which for a complex channel are (Re, Im) in turn."""
        return self._divide(self.real_covariance, real_form(self.posterior), real_form(self.prior))

    @cached_property
    def message(self) -> Message:
        """With a complex posterior projected on the circular Gaussians."""
        return self._divide(self.covariance, self.posterior, self.prior)

    @property
    def widening(self) -> np.ndarray:
        """The factor by which the stated variances exceed those of the covariance."""
        return (self.outcome.estimate.std[0] ** 2 / self.posterior.variance).clip(1)

    def widened(self, variance: np.ndarray) -> np.ndarray:
        """That of an estimate which pools the antennas, widened likewise.

        Filtered noise averages over them. The errors that they share, from an interferer, the
        frequency offset and the noise level, do not.
        """
        inflation = self.outcome.inflation[0, :, None]
        return inflation * variance + (self.widening - inflation).clip(0) * self.posterior.variance

    @property
    def real_covariance(self) -> np.ndarray:
        assert self.outcome.covariance is not None
        return self.outcome.covariance[0]

    @cached_property
    def covariance(self) -> np.ndarray:
        real = self.real_covariance
        if not np.iscomplexobj(self.prior.mean):
            return real
        cross = real[:, 1::2, ::2] - real[:, ::2, 1::2]
        return real[:, ::2, ::2] + real[:, 1::2, 1::2] + 1j * cross

    def _divide(self, covariance: np.ndarray, posterior: Marginals, prior: Marginals) -> Message:
        kept = 1 - _LEAST_INFORMATION
        precision = np.linalg.inv(covariance) - diagonal_matrices(kept / prior.variance)
        shift = apply(precision, posterior.mean) + (posterior.mean - prior.mean) / prior.variance
        precision[self.outcome.stuck[0]] = shift[self.outcome.stuck[0]] = 0
        return Message(precision, shift)


def real_form(marginals: Marginals) -> Marginals:
    rails = 1 + np.iscomplexobj(marginals.mean)
    mean = np.ascontiguousarray(marginals.mean).view(float)
    return Marginals(mean, marginals.variance.repeat(rails, -1) / rails)


def revise(batch: Outcome, frame: int, last: Pass, found: Marginals, causes: int) -> None:
    """Replaces a frame of the batch by the last pass, with this channel and these causes."""
    for old, new in (batch, last.outcome), (batch.estimate, last.outcome.estimate):
        for field in fields(old):
            values = getattr(old, field.name)
            if isinstance(values, np.ndarray) and values.flags.writeable:  # else it is not fitted
                values[frame] = getattr(new, field.name)[0]
    batch.estimate.channel[frame], batch.estimate.std[frame] = found.mean, np.sqrt(found.variance)
    for name, value in flags(np.array(causes, np.uint32)).items():
        getattr(batch.estimate, name)[frame] = value


def normalized(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior of equally likely cases along the last axis, and their log evidence."""
    peak = log_likelihood.max(-1, keepdims=True)
    odds = np.exp(log_likelihood - peak)
    total = odds.sum(-1, keepdims=True)
    return odds / total, (peak + np.log(total / odds.shape[-1]))[..., 0]


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", matrices).real


def diagonal_matrices(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., None] * np.eye(vectors.shape[-1])
