"""A flat MIMO link in front of an ADC, rail by rail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels
from ...core.cells import ObservedCells
from ...core.quantizer import each_quantizer
from ...core.rails import rails

_NEWTON_STEPS = 3  # to the interferers' likeliest symbols, from zero


@dataclass(frozen=True)
class LinkModel:
    """What the rails of the ADCs see, for a batch of frames.

    Sample k is ``matrix @ rails(x[k] * exp(1j * phase[k])) + interference @ rails(u[k]) + offset
    + noise``. x[k] holds a symbol of each stream, and u[k] is CN(0, I). A stream is a transmitter,
    or one tap of it. An antenna has the rails I and Q, or I alone.

    Attributes:
        matrix: (frame, rail, 2 * stream).
        offset, noise_variance: (frame, rail).
        channel_variance: (frame, rail, stream). An error in the channel counts as further noise,
            of this variance for each unit of a stream's power.
        phase: (frame, carrier, n) in radians, or None for zeros. There is one carrier for all
            transmitters, or one for each.
        interference: (frame, rail, 2 * interferer), with zeros after a frame's last interferer.
    """

    matrix: np.ndarray
    offset: np.ndarray
    noise_variance: np.ndarray
    channel_variance: np.ndarray
    phase: np.ndarray | None
    interference: np.ndarray

    @classmethod
    def from_channel(
        cls,
        channel: np.ndarray,
        channel_std: np.ndarray,
        noise_std: np.ndarray,
        dc_offset: np.ndarray,
        iq_image: np.ndarray,
        is_complex: bool,
        interference: np.ndarray | None = None,
    ) -> LinkModel:
        """The matrices are (frame, rx, column), and the rest (frame, rx)."""
        frames, num_rx, _ = channel.shape
        per_sample = 2 if is_complex else 1

        def split(values: np.ndarray) -> np.ndarray:
            parts = np.stack([values.real, values.imag][:per_sample], axis=2)
            return parts.reshape(frames, num_rx * per_sample, *values.shape[2:])

        def real_form(matrix: np.ndarray) -> np.ndarray:
            response = matrix[..., None] * np.array([1, 1j])  # to the I and the Q of a symbol
            response = response + iq_image[..., None, None] * response.conj()
            return split(response.reshape(frames, num_rx, 2 * matrix.shape[-1]))

        return cls(
            real_form(channel),
            split(dc_offset),
            np.repeat(np.square(noise_std, dtype=float) / per_sample, per_sample, axis=1),
            np.repeat(np.square(channel_std, dtype=float) / per_sample, per_sample, axis=1),
            None,
            real_form(channel[..., :0] if interference is None else interference),
        )

    def __getitem__(self, frames: np.ndarray) -> LinkModel:
        return replace(self, **{k: v[frames] for k, v in vars(self).items() if v is not None})

    def at(self, times: slice) -> LinkModel:
        return self if self.phase is None else replace(self, phase=self.phase[..., times])

    @property
    def ranks(self) -> np.ndarray:
        """The number of interferers in each frame."""
        is_used = self.interference.any(1)
        return (is_used * (np.arange(is_used.shape[1]) // 2 + 1)).max(1, initial=0)

    @property
    def gains(self) -> np.ndarray:
        """The variance that a stream of unit power gives each rail, (frame, rail, stream)."""
        return (self.matrix[..., ::2] ** 2 + self.matrix[..., 1::2] ** 2) / 2

    @property
    def interference_variance(self) -> np.ndarray:
        return (self.interference**2).sum(-1) / 2

    def turn(self, symbols: np.ndarray) -> np.ndarray:
        """Symbols, (frame, stream, time), each rotated by its carrier."""
        if self.phase is None:
            return symbols
        frames, carriers, length = self.phase.shape
        by_carrier = symbols.reshape(frames, carriers, symbols.shape[1] // carriers, length)
        return (by_carrier * phasors(self.phase)[:, :, None]).reshape(symbols.shape)

    def response(self, turned: np.ndarray) -> np.ndarray:
        """What rotated symbols, (frame, stream, time), add to each rail."""
        frames, streams, length = turned.shape
        parts = np.stack([turned.real, turned.imag], 2, dtype=float)
        return self.matrix @ parts.reshape(frames, 2 * streams, length)

    def predict(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each rail, (frame, rail, time), with noise but no interference.

        The rotated symbols are independent and circular, with this mean and variance.
        """
        powers = np.concatenate([variance, variance + np.abs(mean) ** 2], 1, dtype=float)
        spread = np.concatenate([self.gains, self.channel_variance], 2) @ powers
        return self.response(mean) + self.offset[..., None], spread + self.noise_variance[..., None]


class Residual(NamedTuple):
    """The E-step: what the symbols leave unexplained on each rail, (frame, rail, time)."""

    shift: np.ndarray  # the mean of the noise, in units of `std`
    information: np.ndarray  # one less its variance, in the same units
    std: np.ndarray

    @classmethod
    def of(
        cls, observed: ObservedCells, link: LinkModel, turned: np.ndarray, variance: np.ndarray
    ) -> Residual:
        """`turned` is the mean of the rotated symbols. Interferers take their likeliest symbols."""
        signal, spread = link.predict(turned, variance)
        std = np.sqrt(spread)
        residual = cls(*_kernels.rail_residuals(kernel_cells(observed), signal, std), std)
        ranks = link.ranks
        for frame in np.flatnonzero(ranks):
            factor = link.interference[frame, :, : 2 * ranks[frame]]
            products = (factor[:, :, None] * factor[:, None]).reshape(len(factor), -1)
            shift, information, _ = (values[frame] for values in residual)
            cells = kernel_cells(observed[np.array([frame])])
            symbols = np.zeros((observed.length, factor.shape[1]))
            for _ in range(_NEWTON_STEPS):  # each rail of u has the prior precision 2
                score = (shift / std[frame]).T @ factor - 2 * symbols
                curvature = ((information / spread[frame]).T @ products).reshape(*score.shape, -1)
                curvature += 2 * np.eye(factor.shape[1])
                symbols += np.linalg.solve(curvature, score[..., None])[..., 0]
                moved = signal[frame] + factor @ symbols.T
                shift[:], information[:] = _kernels.rail_residuals(cells, moved, std[frame])
        return residual


def phasors(phase: np.ndarray) -> np.ndarray:
    """``exp(1j * phase)`` in single precision, whose sine NumPy vectorizes."""
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real, values.imag = np.cos(angle), np.sin(angle)
    return values


def by_rail(observed: ObservedCells, values: np.ndarray) -> np.ndarray:
    """From the layout of the cells, (frame, rx, time and I or Q), to (frame, rail, time)."""
    frames, num_rx, length = observed.samples.shape
    parts = values.reshape(frames, num_rx, length, observed.rails).swapaxes(2, 3)
    return parts.reshape(frames, num_rx * observed.rails, length)


def kernel_cells(observed: ObservedCells) -> Any:
    """Each antenna's ADC, the levels as (frame, rx, time, I or Q), the gains and the dither."""
    levels = rails(observed.samples).reshape(*observed.samples.shape, observed.rails)
    each = each_quantizer(observed.quantizer, levels.shape[1])
    dither = observed.dither
    if dither is not None:
        dither = rails(np.ascontiguousarray(dither, complex if observed.rails == 2 else float))
    return [None if own is None else own._kernel for own in each], levels, observed.gains, dither
