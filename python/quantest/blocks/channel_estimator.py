"""The Channel Estimator block."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core.cells import check_dither
from ..core.models.pulse_shape import PulseShape
from ..core.models.radio import Radio
from ..core.quantizer import Quantizers
from ..estimators.channel.model import Outcome
from ..estimators.channel.priors.model import CoupledModel, Prior, channel_model
from ..estimators.channel.priors.tracking import make_tracker
from ..link.alignment import PilotMatcher
from ..link.bursts.channel_model import ShapedChannelModel
from ..link.bursts.frames import shaped_framing
from ..link.framing import Cut, Framing
from ..link.pilot_cycle import PilotCycle, delayed_sets, skipped_samples
from .runtime.base import CHUNK_ITEMS, sample_type, setter
from .runtime.frames import FrameBlock
from .runtime.settings import ModelSettings

_THREADS = min(os.cpu_count() or 1, 4)  # they start only when frames queue up


class channel_estimator(FrameBlock, ModelSettings):
    """Runs `estimate_channel` on the pilots at the start of each frame."""

    def __init__(
        self,
        pilots: ArrayLike,
        quantizer: Quantizers,
        noise_std: ArrayLike | None,
        num_rx: int = 1,
        frame_length: int | None = None,
        start_tag: str | None = None,
        dtype: DTypeLike = np.complex64,
        *,
        prior: Prior = 1.0,
        method: str = "mmse",
        taps: int = 1,
        skip: int = 0,
        start_offset: int = 0,
        sample_rate: float | None = None,
        max_frequency_offset: float = 0.0,
        dc_offset: bool = False,
        iq_imbalance: bool = False,
        dither: ArrayLike | None = None,
        samples_per_symbol: int = 1,
        excess_bw: float = 0.35,
        tracking: bool = False,
    ) -> None:
        """There is an input for each receive antenna.

        Output 0 is the channel, rx * tx * taps coefficients row by row, and output 1 their
        standard deviations. The port ``estimates`` gives both as a PDU, with flags. All three are
        optional. The arguments that are not listed are as for `estimate_channel`.

        Args:
            pilots: (tx, n), with which each frame begins; or (sets, tx, n), used in turn.
            frame_length: The pilots and whatever follows them; None for the pilots alone.
            start_tag: The key of the tags at which frames start; None for frames back to back.
            taps: The length of each impulse response.
            skip: Leave out this many samples at the start of the pilots. Multipath assumes
                silence before them, so use ``taps - 1`` where there is none.
            start_offset: The samples from a start tag to the first pilot; it may be negative.
            sample_rate: For times, overflows and hertz. It outranks an ``rx_rate`` tag.
            dither: What was added to the pilots of every frame, (n,) or (rx, n).
            samples_per_symbol, excess_bw: Those of the stock Constellation Modulator. `taps`,
                `skip` and `frame_length` count symbols. The channel is then what one symbol adds
                to each sample within the taps, and frames without a `start_tag` are searched for.
            tracking: The earlier frames are the prior. It starts afresh after a gap or a retune.
        """
        self._pulse = pulse = PulseShape.of(samples_per_symbol, excess_bw, taps)
        item, self._sets = sample_type(dtype), delayed_sets(pilots, taps, pulse)
        _, coefficients, length = self._sets.shape
        self._skip = skipped_samples("skip", skip, self._sets, pulse)
        self._radio = Radio(max_frequency_offset, dc_offset, iq_imbalance)
        matcher = PilotMatcher(self._sets[0], int(taps), max_frequency_offset)
        period = length if frame_length is None else frame_length
        framing = Framing(matcher, length, period, start_tag, start_offset)
        self._tracker = make_tracker(tracking, self._sets[0])
        if pulse and tracking:
            raise ValueError("tracking needs one sample a symbol: turn it off for shaped pulses")
        if pulse:
            framing = shaped_framing(framing, pulse, pilots, frame_length, num_rx, self._radio)
            coefficients = pulse.response_size(coefficients)
        super().__init__(item, item, (num_rx, coefficients), framing, sample_rate)
        dither = check_dither(dither, self._num_rx, framing.pilot_length, item.kind == "c")
        self._fitted = slice(self._skip, length)
        self._dither = None if dither is None else dither[:, self._fitted]
        self._cycle = self._new_cycle(0)
        self._configure(quantizer=quantizer, prior=prior, method=method, noise_std=noise_std)

    @setter
    def set_prior(self, prior: Prior) -> None:
        self._configure(prior=prior)

    def _build_model(self, settings: dict[str, Any]) -> None:
        shaped = self._pulse and partial(ShapedChannelModel, self._pulse, self._skip)
        plain = partial(channel_model, tracker=self._tracker)
        models = [
            (shaped or plain)(
                pilots[:, self._skip :],
                settings["quantizer"],
                settings["prior"],
                settings["method"],
                self._num_rx,
                is_complex=self._channel_type.kind == "c",
                threads=_THREADS,
                radio=self._radio,
                dither=self._dither,
            )
            for pilots in self._sets
        ]
        self._noise_std = models[0].check_noise(settings["noise_std"], (self._num_rx,))
        self._models = models
        is_slow = settings["method"] == "em" or isinstance(models[0], CoupledModel)
        self._most_at_once = self._framing.frame_length if is_slow else CHUNK_ITEMS

    def _new_cycle(self, first: int) -> PilotCycle:
        period = None if self._framing.start_tag or self._pulse else self._framing.frame_length
        return PilotCycle(self._sets, period, first)

    def _restart(self, offset: int) -> None:
        super()._restart(offset)
        self._cycle = self._new_cycle(offset)
        if not self._first_run:
            self._cycle.lose(None)

    def _gap(self, offset: int, lost: int | None) -> None:
        super()._gap(offset, lost)
        self._cycle.lose(lost)

    def _estimate(self, cut: Cut) -> None:
        if len(self._sets) == 1:
            batch = self._solve(cut, 0)
            return self._give(cut, batch.estimate, batch.invalid_level)
        for index, samples in enumerate(cut.stacked()):
            one = slice(index, index + 1)
            frame = Cut(cut.starts[one], cut.ends[one], [list(samples[:, None])])
            outcome = self._cycle.estimate(int(frame.starts[0]), partial(self._solve, frame))
            if outcome is None:
                self._report([frame._replace(fault="unaligned")])
            else:
                self._give(frame, outcome.estimate, outcome.invalid_level)

    def _solve(self, cut: Cut, pilot_set: int) -> Outcome:
        runs = [[antenna[:, self._fitted] for antenna in run] for run in cut.runs]
        starts, length = cut.starts + self._skip, runs[0][0].shape[1]
        gains = self._gains.over(starts, 1 if self._gains.is_steady(starts, length) else length)
        outcome = self._models[pilot_set].estimate_runs(runs, self._noise_std, gains)
        outcome.estimate.channel[outcome.stuck] = outcome.estimate.std[outcome.stuck] = np.nan
        return outcome
