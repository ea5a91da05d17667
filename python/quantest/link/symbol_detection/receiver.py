"""From frames of pilots and payload to the ratios of the payload's bits.

The pilots give a first channel and frequency offset. The phase is followed through the payload.
Each refinement is then a step of stochastic EM (Celeux and Diebolt, 1985): symbols drawn from their
posterior join the pilots, and the channel is estimated again. Unlike decisions, draws leave the
estimate unbiased where many symbols are in doubt.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells
from ...core.models.radio import Radio, phase_per_cycle
from ...core.quantizer import Quantizer
from ...core.statistics import normal_threshold
from ...estimators.channel.model import ChannelModel
from ...estimators.channel.reasons import Cause, explain
from ...estimators.channel.result import ChannelEstimate
from . import carrier
from .carrier import PhaseReadings
from .detector import SymbolDetector, residual_power
from .link_model import LinkModel

MAX_FRAME_SAMPLES = 1 << 21  # over all antennas
_MOST_DRAWS = 1024  # vectors that join the pilots; more would gain little
_MOST_DRAW_MISFIT = 0.5  # excess residual power, beyond which draws are not of the posterior
_SLIP_FALSE_ALARM = 4.7e-4  # for a frame
_SLIP_DEVIATIONS = normal_threshold(_SLIP_FALSE_ALARM)
_FREQUENCY_STEPS = 3
_PHASE_LOST = (
    "the carrier's phase may have slipped: use more pilots, a shorter payload or more antennas"
)
_POOR_FIT = (
    "the payload does not fit the channel: check the constellation, the payload's length and "
    "noise_std"
)


@dataclass
class _Fit:
    """What is known of the link, with a leading axis of frames."""

    channel: np.ndarray
    std: np.ndarray
    noise_std: np.ndarray  # (frame, rx)
    dc_offset: np.ndarray
    iq_image: np.ndarray
    causes: np.ndarray

    @classmethod
    def of(cls, estimate: ChannelEstimate, noise_std: np.ndarray | None) -> _Fit:
        noise = estimate.noise_std[:, None] if noise_std is None else noise_std
        noise = np.broadcast_to(noise, estimate.dc_offset.shape)
        parts = estimate.channel, estimate.std, noise, estimate.dc_offset, estimate.iq_image
        return cls(*map(np.array, (*parts, estimate.causes)))

    def link(self, phase: np.ndarray | None) -> LinkModel:
        radio = self.dc_offset, self.iq_image
        return LinkModel.from_channel(self.channel, self.std, self.noise_std, phase, *radio, True)


@dataclass(frozen=True)
class Reception:
    """A batch of frames. `llr` is (frame, tx, n, bit), and zero where no pilots were detected."""

    llr: np.ndarray
    channel: np.ndarray  # with the phase of the middle of the pilots
    channel_std: np.ndarray
    noise_std: np.ndarray
    frequency_offset: np.ndarray  # in cycles a sample, over the whole frame
    reasons: list[tuple[str, ...]]  # why each frame is not trusted

    @cached_property
    def bit_error_rate(self) -> np.ndarray:
        """What the ratios themselves expect in each frame."""
        odds = np.exp(-np.minimum(np.abs(self.llr), 80))
        return (odds / (1 + odds)).mean((1, 2, 3), dtype=float)


class FrameReceiver:
    """See `symbol_detector`. `channel_options` are the prior and method of `estimate_channel`."""

    def __init__(
        self,
        pilots: np.ndarray,
        quantizer: Quantizer | None,
        noise_std: ArrayLike | None,
        detector: SymbolDetector,
        refinements: int,
        radio: Radio,
        channel_options: tuple[ArrayLike, str] = ("auto", "mmse"),
    ) -> None:
        self.detector, num_rx = detector, detector.num_rails // 2
        self._pilots, self._quantizer = pilots, quantizer
        self._refinements = checks.integer("refinements", refinements, 0, 20)
        model = partial(ChannelModel, pilots, quantizer, *channel_options, num_rx, True)
        self._model = model(radio=radio)
        self._refit_model = model(radio=replace(radio, max_frequency_offset=0.0))
        # Signs show the channel only in units of the noise, and that is all that the bits need.
        self._signs_only = quantizer is not None and not quantizer.thresholds.any()
        noise_std = 1.0 if noise_std is None and self._signs_only else noise_std
        self._noise_std = self._model.check_noise(noise_std, (num_rx,))

    def receive(self, samples: np.ndarray, gains: np.ndarray | None = None) -> Reception:
        """`samples` are valid levels. They and an AGC's `gains` are (frame, rx, time)."""
        num_pilots, detector = self._pilots.shape[1], self.detector
        head, tail = slice(num_pilots), slice(num_pilots, None)
        gains = None if self._signs_only else gains
        observed = ObservedCells(samples, self._quantizer, gains)
        pilots, payload = observed.at(head), observed.at(tail)

        first = self._model.estimate(pilots.samples, self._noise_std, pilots.gains)
        fit = _Fit.of(first.estimate, self._noise_std)
        is_undetected = fit.causes & int(Cause.UNDETECTED) != 0
        frequency, from_pilots = self._frequency(pilots, fit, first.estimate.frequency_offset)
        readings, phase_std = carrier.follow(
            detector,
            payload,
            detector.with_noise_floor(fit.link(None)),
            from_pilots,
            2 * np.pi * frequency,
            2 * np.pi * first.estimate.frequency_offset_std,
        )
        phase = carrier.smooth(from_pilots, readings)
        for _ in range(self._refinements):
            link = self._payload_link(fit, phase[:, tail], readings)
            posterior = detector.detect(payload, link, draws=True)
            readings = PhaseReadings.take(payload, link, posterior.mean, posterior.variance)
            phase = carrier.smooth(self._read_pilots(pilots, fit, phase[:, head]), readings)
            misfit, chance = residual_power(payload, link, posterior.draw, 0 * posterior.variance)
            for frame in np.flatnonzero(~is_undetected & (misfit < 1 + _MOST_DRAW_MISFIT + chance)):
                sent = np.c_[self._pilots, posterior.draw[frame]] * np.exp(1j * phase[frame])
                self._refit(fit, frame, sent, samples, gains)

        link = self._payload_link(fit, phase[:, tail], readings)
        posterior = detector.detect(payload, link)
        posterior.llr[is_undetected] = 0
        faults = zip(
            (fit.causes & ~np.uint32(Cause.SATURATED)).tolist(),
            ~is_undetected
            & (_SLIP_DEVIATIONS * phase_std > detector.constellation.symmetry_angle / 2),
            ~is_undetected & detector.fits_poorly(payload, link, posterior),
            strict=True,
        )
        time = phase_per_cycle(phase.shape[1])
        return Reception(
            posterior.llr,
            fit.channel * np.exp(1j * phase[:, head].mean(1))[:, None, None],
            fit.std,
            fit.noise_std.max(1),
            (phase * time).sum(1) / (time @ time),
            [
                explain(causes) + (_POOR_FIT,) * bool(misfits) + (_PHASE_LOST,) * bool(slips)
                for causes, slips, misfits in faults
            ],
        )

    def _frequency(
        self, observed: ObservedCells, fit: _Fit, frequency: np.ndarray
    ) -> tuple[np.ndarray, PhaseReadings]:
        """An offset beyond the stated one is followed too, or the payload's phase would slip."""
        radians, is_beyond = phase_per_cycle(self._pilots.shape[1]), np.zeros(len(frequency), bool)
        readings = self._read_pilots(observed, fit, np.outer(frequency, radians))
        for _ in range(_FREQUENCY_STEPS):
            step, std = carrier.frequency_step(readings)
            is_beyond |= abs(step) > _SLIP_DEVIATIONS * std
            if not is_beyond.any():
                break
            frequency = frequency + is_beyond * step / (2 * np.pi)
            readings = self._read_pilots(observed, fit, np.outer(frequency, radians))
        return frequency, readings

    def _read_pilots(self, observed: ObservedCells, fit: _Fit, phase: np.ndarray) -> PhaseReadings:
        sent = np.broadcast_to(self._pilots, (len(phase), *self._pilots.shape))
        link = self.detector.with_noise_floor(fit.link(phase))
        return PhaseReadings.take(observed, link, sent, np.zeros(sent.shape))

    def _payload_link(self, fit: _Fit, phase: np.ndarray, readings: PhaseReadings) -> LinkModel:
        """The phase goes in steps, since enumeration reuses its tables while that stays the same.

        With the curvature J, an error of variance step^2 / 12 adds J step^2 / 12 noise powers to
        the 2 tx dimensions of a vector. That is 1% for this step.
        """
        curvature = readings.curvature.mean(1, keepdims=True)
        steps = np.ceil(4 * np.pi * np.sqrt(curvature / len(self._pilots))).clip(64, 2**20)
        step = 2 * np.pi / steps
        return self.detector.with_noise_floor(fit.link(step * np.round(phase / step)))

    def _refit(
        self, fit: _Fit, frame: int, sent: np.ndarray, samples: np.ndarray, gains: np.ndarray | None
    ) -> None:
        """`sent` holds the pilots and the drawn symbols, rotated by the carrier's phase."""
        num_pilots, length = self._pilots.shape[1], sent.shape[1]
        drawn = np.linspace(num_pilots, length - 1, min(length - num_pilots, _MOST_DRAWS))
        times = np.r_[np.arange(num_pilots), drawn.round().astype(int)]
        self._refit_model.set_pilots(sent.take(times, -1))
        gains = None if gains is None else gains[frame, None].take(times, -1)
        levels = samples[frame, None].take(times, -1)
        estimate = self._refit_model.estimate(levels, self._noise_std, gains).estimate
        refined = _Fit.of(estimate, self._noise_std)
        refined.causes |= fit.causes[frame] & np.uint32(Cause.AMBIGUOUS)
        for name, values in vars(refined).items():
            getattr(fit, name)[frame] = values[0]
