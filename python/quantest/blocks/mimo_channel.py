"""The MIMO Channel block."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.antenna_array import Array
from ..core import checks
from ..core.models.pilots import MAX_COEFFICIENTS
from ..simulation.fading import Scattering, check_doppler_spread
from ..simulation.mimo import MimoChannel
from .runtime.base import MAX_PORTS, sample_type, setter
from .runtime.streams import StreamBlock
from .runtime.tags import Tag


class mimo_channel(StreamBlock):
    """Simulates a MIMO link with fading, multipath, noise and a radio's faults. It has an input for
    each transmitter and an output for each receiver.
    """

    def __init__(
        self,
        num_tx: int = 1,
        num_rx: int = 1,
        noise_std: float = 0.0,
        channel: ArrayLike | None = None,
        taps: int = 1,
        block_length: int = 1024,
        seed: int = 0,
        dtype: DTypeLike = np.complex64,
        *,
        frequency_offset: ArrayLike = 0.0,
        dc_offset: ArrayLike = 0.0,
        iq_image: ArrayLike = 0.0,
        delays: ArrayLike = 0,
        paths: int = 0,
        array: Array | None = None,
        angle_spread_deg: float = 0.0,
        doppler_spread: float | None = None,
    ) -> None:
        """One more output, which is optional, gives each block's true channel as the block begins.

        It has the layout of the Channel Estimator's output, and the phase of the block's middle.

        Args:
            noise_std: The RMS of the white Gaussian noise on each receiver.
            channel: A fixed matrix, (rx, tx * taps), or None to draw coefficients of unit mean
                power for each block.
            taps: The length of each impulse response.
            block_length: The samples for which a channel holds.
            frequency_offset: In cycles a sample: one value, or one for each transmitter.
            dc_offset, iq_image: One value, or one for each receiver. In place of the signal x, it
                gets ``x + iq_image * conj(x) + dc_offset``, and then the noise.
            delays: The whole samples by which each transmitter is late, ahead of its taps.
            paths: How many each transmitter has, with Gaussian gains and any delays within the
                taps. Zero gives independent coefficients.
            array: The receiver's. Paths come from the horizon, within 60 degrees of north. With
                None, each antenna draws its own gains.
            angle_spread_deg: Widens each path to a cluster of this RMS.
            doppler_spread: The largest Doppler shift, in cycles a block. The paths then stay, and
                their gains fade. None makes the blocks independent.
        """
        num_tx = checks.integer("num_tx", num_tx, 1, MAX_PORTS)
        num_rx = checks.integer("num_rx", num_rx, 1, MAX_PORTS)
        taps = checks.integer("taps", taps, 1, MAX_COEFFICIENTS // num_tx)
        block_length = checks.integer("block_length", block_length, 1, 2**53)
        item = sample_type(dtype)
        truth = (item, (num_rx * num_tx * taps,))
        super().__init__([item] * num_tx, [item] * num_rx + [truth], required_outputs=num_rx)
        scattering = Scattering(paths, array, angle_spread_deg)
        self._channel = MimoChannel(
            num_tx, num_rx, taps, block_length, checks.seed(seed), item, delays, scattering
        )
        self.set_noise_std(noise_std)
        self.set_channel(channel)
        self.set_doppler_spread(doppler_spread)
        self.set_frequency_offset(frequency_offset)
        self.set_dc_offset(dc_offset)
        self.set_iq_image(iq_image)

    @setter
    def set_noise_std(self, noise_std: float) -> None:
        self._channel.noise_std = checks.non_negative("noise_std", noise_std)

    @setter
    def set_channel(self, channel: ArrayLike | None) -> None:
        """Takes effect when the next block begins."""
        self._channel.fix(channel)

    @setter
    def set_doppler_spread(self, doppler_spread: float | None) -> None:
        self._channel.fading.doppler_spread = check_doppler_spread(doppler_spread)

    @setter
    def set_frequency_offset(self, frequency_offset: ArrayLike) -> None:
        self._channel.set_frequency_offset(frequency_offset)

    @setter
    def set_dc_offset(self, dc_offset: ArrayLike) -> None:
        self._channel.set_dc_offset(dc_offset)

    @setter
    def set_iq_image(self, iq_image: ArrayLike) -> None:
        self._channel.set_iq_image(iq_image)

    def _restart(self, offset: int) -> None:
        self._channel.restart()

    def _gap(self, offset: int, lost: int | None) -> None:
        """The tags pass on, and it is for the estimator to mind them."""

    def _consume(self, offset: int, samples: np.ndarray, tags: list[Tag]) -> None:
        received, matrices = self._channel(samples)
        self._emit(list(received), offset + 1 + np.arange(samples.shape[1]))
        self._put(len(received), matrices)
