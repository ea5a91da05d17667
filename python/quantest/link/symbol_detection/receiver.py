"""From frames of pilots and payload to the ratios of the payload's bits.

The pilots give a first channel and the offsets. The phases are followed through the payload.
Each refinement is then a step of stochastic EM (Celeux and Diebolt, 1985): symbols drawn from their
posterior join the pilots, and the channel is estimated again. Unlike decisions, draws leave the
estimate unbiased where many symbols are in doubt.
"""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells
from ...core.models.radio import Radio
from ...core.quantizer import Quantizers
from ...estimators.channel.priors.model import Prior
from ...estimators.channel.priors.tracking import Tracker
from ...estimators.channel.reasons import Cause
from . import carrier
from .carrier import PhaseReadings
from .detector import Posterior, SymbolDetector, residual_power
from .link_fit import LinkFit, LinkFitter
from .link_model import LinkModel, Residual
from .reception import Fault, Reception
from .tracking import CarrierTracker, Track
from .users import Users

MAX_FRAME_SAMPLES = 1 << 21  # over all antennas
_MOST_DRAWS = 1024  # vectors that join the pilots; more would gain little
_MOST_DRAW_MISFIT = 0.5  # excess residual power, beyond which draws are not of the posterior


class FrameReceiver:
    """See `symbol_detector`. `channel_options` are the prior and method of `estimate_channel`."""

    def __init__(
        self,
        pilots: np.ndarray,
        quantizer: Quantizers,
        noise_std: ArrayLike | None,
        detector: SymbolDetector,
        refinements: int,
        radio: Radio,
        channel_options: tuple[Prior, str] = ("auto", "mmse"),
        *,
        dither: np.ndarray | None = None,
        tracker: Tracker | None = None,
    ) -> None:
        self.detector, self._quantizer, self._num_tx = detector, quantizer, len(pilots)
        self._refinements = checks.integer("refinements", refinements, 0, 20)
        self._users = Users(pilots, detector.taps, radio.max_frequency_offset)
        self._pilots = pilots = self._users.pilots
        self._skipped, num_rx = detector.taps - 1, detector.num_rails // 2
        self._head = slice(pilots.shape[1])
        self._tail = slice(pilots.shape[1], -self._skipped or None)
        self._dither, self._tracker = dither, tracker
        on_pilots = None if dither is None else dither[:, self._skipped :][:, self._head]
        self._fitter = LinkFitter(
            pilots, quantizer, noise_std, num_rx, radio, channel_options, on_pilots, tracker
        )

    def receive(self, samples: np.ndarray, gains: np.ndarray | None = None) -> Reception:
        """`samples` are valid levels. They and an AGC's `gains` are (frame, rx, time).

        With several taps, `taps` - 1 more samples follow the payload, and may be missing.
        """
        if self._tracker and len(samples) > 1:  # each frame needs the one before
            rows = list(np.arange(len(samples))[:, None])
            parts = [self.receive(samples[r], None if gains is None else gains[r]) for r in rows]
            return Reception.join(parts, rows)
        gains = None if self._fitter.signs_only else gains
        observed = ObservedCells(samples, self._quantizer, gains, self._dither)
        observed = observed.at(slice(self._skipped, None))
        fit, frequency, is_shared, faults = self._acquire(observed.at(self._head))
        fit.prune(_are_absent(faults))
        link = self.detector.with_noise_floor(fit.link(None))
        tracker = CarrierTracker(
            self.detector, self._pilots, observed.at(slice(self._tail.stop)), link
        )
        std = np.broadcast_to(fit.frequency_std[:, None], frequency.shape)
        is_heard = ~(_are_absent(faults) | fit.is_undetected[:, None])
        tracks = list(tracker.track(frequency, std, is_heard, is_shared))
        parts = [self._detect(observed[t.rows], fit[t.rows], faults[t.rows], t) for t in tracks]
        return Reception.join(parts, [track.rows for track in tracks])

    def _acquire(self, pilots: ObservedCells) -> tuple[LinkFit, np.ndarray, np.ndarray, np.ndarray]:
        """The fit, each transmitter's offset, the frames that share one, and the faults."""
        values, fits = pilots.midpoints(), []
        regression, is_apart = self._users.together(values)
        frequency, faults = np.zeros((len(values), self._num_tx)), self._users.faults(regression)
        together, apart = np.flatnonzero(~is_apart), np.flatnonzero(is_apart)
        if together.size:
            fits.append(self._fitter.fit_pilots(pilots[together]))
            frequency[together] = fits[0].frequency[:, None]
        if apart.size:
            regression = self._users.apart(values[apart], regression.frequencies[apart])
            frequency[apart], faults[apart] = regression.frequencies, self._users.faults(regression)
            fits += map(
                self._fitter.fit_sent, (pilots[row] for row in apart[:, None]), regression.pilots
            )
        return LinkFit.join(fits)[np.argsort(np.r_[together, apart])], frequency, ~is_apart, faults

    def _detect(
        self, observed: ObservedCells, fit: LinkFit, faults: np.ndarray, track: Track
    ) -> Reception:
        head, tail, phase, readings = self._head, self._tail, track.phase, track.readings
        pilots, payload, is_undetected = observed.at(head), observed.at(tail), fit.is_undetected
        detect = partial(self.detector.detect_payload, observed.at(slice(tail.start, None)))
        for refinement in range(self._refinements):
            link = self._payload_link(fit, phase[..., tail.start :], readings)
            posterior = detect(link, self._pilots, draws=True)
            readings = PhaseReadings.take(payload, link, posterior.mean, posterior.variance)
            known = PhaseReadings.of_known(
                pilots, replace(link, phase=phase[..., head]), self._pilots
            )
            phase, _ = carrier.smooth(known, readings)
            residual = _residual_of_draw(payload, link, posterior)
            misfit, chance = residual_power(residual)
            if not refinement:  # a refit would take a bad transmitter's errors for an interferer
                own_misfits = self.detector.transmitters_fit_poorly(
                    link, residual, posterior.variance
                )
            tiled = np.broadcast_to(self._pilots, (len(phase), *self._pilots.shape))
            sent = replace(link, phase=phase).turn(np.concatenate([tiled, posterior.draw], axis=-1))
            fits_well = ~is_undetected & (misfit < 1 + _MOST_DRAW_MISFIT + chance)
            # Imperfect draws would pass for interferers too, so those are sought only with a cause.
            self._refit(fit, observed, sent, fits_well, (link.ranks > 0) | own_misfits.any(1))
            fit.prune(_are_absent(faults))

        link = self._payload_link(fit, phase[..., tail.start :], readings)
        posterior = detect(link, self._pilots, draws=not self._refinements)
        if not self._refinements:
            residual = _residual_of_draw(payload, link, posterior)
            own_misfits = self.detector.transmitters_fit_poorly(link, residual, posterior.variance)
        is_heard = ~(is_undetected[:, None] | _are_absent(faults))
        posterior.llr[~is_heard] = 0
        misfits = own_misfits | self.detector.fits_poorly(payload, link, posterior)[:, None]
        faults = np.where(is_undetected[:, None], faults & int(Fault.UNCOVERED), faults)
        faults |= Fault.POOR_FIT.where(misfits & is_heard)
        faults |= Fault.PHASE_LOST.where(track.may_have_slipped & is_heard)
        middle = np.exp(1j * phase[..., head].mean(-1))
        return Reception(
            posterior.llr,
            fit.channel * middle.repeat(fit.channel.shape[-1] // middle.shape[1], 1)[:, None],
            fit.std,
            fit.noise_std.max(1),
            (np.abs(fit.interference) ** 2).mean(1),
            np.broadcast_to(carrier.slope(phase) / (2 * np.pi), faults.shape),
            fit.causes & ~np.uint32(Cause.SATURATED),
            faults,
        )

    def _payload_link(self, fit: LinkFit, phase: np.ndarray, readings: PhaseReadings) -> LinkModel:
        """A shared phase goes in steps, since enumeration reuses its tables while it holds.

        With the curvature J, an error of variance step^2 / 12 adds J step^2 / 12 noise powers to
        the 2 tx dimensions of a vector. That is 1% for this step.
        """
        if phase.shape[1] == self.detector.taps == 1:
            curvature = readings.curvature.mean(-1, keepdims=True)
            steps = np.ceil(4 * np.pi * np.sqrt(curvature / self._num_tx)).clip(64, 2**20)
            phase = 2 * np.pi / steps * np.round(phase * steps / (2 * np.pi))
        return self.detector.with_noise_floor(fit.link(phase))

    def _refit(
        self,
        fit: LinkFit,
        observed: ObservedCells,
        sent: np.ndarray,
        chosen: np.ndarray,
        fits_interferers: np.ndarray,
    ) -> None:
        """`sent` holds the pilots and the drawn symbols, rotated by their carriers."""
        num_pilots, length = self._pilots.shape[1], sent.shape[-1]
        drawn = np.linspace(num_pilots, length - 1, min(length - num_pilots, _MOST_DRAWS))
        times = np.r_[np.arange(num_pilots), drawn.round().astype(int)]
        observed, sent = observed.take(times), sent.take(times, -1)
        for frame in np.flatnonzero(chosen):
            with self._tracker.revisiting() if self._tracker else nullcontext():
                refined = self._fitter.fit_sent(
                    observed[np.array([frame])], sent[frame], bool(fits_interferers[frame])
                )
            refined.causes |= fit.causes[frame] & np.uint32(Cause.AMBIGUOUS)
            fit[frame] = refined


def _residual_of_draw(payload: ObservedCells, link: LinkModel, posterior: Posterior) -> Residual:
    return Residual.of(payload, link, link.turn(posterior.draw), np.zeros(posterior.draw.shape))


def _are_absent(faults: np.ndarray) -> np.ndarray:
    return faults & int(Fault.ABSENT) != 0
