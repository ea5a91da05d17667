"""A pulse, as a Fourier series that can be delayed by any amount, and its paths on an array."""

import math

import numpy as np

from ...core.rails import power
from ..fit import DELAY, DIRECTION, DOPPLER, PathFit
from ..geometry import Geometry
from ..model import Doppler, PathModel
from ..waveform import Waveform, b_spline, rms_bandwidth
from .receivers import Receivers
from .whitening import WhitenedReceivers

MARGIN = 4  # samples by which a pulse may overhang the span and still count as whole
_LEAST_CHIP_RATE = 1 / 100  # the kernels' spline allows no more knots in a chip
_MAX_REFITS = 12
_NEAR_CHIPS = 3.0
_SATURATING_SNR = 100  # of one sample


class Pulse:
    """A waveform that lies somewhere in `count` samples. Frequencies are in cycles a sample.

    The kernels get it mixed down by its mean frequency, so that its delay and its phase are
    uncorrelated. For real samples a real waveform is made analytic.

    Attributes:
        series, harmonics: Its Fourier series, at unit mean power over the samples, and the number
            of each term. The period is so long that no delay wraps around.
        bandwidth: The RMS rate at which a delay turns the phase, in radians a sample.
    """

    def __init__(self, samples: np.ndarray, count: int, is_complex: bool) -> None:
        from scipy import fft  # slow to import

        self.length, self.count = samples.size, count
        size = fft.next_fast_len(count + samples.size + 2 * MARGIN)
        self.harmonics = (np.arange(size) + size // 2) % size - size // 2
        peak = abs(samples).max()
        series = fft.fft(samples / peak, size, norm="forward")
        if not is_complex and not samples.imag.any():
            series *= 1 + np.sign(self.harmonics)
        scale = math.sqrt(count / (size * power(series).sum()))
        self.series = series * scale

        envelope = power(samples / peak)
        self._energy = np.concatenate([[0], np.cumsum(envelope)]) / envelope.sum()
        self.middle = float(np.average(np.arange(samples.size), weights=envelope))
        spread = np.average((np.arange(samples.size) - self.middle) ** 2, weights=envelope)

        density = np.fft.fftshift(power(self.series))
        centre = round(np.average(self.harmonics, weights=power(self.series)))
        offsets = (np.fft.fftshift(self.harmonics) - centre) / size
        self.bandwidth = rms_bandwidth(offsets, density)
        # A chip is the reciprocal of the width of a flat spectrum.
        chip_rate = min(max(self.bandwidth * math.sqrt(3) / math.pi, _LEAST_CHIP_RATE), 1)
        self.waveform = Waveform(
            b_spline(self.series, self.harmonics - centre),
            size * chip_rate,
            chip_rate,
            1.0,
            lambda cycles: np.interp((cycles - offsets[0]) % 1 + offsets[0], offsets, density),
            if_hz=centre / size,
            duty=min(math.sqrt(12 * spread + 1) / count, 1),
            scale=scale / peak,
        )

    def share_within(self, delays: np.ndarray | float) -> np.ndarray:
        """That of its energy which lies within the samples."""
        ends = np.array([-delays, self.count - delays])
        first, last = np.interp(ends, np.arange(self.length + 1), self._energy)
        return last - first

    def replicas(self, fit: PathFit) -> np.ndarray:
        """(path, time), with the phase to which the fit's gains refer."""
        from scipy import fft

        frequencies = self.harmonics / self.harmonics.size - self.waveform.if_hz
        delays = fit.parameters[:, DELAY, None] / self.waveform.chip_rate_hz
        series = self.series * _phasors(-delays * frequencies)
        delayed = fft.ifft(series.astype(np.complex64), norm="forward")[:, : self.count]
        epochs = np.array(fit.epochs_s)[:, None] + (self.count - 1) / 2
        offsets = fit.parameters[:, DOPPLER, None]
        cycles = offsets * (np.arange(self.count) - epochs) - self.waveform.if_hz * epochs
        return delayed * _phasors(cycles)


class PulseModel(PathModel):
    """Fits the receivers' offsets and noise levels in turn with the paths."""

    def __init__(
        self,
        pulse: Pulse,
        receivers: Receivers | WhitenedReceivers,
        geometry: Geometry,
        doppler: Doppler,
        is_tracking: bool = False,
    ) -> None:
        super().__init__(pulse.waveform, geometry, doppler, is_tracking)
        self.pulse, self.receivers = pulse, receivers
        self.attach(receivers.span)

    def fit(self, start: np.ndarray) -> PathFit:
        middles = start[:, DELAY] / self.waveform.chip_rate_hz + self.pulse.middle
        epochs = middles.clip(0, self.count) - (self.count - 1) / 2
        self._kernel.set_epochs(epochs)
        fit = super().fit(start)
        fit.epochs_s = epochs.tolist()
        fit.kernel.white_llrs = np.maximum(
            fit.kernel.white_llrs, self._saturated_llrs(fit)
        ).tolist()
        return fit

    def fit_and_measure_noise(self, start: np.ndarray) -> PathFit:
        fit = super().fit_and_measure_noise(start)
        for _ in range(_MAX_REFITS):
            if not self.receivers.refit(self.signal(fit)):
                break
            self.attach(self.receivers.span)
            fit = super().fit_and_measure_noise(fit.parameters)
        return fit

    def residual(self, fit: PathFit | None, segments: int | None = None) -> np.ndarray:
        noise, information = self.receivers.e_step(self.signal(fit) if fit else None)
        noise *= (information * noise[0].size).astype(np.float32)[:, None, None] ** -0.5
        return noise.view(np.complex64 if self.rails == 2 else np.float32)[..., 0]

    def signal(self, fit: PathFit) -> np.ndarray:
        """(antenna, time), in the noise deviations of the present span."""
        steering = np.exp(1j * self.geometry.phases @ fit.parameters[:, DIRECTION:].T)
        amplitudes = self.span.gains[:, None] * steering * (fit.parameters[:, :DELAY] @ [1, 1j])
        return amplitudes.astype(np.complex64) @ self.pulse.replicas(fit)

    def _saturated_llrs(self, fit: PathFit) -> np.ndarray:
        """log 2 for each value whose sign a path decides, by being far above all else near it.

        The Wald statistic fails there, as the size of the gain is open (Hauck and Donner, 1977).
        """
        powers = power(fit.amplitudes).mean(axis=1) / (self.rails * self.waveform.duty)
        delays = fit.parameters[:, DELAY] / self.waveform.chip_rate_hz
        overlap = abs(delays[:, None] - delays) < self.pulse.length
        decides = (powers > _SATURATING_SNR) & (powers >= (overlap * powers).max(axis=1))
        values = fit.in_use.sum() * self.rails * self.count * self.waveform.duty
        return math.log(2) * values * decides * self.pulse.share_within(delays)


def are_near(fit: PathFit) -> np.ndarray:
    """(path, path): whether an error in the model of one can pass for the other."""
    delays = fit.parameters[:, DELAY]
    return abs(delays[:, None] - delays) < _NEAR_CHIPS


def _phasors(cycles: np.ndarray) -> np.ndarray:
    radians = (math.tau * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(radians) + 1j * np.sin(radians)
