"""From bursts of shaped pulses to the ratios of their payload's bits.

The pilots give the response, the frequency offset and the noise's colour. A linear pass of the
equalizer, to which the phase does not matter, lets the carrier's loop run through the payload. A
pass with the constellation then refines the phase, the sample clock and the response. Where the
linear pass is too weak for the loop, such passes carry the phase outwards from the pilots. A long
payload is taken in stages, so that the clock is known before it has drifted far.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.cells import ObservedCells
from ...core.models.pulse_shape import PulseShape
from ...core.models.radio import Radio
from ...core.quantizer import Quantizers
from ...core.rails import power
from ...estimators.channel.reasons import Cause
from ..symbol_detection import carrier
from ..symbol_detection.constellation import Constellation
from ..symbol_detection.link_fit import LinkFit, LinkFitter
from ..symbol_detection.reception import Fault, Reception
from .burst_link import BurstLink, ResponseWindow
from .calibration import calibrate
from .carriers import Carriers
from .equalizer import MAX_WINDOW, Equalized, Equalizer
from .pilot_residual import PilotResidual

METHODS = ("auto", "ep", "bussgang")
_SWEEPS = 3  # in a pass with the constellation; the last pass goes on from the one before
# So few sweeps need long steps. But a symbol's samples say much the same, so the rails' overshoot,
# and the last pass shortens them.
_STEPS, _LAST_STEPS = (0.8, 0.8), (0.8, 0.65)
_PILOT_TOLERANCE = 0.2  # deviations: the payload refines their fit
_MOST_DRIFT = 0.25  # symbols at 100 ppm in the first stage, over the root of the points' number
_STAGE_GROWTH = 4
_SHORTEST_EXTENSION = 40  # symbols, in a frame too weak for the loop; each doubles the last
_ALL = slice(None)


@dataclass(frozen=True)
class BurstFormat:
    """What is sent: `pilots` (tx, n), then `payload_length` symbols from each transmitter."""

    shape: PulseShape
    pilots: np.ndarray
    constellation: Constellation
    payload_length: int

    @property
    def fitted(self) -> slice:
        """The samples that hold the pilots alone."""
        used = self.pilots.shape[1] - self.shape.unused_pilots
        return slice(self.shape.skipped_samples(0), self.shape.samples_per_symbol * used)

    def window(self) -> ResponseWindow:
        """A fit has the phase of its middle sample, and the carriers that of the middle pilot."""
        num_pilots, fitted = self.pilots.shape[1], self.fitted
        middle = fitted.start + fitted.stop - 1 - self.shape.samples_per_symbol * (num_pilots - 1)
        return ResponseWindow.of(self.shape, num_pilots + self.payload_length, middle / 2)

    def stages(self) -> list[int]:
        """The symbols of the payload that each one takes."""
        first = 1e4 * _MOST_DRIFT / math.sqrt(self.constellation.points.size)
        more = max(math.ceil(math.log(self.payload_length / first, _STAGE_GROWTH)), 0)
        return [self.payload_length // _STAGE_GROWTH**k for k in range(more, -1, -1)]


class BurstReceiver:
    """See `symbol_detector`. The method "bussgang" ends in a linear equalizer."""

    def __init__(
        self,
        sent: BurstFormat,
        quantizer: Quantizers,
        noise_std: ArrayLike | None,
        num_rx: int,
        method: str,
        refinements: int,
        radio: Radio,
    ) -> None:
        if method not in METHODS:
            raise ValueError(
                f"with shaped pulses, method must be one of {', '.join(METHODS)}, not {method!r}"
            )
        if len(sent.pilots) * (sent.shape.taps + 2 * sent.shape.lead) > MAX_WINDOW:
            raise ValueError(
                f"{len(sent.pilots)} transmitters times {sent.shape.taps} taps and the pulse's "
                f"{2 * sent.shape.lead} pass the equalizer's limit of {MAX_WINDOW}: use fewer"
            )
        self._sent, self._quantizer, self._is_linear = sent, quantizer, method == "bussgang"
        self._refinements = checks.integer("refinements", refinements, 0, 20)
        self._window, self._equalizer = sent.window(), Equalizer(sent.constellation)
        self._regressors = sent.shape.regressors(sent.pilots)[:, sent.fitted]
        self._fitter = LinkFitter(
            self._regressors,
            quantizer,
            noise_std,
            num_rx,
            radio,
            ("auto", "mmse"),
            None,
            tolerance=_PILOT_TOLERANCE,
        )

    def receive(self, samples: np.ndarray, gains: np.ndarray | None = None) -> Reception:
        """They and an AGC's `gains` are (frame, rx, time). Those of the tail may be missing."""
        sent, window = self._sent, self._window
        gains = None if self._fitter.signs_only else gains
        observed, num_pilots = ObservedCells(samples, self._quantizer, gains), sent.pilots.shape[1]
        fit = self._fitter.fit_pilots(pilots := observed.at(sent.fitted))
        residual = PilotResidual(fit, pilots, self._regressors, sent.shape)
        white = residual.fit_for_white_noise()
        link = BurstLink(window, white, num_pilots, sent.constellation.rms**2)
        radians = 2 * np.pi * window.step
        carriers = Carriers(
            radians * fit.frequency, radians * fit.frequency_std, sent.pilots, sent.payload_length
        )
        lower, upper = _cells_from(observed, window.step * (num_pilots - window.lead))

        def equalize(
            count: int, sweeps: int = _SWEEPS, rows: np.ndarray | slice = _ALL, **options: Any
        ) -> Equalized:
            held = slice(2 * window.step * (count + window.taps - 1))
            cells = lower[rows, :, held], upper[rows, :, held]
            before = carriers.last_pilots(window.taps - 1)[rows]
            convolutional = link.convolutional(carriers.payload[..., :count])[rows]
            return self._equalizer.detect(cells, convolutional, count, before, sweeps, **options)

        for_phase = partial(equalize, steps=_STEPS, scores=False, rough=True)
        followed = _SHORTEST_EXTENSION - 1
        for count in sent.stages():
            weak = carriers.follow(for_phase(count, 1, linear=True), sent.constellation)
            for halvings in range(count.bit_length(), 0, -1):
                if weak.size and count >> halvings > followed:
                    carriers.extend(weak, for_phase(count >> halvings, rows=weak))
            followed = count
            for _ in range(max(self._refinements, 1) if count == sent.payload_length else 1):
                equalized = equalize(count, steps=_STEPS)
                link.refine(equalized, with_channel=self._refinements > 0)
                carriers.smooth(equalized)
        if self._is_linear:
            equalized = equalize(count, 1, scores=False)
        else:
            equalized = equalize(count, steps=_LAST_STEPS, scores=False, earlier=equalized)
        return self._reception(fit, residual, carriers, equalized)

    def _reception(
        self, fit: LinkFit, residual: PilotResidual, carriers: Carriers, equalized: Equalized
    ) -> Reception:
        sent = self._sent
        llr, fits_poorly = calibrate(equalized, sent.constellation)
        llr[fit.is_undetected] = 0
        faults = Fault.POOR_FIT.where(fits_poorly)
        faults |= Fault.UNCOVERED.where(residual.has_uncovered_path())
        faults |= Fault.PHASE_LOST.where(carriers.may_have_slipped(sent.constellation))
        channel, std = sent.shape.within_taps(fit.channel, fit.std)
        return Reception(
            llr,
            channel * sent.shape.turn_to_middle(fit.frequency, sent.fitted.start),
            std,
            fit.noise_std.max(1),
            power(fit.interference).mean(1),
            carrier.slope(carriers.phase) / (2 * np.pi * self._window.step),
            fit.causes & ~np.uint32(Cause.SATURATED),
            np.where(fit.is_undetected[:, None], 0, faults),
        )


def _cells_from(observed: ObservedCells, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The bounds from this sample on. Those before the frame's start are missing."""
    lower, upper = observed.at(slice(max(first, 0), None)).bounds()
    if first >= 0:
        return lower, upper
    ahead = [(0, 0), (0, 0), (-2 * first, 0)]
    lower = np.pad(lower, ahead, constant_values=-np.inf)
    return lower, np.pad(upper, ahead, constant_values=np.inf)
