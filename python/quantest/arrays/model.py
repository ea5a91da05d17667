"""A known waveform's paths on an array, as the kernels fit them to a span of samples."""

import math

import numpy as np

from .. import _kernels
from .._kernels import Doppler
from ..core.rails import power, rails
from .digitizer import ArraySpan
from .fit import DELAY, DIRECTION, DOPPLER, BeamStatistics, PathFit
from .geometry import Geometry
from .waveform import Waveform

__all__ = ["Doppler", "PathModel"]

# In standard deviations, over all parameters. The last step leaves a quarter of it.
_TOLERANCE, _TRACKING_TOLERANCE = 0.05, 2.0
_SPECTRUM_SEGMENTS = 5
_MAX_PASSES = 100
_NO_WHITENER = np.empty(0, complex)


class PathModel:
    """`attach` a span of samples, then `fit` paths to it or `correlate` to find more.

    With `is_tracking`, a weak signal's E-step is linearized and a fit may take a single pass.

    Attributes:
        gains: Those of the array, but zero for the antennas that are out of use.
        noise_factor: That of one antenna for the waveform; see `BeamStatistics`.
    """

    def __init__(
        self, waveform: Waveform, geometry: Geometry, doppler: Doppler, is_tracking: bool = False
    ) -> None:
        self.geometry, self.doppler, self.is_tracking = geometry, doppler, is_tracking
        self.noise_factor, self._all_gains = 1.0, np.empty(0)
        self._silent = np.zeros(len(geometry.phases), bool)  # until the next test of the antennas
        self._weighed = 0, 0  # the key of `_weights`
        self._set_waveform(waveform)

    def attach(self, span: ArraySpan) -> None:
        self.span, (_, self.count, self.rails) = span, span.data.shape
        if span.gains is not self._all_gains:
            self._all_gains = self.gains = span.gains
            if span.whitener is None and self._silent.any():
                self.gains = np.where(self._silent, 0, self.gains)

    def measure_noise(self, doppler_hz: float) -> None:
        """Before any fit: take the noise factor from the samples."""
        spectra = self._noise_spectra(None)
        frequencies = self._offsets_hz(spectra.shape[1], doppler_hz)
        self._set_noise(frequencies, power(spectra[self.gains != 0]).mean(axis=0))

    def fit(self, start: np.ndarray) -> PathFit:
        """Maximum likelihood from `start`, (path, parameter). The caller sets its `beams`."""
        return PathFit(self.fitter().fit(self.span.loaded, start))

    def fitter(self) -> _kernels.PathFitter:
        """The kernel, set up for the antennas and the noise as they now are."""
        whitener = _NO_WHITENER if self.span.whitener is None else self.span.whitener
        self._kernel.set_antennas(self.gains, whitener, self.noise_factor)
        return self._kernel

    def bounds(self, delay_chips: float, doppler_hz: float) -> list[int]:
        """The span's two ends, and between them each place where a bit may start."""
        return self._kernel.bounds(self.span.loaded, delay_chips, doppler_hz)

    def fit_and_measure_noise(self, start: np.ndarray) -> PathFit:
        """`fit` without the antennas that miss the signal, and measure the beams' noise."""
        self.gains = self._all_gains
        fit = self.fit(start)
        silent = fit.silent_antennas()
        self._silent = silent & (
            self.span.whitener is None and silent.sum() <= fit.in_use.sum() // 4
        )
        if self._silent.any():
            self.gains = np.where(silent, 0, self.gains)
            fit = self.fit(fit.parameters)

        spectra = self._noise_spectra(fit)
        weights = self._weights_near(spectra.shape[1], fit.rows[0][DOPPLER])
        factors = rails(spectra) ** 2 @ weights[0].repeat(2)
        self.noise_factor = fit.kernel.noise_factor = float(factors[fit.in_use].mean())
        beams = []
        for cosines in fit.parameters[:, DIRECTION:]:
            beam = self.beam(cosines)
            density = power(beam.conj().astype(np.complex64) @ spectra)
            gain, delay = np.maximum(weights @ density, 1e-6).tolist()
            sidelobe = self.scan(beam[None], avoid=cosines)[2]
            beams.append(BeamStatistics(gain, delay, sidelobe))
        fit.kernel.beams = beams
        return fit

    @property
    def white_gains(self) -> np.ndarray:
        """The gains in terms of `correlate`'s results."""
        return self.gains * np.sqrt(self.span.information)

    def beam(self, cosines: np.ndarray) -> np.ndarray:
        """A wave's pattern in `correlate`'s results, at unit length."""
        wave = self.white_gains * np.exp(1j * (self.geometry.phases @ cosines))
        if self.span.whitener is not None:
            wave = self.span.whitener @ wave
        return wave / np.linalg.norm(wave)

    def scan(
        self, signatures: np.ndarray, avoid: np.ndarray | None = None
    ) -> tuple[int, np.ndarray, float]:
        return self.geometry.scan(signatures, self.white_gains, self.span.whitener, avoid)

    def correlate(
        self,
        delays_chips: np.ndarray,
        doppler_hz: float,
        fit: PathFit | None = None,
        subtract: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Correlations (segment, delay, antenna) with the samples, and each segment's time.

        Over the whole span they sum to a unit noise power. A fit's signs are taken out, and
        with `subtract` its paths too.
        """
        middle = delays_chips[len(delays_chips) // 2]
        bounds = fit.bounds if fit else self.bounds(middle, doppler_hz)
        probes = np.column_stack([delays_chips, np.full(len(delays_chips), doppler_hz)])
        scores = self._run_correlator(fit if subtract else None, probes, bounds, False)[0]
        noise = np.sqrt(self.span.information * (self.noise_factor * self.rails * self.count))
        correlations = scores[..., -len(probes) :].transpose(0, 2, 1) / noise
        if fit:
            correlations *= fit.signs[:, None, None]
        times_s = (np.add(bounds[:-1], bounds[1:]) - self.count) / (2 * self.waveform.sample_rate)
        return correlations, times_s

    def residual(self, fit: PathFit | None, segments: int | None = None) -> np.ndarray:
        """The E-step's noise in the first segments. If it is white, its rows have unit energy."""
        bounds = fit.bounds if fit else self.bounds(0, 0)
        bounds = bounds[: segments and segments + 1]
        noise = self._run_correlator(fit, np.empty((0, 2)), bounds, True)[1]
        information = np.fmax(fit.information, 1e-6) if fit else self.span.information
        noise *= (information[:, None] * (self.rails * bounds[-1])).astype(np.float32) ** -0.5
        return noise

    def _run_correlator(
        self, fit: PathFit | None, probes: np.ndarray, bounds: list[int], with_noise: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        segments = len(bounds) - 1
        replicas = np.vstack([fit.parameters[:, DELAY:DIRECTION], probes]) if fit else probes
        amplitudes = fit.amplitudes if fit else np.empty((0, len(self.gains)), complex)
        signs = fit.signs[:segments] if fit else np.ones(segments)
        return self._kernel.correlate(
            self.span.loaded, replicas, amplitudes, bounds, signs, with_noise
        )

    def _noise_spectra(self, fit: PathFit | None) -> np.ndarray:
        """Each antenna's, which has unit power if the noise is white."""
        noise = self.residual(fit, _SPECTRUM_SEGMENTS)
        step = 1 << max(noise.shape[1].bit_length() - 3, 0)  # few lengths, as each keeps its plan
        return _kernels.fft(noise, math.ceil(noise.shape[1] / step) * step)

    def _offsets_hz(self, size: int, doppler_hz: float) -> np.ndarray:
        """Of an FFT's bins from the carrier."""
        rate, carrier_hz = self.waveform.sample_rate, self.waveform.if_hz + doppler_hz
        cycles = np.arange(size) / size - carrier_hz / rate
        return (cycles - np.rint(cycles)) * rate

    def _weights_near(self, size: int, doppler_hz: float) -> np.ndarray:
        """`_waveform_spectra` at an FFT's bins. They are kept while the carrier stays in a bin."""
        if (key := (size, round(doppler_hz * size / self.waveform.sample_rate))) != self._weighed:
            weights = self._waveform_spectra(self._offsets_hz(size, doppler_hz))
            self._weighed, self._weights = key, weights.astype(np.float32)
        return self._weights

    def _waveform_spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """The share of the waveform's power at each frequency, and that of its slope's."""
        density = self.waveform.density(frequencies)
        both = np.stack([density, density * frequencies**2])
        return both / both.sum(axis=1, keepdims=True)

    def _set_noise(self, frequencies: np.ndarray, density: np.ndarray) -> None:
        self.noise_factor = float(density @ self._waveform_spectra(frequencies)[0])

    def _set_waveform(self, waveform: Waveform) -> None:
        tolerance = _TRACKING_TOLERANCE if self.is_tracking else _TOLERANCE
        options = self.geometry.phases, self.doppler, tolerance, _MAX_PASSES, self.is_tracking
        self.waveform, self._weighed = waveform, (0, 0)
        self._kernel = _kernels.PathFitter(waveform.kernel, *options)
