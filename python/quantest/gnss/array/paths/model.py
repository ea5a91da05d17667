"""One satellite's signal on an array, as the kernels fit it to a span of samples."""

import math
from functools import lru_cache

import numpy as np

from .... import _kernels
from ....arrays.geometry import Geometry
from ....core.rails import power
from ...signal import gps_checks
from ...signal.codes import code_harmonics
from ...signal.definition import L1CA
from ..conditioning import ArraySpan
from ..front_end import FrontEnd
from .fit import DELAY, DIRECTION, DOPPLER, BeamStatistics, PathFit

_KNOTS_PER_CYCLE = 8  # of the highest harmonic: the spline is then good to 0.1%
_MAX_BANDWIDTH_HZ = 16 * L1CA.chip_rate_hz  # holds 99.4% of the code's power
# The log-odds against a change of the data bit at a period's end.
_BIT_TRANSITION_PENALTY = math.log(2 * L1CA.periods_per_bit - 1)
_SPECTRUM_PERIODS = 4
_MAX_PASSES = 100
_NO_WHITENER = np.empty(0, complex)


class PathModel:
    """`attach` a span of samples, then `fit` paths to it or `correlate` to find more.

    Attributes:
        gains: Those of the array, but zero for the antennas that are out of use.
        noise_factor: That of one antenna for the code; see `BeamStatistics`.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        geometry: Geometry,
        prn: int,
        bandwidth_hz: float | None,
        common_doppler: bool = False,
        tolerance: float = 0.05,
    ) -> None:
        self.front_end, self.geometry, self.prn = front_end, geometry, gps_checks.prn(prn)
        self.common_doppler, self._tolerance = bool(common_doppler), tolerance
        self._bandwidth_is_known = bandwidth_hz is not None
        self._set_bandwidth(L1CA.chip_rate_hz if bandwidth_hz is None else bandwidth_hz)
        self.noise_factor, self._all_gains = 1.0, np.empty(0)

    def attach(self, span: ArraySpan) -> None:
        self._samples, self.count = span.loaded, span.data.shape[1]
        self._information, self._whitener = span.information, span.whitener
        self.interference = span.found
        if span.gains is not self._all_gains:
            self._all_gains = self.gains = span.gains

    def measure_noise(self, doppler_hz: float) -> None:
        """Before any fit: take the noise factor, and the bandwidth if unknown, from the samples."""
        frequencies, spectra = self._noise_spectra(None, doppler_hz)
        density = power(spectra[self.gains != 0]).mean(axis=0)
        if not self._bandwidth_is_known:
            widest_hz = self.front_end.widest_bandwidth_hz
            self._set_bandwidth(min(_noise_bandwidth_hz(frequencies, density), widest_hz))
        self.noise_factor = float(density @ self._code_spectra(frequencies)[0])

    def bounds(self, delay_chips: float, doppler_hz: float) -> list[int]:
        """Where code periods start, between the two ends of the span."""
        per_chip = self.front_end.sample_rate / L1CA.chip_rate_hz
        period = L1CA.code_length * per_chip / (1 + doppler_hz / L1CA.carrier_hz)
        first = delay_chips * per_chip % period
        starts = (math.ceil(first + k * period) for k in range(int(self.count / period) + 1))
        return [0, *(start for start in starts if 0 < start < self.count), self.count]

    def fit(self, start: np.ndarray) -> PathFit:
        """Maximum likelihood from `start`, (path, parameter). The caller sets its `beams`."""
        bounds = self.bounds(*start[0, DELAY:DIRECTION].tolist())
        options = (
            self.common_doppler,
            _BIT_TRANSITION_PENALTY * self.noise_factor,
            self._tolerance,
            _MAX_PASSES,
        )
        whitener = _NO_WHITENER if self._whitener is None else self._whitener
        response = self.geometry.phases, self.gains, whitener
        result = _kernels.fit_paths(
            self._samples, self._waveform, *response, start, bounds, *options
        )
        return PathFit(bounds, self.gains != 0, self.noise_factor, *result)

    def fit_and_measure_noise(self, start: np.ndarray) -> PathFit:
        """`fit` without the antennas that miss the signal, and measure the beams' noise."""
        self.gains = self._all_gains
        fit = self.fit(start)
        silent = fit.silent_antennas()
        if self._whitener is None and 0 < silent.sum() <= fit.in_use.sum() // 4:
            self.gains = np.where(silent, 0, self.gains)
            fit = self.fit(fit.parameters)

        frequencies, spectra = self._noise_spectra(fit, fit.parameters[0, DOPPLER])
        weights = self._code_spectra(frequencies)
        self.noise_factor = fit.noise_factor = float(
            power(spectra[fit.in_use]).mean(axis=0) @ weights[0]
        )
        for cosines in fit.parameters[:, DIRECTION:]:
            beam = self.beam(cosines)
            density = power(beam.conj().astype(np.complex64) @ spectra)
            code, slope = np.maximum(weights @ density, 1e-6).tolist()
            sidelobe = self.scan(beam[None], avoid=cosines)[2]
            fit.beams.append(BeamStatistics(code, slope, sidelobe))
        return fit

    @property
    def white_gains(self) -> np.ndarray:
        """The gains in terms of `correlate`'s results."""
        return self.gains * np.sqrt(self._information)

    def beam(self, cosines: np.ndarray) -> np.ndarray:
        """A wave's pattern in `correlate`'s results, at unit length."""
        wave = self.white_gains * np.exp(1j * (self.geometry.phases @ cosines))
        if self._whitener is not None:
            wave = self._whitener @ wave
        return wave / np.linalg.norm(wave)

    def scan(
        self, signatures: np.ndarray, avoid: np.ndarray | None = None
    ) -> tuple[int, np.ndarray, float]:
        return self.geometry.scan(signatures, self.white_gains, self._whitener, avoid)

    def correlate(
        self,
        delays_chips: np.ndarray,
        doppler_hz: float,
        fit: PathFit | None = None,
        subtract: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Correlations (period, delay, antenna) with the samples, and each period's time.

        Over the whole span they sum to a unit noise power. A fit's data bits are taken out, and
        with `subtract` its paths too.
        """
        bounds = fit.bounds if fit else self.bounds(float(np.median(delays_chips)), doppler_hz)
        probes = np.column_stack([delays_chips, np.full(len(delays_chips), doppler_hz)])
        scores = self._run_correlator(fit if subtract else None, probes, bounds, False)[0]
        noise = np.sqrt(self._information * (self.noise_factor * self.front_end.rails * self.count))
        correlations = scores[..., -len(probes) :].transpose(0, 2, 1) / noise
        if fit:
            correlations *= fit.signs[:, None, None]
        times_s = (np.add(bounds[:-1], bounds[1:]) - self.count) / (2 * self.front_end.sample_rate)
        return correlations, times_s

    def _run_correlator(
        self, fit: PathFit | None, probes: np.ndarray, bounds: list[int], with_noise: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        periods = len(bounds) - 1
        replicas = np.vstack([fit.parameters[:, DELAY:DIRECTION], probes]) if fit else probes
        amplitudes = fit.amplitudes if fit else np.empty((0, len(self.gains)), complex)
        signs = fit.signs[:periods] if fit else np.ones(periods)
        return _kernels.correlate_array(
            self._samples, self._waveform, replicas, amplitudes, bounds, signs, with_noise
        )

    def _noise_spectra(
        self, fit: PathFit | None, doppler_hz: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Offsets from the carrier, and each antenna's spectrum: of unit power if it is white."""
        from scipy import fft  # slow to import

        bounds = (fit.bounds if fit else self.bounds(0, 0))[: _SPECTRUM_PERIODS + 2]
        noise = self._run_correlator(fit, np.empty((0, 2)), bounds, True)[1]
        information = np.fmax(fit.information, 1e-6) if fit else self._information
        white = np.sqrt(information * (self.front_end.rails * bounds[-1]))
        spectra = fft.fft(noise, fft.next_fast_len(bounds[-1]))
        spectra *= (1 / white[:, None]).astype(np.float32)
        rate, carrier_hz = self.front_end.sample_rate, self.front_end.if_hz + doppler_hz
        cycles = np.arange(spectra.shape[1]) / spectra.shape[1] - carrier_hz / rate
        return (cycles - np.rint(cycles)) * rate, spectra

    def _code_spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """The share of the code's power at each frequency, and that of its slope's."""
        code = np.sinc(frequencies / L1CA.chip_rate_hz) ** 2 * (
            abs(frequencies) <= self.bandwidth_hz
        )
        both = np.stack([code, code * frequencies**2])
        return both / both.sum(axis=1, keepdims=True)

    def _set_bandwidth(self, bandwidth_hz: float) -> None:
        self.bandwidth_hz = min(gps_checks.bandwidth_hz(bandwidth_hz), _MAX_BANDWIDTH_HZ)
        self._waveform = _kernels.Waveform(
            _spline(self.prn, self.bandwidth_hz),
            *(L1CA.code_length, L1CA.chip_rate_hz, L1CA.carrier_hz),
            *(self.front_end.sample_rate, self.front_end.if_hz),
        )


@lru_cache(maxsize=len(L1CA.prns))
def _spline(prn: int, bandwidth_hz: float) -> np.ndarray:
    """The coefficients of the cubic B-spline through a band-limited code."""
    series = code_harmonics(prn, bandwidth_hz)
    knots = _KNOTS_PER_CYCLE * max(series.size - 1, L1CA.code_length)
    response = (2 + np.cos(2 * np.pi * np.arange(series.size) / knots)) / 3
    return np.fft.irfft(series / response, knots, norm="forward").astype(np.float32)


def _noise_bandwidth_hz(frequencies: np.ndarray, density: np.ndarray) -> float:
    """Half the width over which the noise keeps a third of the power that it has near the carrier.

    The receiver's filter shapes signal and noise alike. The floor is the code's main lobe.
    """
    band = (np.abs(frequencies) / (L1CA.chip_rate_hz / 8)).astype(int)
    means = np.bincount(band, density) / np.bincount(band)
    faded = np.flatnonzero(means < np.median(means[:8]) / 3)
    return max(faded[0], 8) * L1CA.chip_rate_hz / 8 if faded.size else math.inf
