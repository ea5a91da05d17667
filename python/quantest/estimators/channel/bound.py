"""The Cramer-Rao bounds of a channel estimate and of the radio's faults, at the estimate.

An antenna has the information J = sum_i w_i s_i s_i' / rail_noise^2, where s_i holds the slopes
of sample i in the parameters and w_i is the share that the ADC keeps. The frequency offset and the
noise level are common to the antennas, and enter through a Schur complement.
"""

from dataclasses import dataclass

import numpy as np

from ...core.information import rail_information, variances
from ...core.models.radio import Radio, phase_per_cycle
from ...core.quantizer import Quantizers, each_quantizer
from .result import Bounds, ChannelEstimate


@dataclass(frozen=True)
class BoundFinder:
    """Arrays broadcast to the batch: `pilots` (..., tx, n), and the rest (..., rx)."""

    pilots: np.ndarray
    quantizer: Quantizers
    radio: Radio
    noise_std: np.ndarray | None
    gains: np.ndarray | float = 1.0
    dither: np.ndarray | None = None  # (rx, n)

    def __call__(self, estimate: ChannelEstimate) -> Bounds:
        *batch, num_rx, num_tx = estimate.channel.shape
        pilots = np.broadcast_to(self.pilots, (*batch, *self.pilots.shape[-2:]))
        noise = np.expand_dims(estimate.noise_std, -1) if self.noise_std is None else self.noise_std
        noise, gains = (np.broadcast_to(x, (*batch, num_rx)) for x in (noise, self.gains))
        own, frequency = np.full((*batch, num_rx, num_tx + 2), np.nan), np.full(batch, np.nan)
        for at in np.ndindex(*batch):
            if np.isfinite(estimate.channel[at]).all():
                turn = np.asarray(estimate.frequency_offset)[at] * phase_per_cycle(pilots.shape[-1])
                turned = pilots[at] * np.exp(1j * turn)
                faults = np.c_[estimate.dc_offset[at], estimate.iq_image[at]]
                antennas = zip(estimate.channel[at], faults, noise[at], gains[at], strict=True)
                own[at], frequency[at] = self._frame_bounds(
                    [self._information(turned, k, *own) for k, own in enumerate(antennas)],
                    1 + np.iscomplexobj(estimate.channel),
                )
        return Bounds(own[..., :-2], frequency[()], own[..., -2], own[..., -1])

    def _information(
        self,
        pilots: np.ndarray,
        antenna: int,
        channel: np.ndarray,
        faults: np.ndarray,
        noise_std: float,
        gain: float,
    ) -> np.ndarray:
        """Over the rails of the channel, the DC offset and the image, then f and the noise."""
        rails, (offset, image) = 1 + np.iscomplexobj(channel), faults
        offset = offset + (0 if self.dither is None else self.dither[antenna])
        quantizer = each_quantizer(self.quantizer, antenna + 1)[antenna]
        units, signal = np.array([[1], [1j]])[:rails], channel @ pilots
        turning = 1j * phase_per_cycle(len(signal)) * signal

        def imbalanced(values: np.ndarray) -> np.ndarray:
            return values + image * values.conj()

        def as_rails(values: np.ndarray) -> np.ndarray:
            return values.view(float) if rails == 2 else values.real

        by_channel = imbalanced(pilots[:, None] * units).reshape(-1, len(signal))
        by_faults = units * np.ones(len(signal)), units * signal.conj(), imbalanced(turning)[None]
        slopes = as_rails(np.concatenate([by_channel, *by_faults]))
        rail_std = noise_std / np.sqrt(rails)
        kept = rail_information(
            quantizer, gain * as_rails(imbalanced(signal) + offset), gain * rail_std
        )
        mixed = slopes @ kept[:, 0, 1, None]
        matrix = np.block(
            [[(slopes * kept[:, 0, 0]) @ slopes.T, mixed], [mixed.T, kept[:, 1, 1].sum()]]
        )
        return matrix / rail_std**2

    def _frame_bounds(self, antennas: list[np.ndarray], rails: int) -> tuple[np.ndarray, float]:
        size, radio = len(antennas[0]) - 2, self.radio
        fitted = [True] * (size // rails - 2) + [radio.dc_offset, radio.iq_imbalance]
        own = np.flatnonzero(np.repeat(fitted, rails))
        shared = size + np.flatnonzero([radio.max_frequency_offset, self.noise_std is None])
        information = np.array(antennas)
        blocks, border = information[:, own][..., own], information[:, own][..., shared]
        bounds, frequency = np.zeros((len(antennas), size)), 0.0
        bounds[:, own] = variances(blocks)
        if shared.size:
            follow = np.linalg.pinv(blocks, hermitian=True) @ border
            rest = (information[:, shared][..., shared] - border.swapaxes(1, 2) @ follow).sum(0)
            shared_bounds = variances(rest)
            if np.isfinite(shared_bounds).all():
                bounds[:, own] += (follow @ np.linalg.inv(rest) * follow).sum(-1)
            else:
                bounds[:, own] = np.inf
            frequency = shared_bounds[0] if radio.max_frequency_offset else 0.0
        return bounds.reshape(len(antennas), -1, rails).sum(-1), frequency
