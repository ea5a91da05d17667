"""The Channel Estimator block."""

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core import checks
from ..core.models.pilots import delay_pilots
from ..core.quantizer import Quantizer
from ..estimators.channel.estimator import ChannelModel
from ..estimators.channel.result import ChannelEstimate
from .runtime.base import CHUNK_ITEMS, MAX_PORTS, sample_type, setter
from .runtime.frames import FrameBlock

_THREADS = min(os.cpu_count() or 1, 4)  # they start only when frames queue up


class channel_estimator(FrameBlock):
    """Run `estimate_channel` on each frame, with an input for each receive antenna.

    Output 0 is the channel, rx * tx * taps coefficients row by row, and output 1 their standard
    deviations. The port ``estimates`` gives both as a PDU, with flags. All three are optional.

    Args:
        pilots: (tx, n), with which each frame begins.
        frame_length: The pilots and whatever follows them; None for the pilots alone.
        start_tag: The key of the tags at which frames start; None for frames back to back.
        taps: The length of each impulse response.
        skip: Leave out this many samples at the start of the pilots. Multipath assumes silence
            before them, so use ``taps - 1`` where there is none.
        start_offset: The samples from a start tag to the first pilot; it may be negative.
        sample_rate: For times and overflows, on a stream with ``rx_time`` but no ``rx_rate``.

    `quantizer`, `noise_std`, `prior` and `method` are as for `estimate_channel`.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        quantizer: Quantizer,
        noise_std: ArrayLike | None,
        num_rx: int = 1,
        frame_length: int | None = None,
        start_tag: str | None = None,
        dtype: DTypeLike = np.complex64,
        *,
        prior: ArrayLike | None = 1.0,
        method: str = "mmse",
        taps: int = 1,
        skip: int = 0,
        start_offset: int = 0,
        sample_rate: float | None = None,
    ) -> None:
        item, delayed = sample_type(dtype), delay_pilots(pilots, taps)
        coefficients, length = delayed.shape
        self._num_rx = checks.integer("num_rx", num_rx, 1, MAX_PORTS)
        self._skip = checks.integer("skip", skip, 0, length - 1)
        self._make_model = partial(
            ChannelModel,
            delayed[:, self._skip :],
            num_rx=self._num_rx,
            is_complex=item.kind == "c",
            threads=_THREADS,
        )
        super().__init__(
            item,
            item,
            (self._num_rx, coefficients),
            delayed,
            length,
            frame_length,
            start_tag,
            start_offset=start_offset,
            taps=int(taps),
            sample_rate=sample_rate,
        )
        self._settings: dict[str, Any] = {}
        self._configure(quantizer=quantizer, prior=prior, method=method, noise_std=noise_std)

    @setter
    def set_quantizer(self, quantizer: Quantizer) -> None:
        self._configure(quantizer=quantizer)

    @setter
    def set_noise_std(self, noise_std: ArrayLike | None) -> None:
        self._configure(noise_std=noise_std)

    @setter
    def set_prior(self, prior: ArrayLike | None) -> None:
        self._configure(prior=prior)

    @setter
    def set_method(self, method: str) -> None:
        self._configure(method=method)

    def _configure(self, **changes: Any) -> None:
        """Check everything before changing anything."""
        settings = self._settings | changes
        model = self._make_model(settings["quantizer"], settings["prior"], settings["method"])
        self._noise_std = model.check_noise(settings["noise_std"], (self._num_rx,))
        self._model, self._settings = model, settings
        self._most_at_once = self._lengths[0] if settings["method"] == "em" else CHUNK_ITEMS

    def _estimate(
        self, samples: np.ndarray, starts: np.ndarray
    ) -> tuple[ChannelEstimate, np.ndarray]:
        samples = samples[..., self._skip :]
        gains = self._gains.over(starts + self._skip, samples.shape[-1])
        if gains is not None:
            unknown = np.isnan(gains)
            samples, gains = (
                np.where(unknown, np.float32("nan"), samples),
                np.where(unknown, 1, gains),
            )
        outcome = self._model.estimate(samples, self._noise_std, gains)
        outcome.estimate.channel[outcome.stuck] = outcome.estimate.std[outcome.stuck] = np.nan
        return outcome.estimate, outcome.foreign
