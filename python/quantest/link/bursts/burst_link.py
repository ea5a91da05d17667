"""What a receiver knows of a burst's link, and how the payload refines it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...core.models.pulse_shape import PulseShape
from ...core.rails import power, rails
from ..symbol_detection.link_fit import LinkFit
from ..symbol_detection.link_model import phasors
from .equalizer import ConvolutionalLink, Equalized, segment_edges

_CLOCK_STD, MAX_CLOCK_ERROR = 1e-4, 3e-4  # of the sample clock's rate
_STEP_DOUBT = 0.1


@dataclass(frozen=True)
class ResponseWindow:
    """The symbols over which a response is modelled: its basis, and room for the clock's drift.

    A response is kept as its DFT over this window, where a delay is a phase ramp.
    """

    lead: int  # symbols before the frame's start
    taps: int
    step: int
    basis: np.ndarray  # (row, frequency)
    turning_point: float  # the sample at which a response has its symbol's phase

    @property
    def tail(self) -> int:
        """The samples by which a frame's last response outlasts it."""
        return self.step * (self.taps - self.lead - 1)

    @classmethod
    def of(cls, shape: PulseShape, frame_length: int, turning_point: float) -> ResponseWindow:
        drift, step = round(MAX_CLOCK_ERROR * frame_length), shape.samples_per_symbol
        basis = np.pad(shape.basis, [(0, 0), (drift * step, drift * step)])
        lead, spectra = shape.lead + drift, np.fft.fft(basis).astype(np.complex64)
        return cls(lead, basis.shape[1] // step, step, spectra, lead * step + turning_point)


class BurstLink:
    """A batch of frames, beginning with the pilots' fit.

    A symbol's response is delayed by ``delay + clock_error * time``, where the time counts samples
    from the middle of the pilots. The frequency offset turns the response within its window, and
    the carrier's phase turns it as a whole.
    """

    def __init__(
        self,
        window: ResponseWindow,
        fit: LinkFit,
        num_pilots: int,
        symbol_power: float,
    ) -> None:
        self._window, self._fit = window, fit
        self._num_pilots, self._symbol_power = num_pilots, symbol_power
        frames, num_rx, _ = fit.channel.shape
        self._from_pilots = fit.channel.reshape(frames, num_rx, -1, len(window.basis))
        self._coefficients = self._from_pilots
        self._delay, self.clock_error = np.zeros(frames), np.zeros(frames)
        self._noise_variance, self._energies = fit.noise_std**2, power(window.basis).mean(1)
        self._pilot_variance = fit.std.reshape(self._from_pilots.shape) ** 2
        self._coefficient_variance = self._pilot_variance
        self._clock_variance = np.full(frames, _CLOCK_STD**2)
        length = window.basis.shape[1]
        self._ramp = phasors(
            2 * np.pi * fit.frequency[:, None] * (np.arange(length) - window.turning_point)
        )
        # About the spectrum's centroid, a delay leaves the carrier's phase alone.
        radians, density = (
            2 * np.pi * np.fft.fftfreq(length, 1.0),
            power(self._spectra()).sum((1, 2)),
        )
        centroid = density @ radians / np.maximum(density.sum(1), 1e-300)
        self._radians = radians - centroid[:, None]

    def convolutional(self, phase: np.ndarray) -> ConvolutionalLink:
        """For as many symbols of the payload as `phase` has."""
        window, fit = self._window, self._fit
        (frames, num_rx, num_tx, _), count = self._coefficients.shape, phase.shape[-1]
        spectra = self._spectra().astype(np.complex64)[:, None] * self._delays(count)
        responses = fft.ifft(spectra, overwrite_x=True) * self._ramp[:, None, None, None]
        # Each sample of a symbol counts as an antenna, with interferers of its own.
        by_sample = responses.reshape(frames, -1, num_rx, num_tx * window.taps, window.step)
        matrix = _real_form(by_sample.swapaxes(3, 4), fit.iq_image)
        factor = fit.interference[:, None, :, None, fit.interference.any((0, 1)), None]
        factor = (factor * np.eye(window.step)[:, None]).reshape(frames, 1, num_rx, window.step, -1)
        offset = rails(fit.dc_offset.astype(complex).repeat(window.step, 1))
        noise_variance = (self._noise_std(count) ** 2 / 2).repeat(2 * window.step, 1)
        interference = _real_form(factor, fit.iq_image)[:, 0]
        return ConvolutionalLink(matrix, window.taps, offset, noise_variance, phase, interference)

    def _noise_std(self, count: int) -> np.ndarray:
        """The errors of the response and the clock act as more noise, all in the signal's band."""
        delay_variance = self._clock_variance * np.mean(self._times(count) ** 2)
        errors = self._coefficient_variance @ self._energies
        errors += delay_variance[:, None, None] * power(self._slopes()).mean(-1)
        return np.sqrt(self._noise_variance + self._symbol_power * errors.sum(-1))

    def refine(self, equalized: Equalized, with_channel: bool) -> None:
        """One scoring step on the clock and the channel. The phase is left to `Carriers`."""
        count, (frames, num_rx, num_tx, _) = equalized.mean.shape[-1], self._coefficients.shape
        parts = equalized.gradient.reshape(
            frames, -1, num_rx, self._window.step, 2, num_tx, self._window.taps, 2
        )
        from_i, from_q = parts[:, :, :, :, 0], parts[:, :, :, :, 1]
        gradient = from_i[..., 0] + from_q[..., 1] + 1j * (from_q[..., 0] - from_i[..., 1])
        gradient = np.moveaxis(gradient, 3, -1).reshape(*gradient.shape[:3], num_tx, -1)
        gradient = np.fft.fft(gradient * self._ramp[:, None, None, None].conj(), norm="forward")
        gradient *= self._delays(count).conj()

        # Of one symbol about one sample of its response, outside the interferers' directions.
        information = equalized.information.reshape(frames, num_rx, -1).sum(-1, dtype=float)
        information *= equalized.per_unit[:, None] ** 2
        ranks = self._fit.interference.any(1).sum(1, keepdims=True)
        free = np.maximum(1 - ranks / num_rx, 1 / num_rx)
        information *= self._symbol_power / (2 * self._window.step * count * free)
        # Symbols in doubt hide as much of it as they do of the phase (Louis, 1982).
        known = power(equalized.mean) / equalized.extrinsic_variance
        missing = (known * equalized.variance / equalized.extrinsic_variance).sum((1, 2))
        information *= np.fmax(1 - missing / (known.sum((1, 2)) + 1e-30), 0.5)[:, None]
        self._refine_clock(gradient, information, count)
        if with_channel:
            self._refine_channel(gradient.sum(1), count * information)

    def _refine_clock(self, gradient: np.ndarray, information: np.ndarray, count: int) -> None:
        """A weighted line through each segment's estimate of its delay, and the pilots' zero."""
        slope = self._slopes()
        scores = (gradient * slope[:, None].conj()).real.sum((2, 3, 4))
        each = (information * power(slope).mean(-1).sum(-1)).sum(1, keepdims=True) + 1e-30
        times = self._times(count)
        weights = each * np.diff(segment_edges(count))
        weighted = weights * (self._delay[:, None] + self.clock_error[:, None] * times) + scores
        total = weights.sum(1) + self._num_pilots * each[:, 0]
        middle = weights @ times / total
        spread = weights @ times**2 - total * middle**2 + _CLOCK_STD**-2
        rate = (weighted @ times - middle * weighted.sum(1)) / spread
        # The step falls short where the delay was far off, so a part of it stays in doubt.
        self._clock_variance = 1 / spread + (_STEP_DOUBT * (rate - self.clock_error)) ** 2
        self.clock_error = rate.clip(-MAX_CLOCK_ERROR, MAX_CLOCK_ERROR)
        self._delay = weighted.sum(1) / total - self.clock_error * middle

    def _refine_channel(self, gradient: np.ndarray, information: np.ndarray) -> None:
        """The pilots' estimate is the prior.

        The step leaves out the common phase and delay, which are followed through the frame, and
        the size: the samples would choose it for their true noise level, not for its white match.
        """
        basis, now, energies = self._window.basis, self._coefficients, self._energies
        prior = 2 / np.maximum(self._pilot_variance, 1e-300)
        curvature = information[..., None, None] * energies + prior
        step = (gradient @ basis.conj().T - prior * (now - self._from_pilots)) / curvature
        later = self._slopes() @ basis.conj().T
        for direction, axes in (
            (now, (2, 3)),
            (1j * now, (1, 2, 3)),
            (later / energies, (1, 2, 3)),
        ):
            along = (curvature * direction.conj() * step).real.sum(axes, keepdims=True)
            size = (curvature * power(direction)).sum(axes, keepdims=True)
            step -= direction * (along / np.maximum(size, 1e-300))
        self._coefficients, self._coefficient_variance = now + step, 2 / curvature

    def _spectra(self) -> np.ndarray:
        return self._coefficients @ self._window.basis

    def _slopes(self) -> np.ndarray:
        """Their derivatives in the delay."""
        return -1j * self._radians[:, None, None] * self._spectra()

    def _times(self, count: int) -> np.ndarray:
        """Of the middle of each segment."""
        edges = segment_edges(count)
        return self._window.step * (edges[:-1] + edges[1:] + self._num_pilots) / 2

    def _delays(self, count: int) -> np.ndarray:
        """(frame, segment, 1, 1, frequency). Until the clock is refined, one segment serves."""
        times = self._times(count)[: None if self.clock_error.any() else 1]
        delays = self._delay[:, None] + self.clock_error[:, None] * times
        return phasors(-delays[..., None] * self._radians[:, None])[:, :, None, None]


def _real_form(weights: np.ndarray, iq_image: np.ndarray) -> np.ndarray:
    """From (frame, segment, rx, sample, column) to (frame, segment, rail, I and Q of a column)."""
    frames, segments, num_rx, step, columns = weights.shape
    # Re(c x) is the dot product of conj(c) and x, and I and Q mix their image's factor into c.
    mixing = np.stack([1 + iq_image, 1j * (1 - iq_image)], -1).astype(np.complex64)
    rows = np.empty((frames, segments, num_rx, step, 2, columns), np.complex64)
    np.multiply(weights.conj()[..., None, :], mixing[:, None, :, None, :, None], out=rows)
    return rails(rows).reshape(frames, segments, 2 * num_rx * step, 2 * columns)
