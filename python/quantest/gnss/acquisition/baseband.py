"""The start of a capture as acquisition wants it: at baseband, at a low rate, with white noise."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import _kernels
from ...core.rails import power
from ..signal.definition import L1CA

PERIOD_SAMPLES = 2048  # the code's main lobe, and a quick length for an FFT
BANDWIDTH_HZ = L1CA.chip_rate_hz
_SMOOTHING_LINES = 64  # the noise density is taken as even over so many of the code's lines
_TONE_RATIO = 12.0  # a line this far above its neighbours is interference
_DEEPEST_STOP_BAND = 0.05  # whitening lifts nothing that is weaker than this, against the median


class Baseband(NamedTuple):
    """Samples (antenna, time) of unit power, their exact rate, and the band they came from."""

    samples: np.ndarray
    rate: float
    source_bandwidth_hz: float

    @property
    def periods(self) -> int:
        return self.samples.shape[1] // PERIOD_SAMPLES


def to_baseband(samples: np.ndarray, sample_rate: float, if_hz: float, periods: int) -> Baseband:
    """Mix, filter, whiten and resample with one FFT each way. Silent antennas are left out."""
    count = round(periods * L1CA.period_s * sample_rate)
    size = periods * PERIOD_SAMPLES
    rate = sample_rate * size / count
    centre = round(if_hz / sample_rate * count)
    bins = np.arange(size) - size // 2
    rows = []
    for row in samples[:, :count]:
        if (row != row[0]).any():
            row = row / np.abs(row).max()  # any units fit single precision now
            row = (row - row.mean()).astype(np.complex64 if np.iscomplexobj(row) else np.float32)
            spectrum = fft.fft(row, count)[(centre + bins) % count]
            spectrum[np.abs(bins) > count // 2] = 0
            rows.append(fft.ifft(fft.ifftshift(_whiten(spectrum)), norm="ortho"))
    leftover_hz = if_hz - centre * sample_rate / count
    mixed = np.array(rows, np.complex64).reshape(-1, size)
    mixed *= _kernels.carrier(-leftover_hz / rate, size)
    return Baseband(mixed, rate, sampled_bandwidth_hz(samples, sample_rate))


def sampled_bandwidth_hz(samples: np.ndarray, sample_rate: float) -> float:
    """The most that fits on either side of a carrier."""
    return sample_rate / (2 if np.iscomplexobj(samples) else 4)


def _whiten(spectrum: np.ndarray) -> np.ndarray:
    """Even out the front end's pass band and cut out tones."""
    lines = spectrum.reshape(-1, _SMOOTHING_LINES, spectrum.size // PERIOD_SAMPLES)
    line_power = power(lines).mean(axis=2) + np.float32(1e-20)
    is_clean = line_power < _TONE_RATIO * np.median(line_power, axis=1, keepdims=True)
    density = line_power.mean(axis=1, where=is_clean, keepdims=True)
    density = np.maximum(density, _DEEPEST_STOP_BAND * np.median(density))
    white = (lines * (is_clean / np.sqrt(density))[..., None]).ravel()
    return white / np.sqrt(power(white).mean() + 1e-20)
