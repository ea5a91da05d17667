"""The channel estimator's part in the receiver: the first fit, and those on the payload."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...core.cells import ObservedCells
from ...core.models.radio import Radio
from ...core.quantizer import Quantizers, keeps_only_signs
from ...estimators.channel.model import ChannelModel
from ...estimators.channel.priors.model import CoupledModel, Prior, channel_model
from ...estimators.channel.priors.tracking import Tracker
from ...estimators.channel.reasons import Cause
from ...estimators.channel.result import max_interferers
from .link_model import LinkModel

_LEAST_ACROSS = 0.1  # of a coefficient's variance


@dataclass
class LinkFit:
    """What is known of the link, with a leading axis of frames."""

    channel: np.ndarray
    std: np.ndarray
    noise_std: np.ndarray  # (frame, rx)
    dc_offset: np.ndarray
    iq_image: np.ndarray
    interference: np.ndarray  # (frame, rx, interferer), with zeros after the last interferer
    energy: np.ndarray  # (frame, stream): of the symbols that were fitted
    frequency: np.ndarray  # the shared offset, in cycles a sample
    frequency_std: np.ndarray
    causes: np.ndarray

    @classmethod
    def join(cls, parts: list[LinkFit]) -> LinkFit:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __getitem__(self, frames: np.ndarray) -> LinkFit:
        return LinkFit(*(values[frames] for values in vars(self).values()))

    def __setitem__(self, frame: int, other: LinkFit) -> None:
        for name, values in vars(other).items():
            getattr(self, name)[frame] = values[0]

    @property
    def is_undetected(self) -> np.ndarray:
        return self.causes & int(Cause.UNDETECTED) != 0

    def prune(self, is_absent: np.ndarray) -> None:
        """Takes out the coefficients that are only noise. `is_absent` is (frame, tx).

        Draws from an absent transmitter's channel would only make it grow. Of several taps, most
        are often empty, so each shrinks by its power over the antennas (James and Stein, 1961).
        """
        taps = self.channel.shape[-1] // is_absent.shape[1]
        self.channel *= ~is_absent.repeat(taps, 1)[:, None]
        if taps > 1:
            error = (self.std**2).mean(1, keepdims=True) * (self.std.shape[1] - 1)
            power = (np.abs(self.channel) ** 2).sum(1, keepdims=True)
            share = 1 - error / np.maximum(power, error + np.finfo(float).tiny)
            self.channel *= share
            self.std *= np.sqrt(np.maximum(share, 1 / self.std.shape[1]))

    def link(self, phase: np.ndarray | None) -> LinkModel:
        """The part of the channel's error that lies along the interferers is nulled with them."""
        factor = self.interference[..., self.interference.any((0, 1))]
        radio = self.dc_offset, self.iq_image
        std = self.std
        if factor.size:
            along = (np.abs(factor) ** 2).sum(-1, keepdims=True) / self.energy[:, None]
            std = np.sqrt(np.maximum(std**2 - along, _LEAST_ACROSS * std**2))
        link = LinkModel.from_channel(self.channel, std, self.noise_std, *radio, True, factor)
        return replace(link, phase=phase)


class LinkFitter:
    """`options` are the prior and the method of `estimate_channel`."""

    def __init__(
        self,
        pilots: np.ndarray,
        quantizer: Quantizers,
        noise_std: ArrayLike | None,
        num_rx: int,
        radio: Radio,
        options: tuple[Prior, str],
        dither: np.ndarray | None,
        tracker: Tracker | None = None,
        tolerance: float | None = None,
    ) -> None:
        model = partial(channel_model, pilots, quantizer, *options, num_rx, True, tracker=tracker)
        self._searching = model(radio=radio, dither=dither, tolerance=tolerance)
        self._pilots = pilots
        steady = partial(model, radio=replace(radio, max_frequency_offset=0.0))
        self._steady = {seeks: steady(fits_interferers=seeks) for seeks in (False, True)}
        # Signs show the channel only in units of the noise, and that is all that the bits need.
        self.signs_only = keeps_only_signs(quantizer) and (dither is None or not dither.any())
        noise_std = 1.0 if noise_std is None and self.signs_only else noise_std
        self._noise_std = self._searching.check_noise(noise_std, (num_rx,))

    def fit_pilots(self, observed: ObservedCells) -> LinkFit:
        """With one frequency offset for all transmitters."""
        return self._estimate(self._searching, observed, self._pilots)

    def fit_sent(
        self, observed: ObservedCells, sent: np.ndarray, fits_interferers: bool = True
    ) -> LinkFit:
        """One frame, whose symbols, (stream, time), have been rotated by their carriers."""
        model = self._steady[fits_interferers]
        model.set_pilots(sent, None if observed.dither is None else observed.dither[0])
        return self._estimate(model, observed, sent)

    def _estimate(
        self, model: ChannelModel | CoupledModel, observed: ObservedCells, sent: np.ndarray
    ) -> LinkFit:
        outcome = model.estimate(observed.samples, self._noise_std, observed.gains)
        estimate = outcome.estimate
        noise = estimate.noise_std[:, None] if self._noise_std is None else self._noise_std
        frames, num_rx, _ = estimate.channel.shape
        interference = np.zeros((frames, num_rx, max_interferers(num_rx)), complex)
        interference[..., : outcome.interference.shape[-1]] = outcome.interference
        parts = (
            estimate.channel,
            estimate.std,
            np.broadcast_to(noise, (frames, num_rx)),
            estimate.dc_offset,
            estimate.iq_image,
            interference,
            np.tile((np.abs(sent) ** 2).sum(1).clip(1e-300), (frames, 1)),
            estimate.frequency_offset,
            estimate.frequency_offset_std,
            estimate.causes,
        )
        return LinkFit(*map(np.array, parts))
