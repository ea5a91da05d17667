"""The search for a waveform that is sent once, such as a radar's or a sounder's."""

import math

import numpy as np

from ..core.rails import power
from .digitizer import ArraySpan
from .fit import PathFit
from .geometry import Geometry
from .model import Doppler, PathModel
from .search import FALSE_ALARM, MAX_CANDIDATES, MAX_PATHS, PathSearch
from .waveform import Waveform, b_spline, rms_bandwidth

_MARGIN = 4  # samples by which a path may overhang the span


class PulseSearch(PathSearch):
    """Finds the paths of `pulse` anywhere within a span. Frequencies are in cycles a sample.

    The scan is a matched filter by FFT, at every half sample and in steps of half the pulse's
    frequency resolution.
    """

    def __init__(
        self,
        pulse: np.ndarray,
        span: ArraySpan,
        geometry: Geometry,
        max_frequency_offset: float = 0.0,
        false_alarm: float = FALSE_ALARM,
    ) -> None:
        count = span.data.shape[1]
        if not pulse.any() or pulse.size > count:
            raise ValueError(f"the waveform must fit within the {count:,} samples, and not be zero")
        size = 1 << (count + pulse.size + _MARGIN).bit_length()  # so no delay wraps around
        scale = math.sqrt(count / power(pulse).sum())
        frequencies, self._series = np.fft.fftfreq(size, 1), np.fft.fft(scale * pulse, size) / size
        self._harmonics = np.rint(frequencies * size).astype(int)
        density = power(self._series)
        bandwidth = rms_bandwidth(frequencies, density)
        chip_rate = min(bandwidth * math.sqrt(3) / math.pi, 1)  # the width of a flat spectrum
        waveform = Waveform(
            b_spline(self._series, self._harmonics),
            size * chip_rate,
            chip_rate,
            1.0,
            lambda cycles: np.interp(cycles, frequencies, density, period=1),
            duty=pulse.size / count,
            scale=scale,
        )
        model = PathModel(
            waveform, geometry, Doppler.EACH if max_frequency_offset else Doppler.KNOWN
        )
        model.attach(span)
        self._halves = np.arange(-2 * _MARGIN, 2 * (count - pulse.size + _MARGIN) + 1)
        super().__init__(
            model, self._halves.size / 2 * bandwidth, max_frequency_offset, false_alarm
        )

    def find(self, paths: int | None = None, most: int = MAX_PATHS) -> PathFit | None:
        """So many paths, or up to `most` that pass the test: None if no path does."""
        self.model.measure_noise(0)
        fit = self.grow(self._next_path(None)[0], paths, most)
        return fit if paths or max(fit.llrs) > self.threshold(self.false_alarm) else None

    def _correlate(self, fit: PathFit | None) -> tuple[np.ndarray, np.ndarray]:
        model, size = self.model, self._series.size
        residual = model.residual(fit) * (model.gains != 0)[:, None] / math.sqrt(model.noise_factor)
        padded, cells, replicas = np.zeros((len(residual), 2 * size), complex), [], []
        for shift in self._doppler_grid():
            shifted = residual * np.exp(-2j * np.pi * shift * np.arange(model.count))
            padded[:, self._harmonics] = np.fft.fft(shifted, size) * self._series.conj()
            matched = np.fft.ifft(padded, norm="forward")[:, self._halves].T
            best = np.argsort(power(matched).sum(axis=1))[-MAX_CANDIDATES:]
            cells.append(matched[best])
            replicas += [(k / 2 * model.waveform.chip_rate_hz, shift) for k in self._halves[best]]
        return np.vstack(cells), np.array(replicas)
