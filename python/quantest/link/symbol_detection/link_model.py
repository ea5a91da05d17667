"""A flat MIMO link in front of an ADC, rail by rail."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.cells import ObservedCells
from ...core.likelihood import cell_moments


@dataclass(frozen=True)
class LinkModel:
    """What the rails of the ADCs see, for a batch of frames.

    Rail r of sample k is ``matrix[r] @ rails(x[k] * exp(1j * phase[k])) + offset[r] + noise``,
    where x[k] holds a symbol of each transmitter. An antenna has the rails I and Q, or I alone.

    Attributes:
        matrix: (frame, rail, 2 * tx).
        offset, noise_variance: (frame, rail).
        channel_variance: (frame, rail, tx). An error in the channel counts as further noise, of
            this variance for each unit of a transmitter's power.
        phase: (frame, n) in radians, or None for zeros.
    """

    matrix: np.ndarray
    offset: np.ndarray
    noise_variance: np.ndarray
    channel_variance: np.ndarray
    phase: np.ndarray | None

    @classmethod
    def from_channel(
        cls,
        channel: np.ndarray,
        channel_std: np.ndarray,
        noise_std: np.ndarray,
        phase: np.ndarray | None,
        dc_offset: np.ndarray,
        iq_image: np.ndarray,
        is_complex: bool,
    ) -> "LinkModel":
        """The channel and its deviation are (frame, rx, tx), and the radio's values (frame, rx)."""
        frames, num_rx, num_tx = channel.shape
        per_sample = 2 if is_complex else 1
        response = channel[..., None] * np.array([1, 1j])  # to the I and the Q of a symbol
        response = response + iq_image[..., None, None] * response.conj()

        def split(values: np.ndarray) -> np.ndarray:
            parts = np.stack([values.real, values.imag][:per_sample], axis=2)
            return parts.reshape(frames, num_rx * per_sample, *values.shape[2:])

        return cls(
            split(response.reshape(frames, num_rx, 2 * num_tx)),
            split(dc_offset),
            np.repeat(np.square(noise_std, dtype=float) / per_sample, per_sample, axis=1),
            np.repeat(np.square(channel_std, dtype=float) / per_sample, per_sample, axis=1),
            phase,
        )

    def at(self, times: slice) -> "LinkModel":
        return self if self.phase is None else replace(self, phase=self.phase[:, times])

    def response(self, symbols: np.ndarray) -> np.ndarray:
        """What symbols, (frame, tx, time), add to each rail."""
        if self.phase is not None:
            symbols = symbols * np.exp(1j * self.phase[:, None])
        frames, num_tx, length = symbols.shape
        parts = np.stack([symbols.real, symbols.imag], 2, dtype=float)
        return self.matrix @ parts.reshape(frames, 2 * num_tx, length)

    def predict(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each rail, (frame, rail, time), noise included.

        The symbols are independent and circular, with this mean and variance.
        """
        gain = (self.matrix[..., ::2] ** 2 + self.matrix[..., 1::2] ** 2) / 2
        powers = np.concatenate([variance, variance + np.abs(mean) ** 2], 1, dtype=float)
        spread = np.concatenate([gain, self.channel_variance], 2) @ powers
        return self.response(mean) + self.offset[..., None], spread + self.noise_variance[..., None]


def by_rail(observed: ObservedCells, values: np.ndarray) -> np.ndarray:
    """From the layout of the cells, (frame, rx, time and I or Q), to (frame, rail, time)."""
    frames, num_rx, length = observed.samples.shape
    parts = values.reshape(frames, num_rx, length, observed.rails).swapaxes(2, 3)
    return parts.reshape(frames, num_rx * observed.rails, length)


def residuals(
    observed: ObservedCells, signal: np.ndarray, std: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The E-step: the mean and variance of each rail's noise, in units of its `std`."""
    lower, upper = ((by_rail(observed, edge) - signal) / std for edge in observed.bounds())
    if observed.quantizer is None:
        return lower, np.zeros_like(lower)
    return cell_moments(lower, upper)[1:]
