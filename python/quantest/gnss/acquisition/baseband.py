"""The start of a capture as acquisition wants it: at baseband, at a low rate, with white noise."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...core.rails import power, rails
from ..signal.definition import Signal

_SMOOTHING_LINES = 64  # the noise density is taken as even over so many of the code's lines
_TONE_FALSE_ALARM = 2**-12  # for a line of noise in one period, whose power is exponential
_TONE_RATIO = -math.log2(_TONE_FALSE_ALARM)  # over the median of its neighbours
_DEEPEST_STOP_BAND = 0.05  # whitening lifts nothing that is weaker than this, against the median


class Baseband(NamedTuple):
    """Samples (antenna, time) of unit power, their exact rate, and the band they came from."""

    signal: Signal
    samples: np.ndarray
    rate: float
    source_bandwidth_hz: float

    @property
    def periods(self) -> int:
        return self.samples.shape[1] // period_samples(self.signal)


@cache
def period_samples(signal: Signal) -> int:
    """The shortest quick FFT that holds a code period's main lobe: 2,048 for GPS C/A."""
    lines = 2 * signal.subchips * signal.code_length
    unit = max(1 << lines.bit_length() - 3, _SMOOTHING_LINES)
    return next(size for size in (4 * unit, 5 * unit, 6 * unit, 8 * unit) if size >= lines)


def to_baseband(samples: np.ndarray, sample_rate: float, if_hz: float, signal: Signal) -> Baseband:
    """Mix, filter, whiten and resample whole code periods, with one FFT each way.

    Silent antennas are left out.
    """
    periods = round(samples.shape[1] / (sample_rate * signal.period_s))
    count, size = round(periods * signal.period_s * sample_rate), periods * period_samples(signal)
    rate = sample_rate * size / count
    centre = round(if_hz / sample_rate * count)
    reach = min(count // 2, size // 2)  # in bins on either side
    rows = []
    for row in map(np.ascontiguousarray, samples[:, :count]):
        if row[-1] != row[0] or (row != row[0]).any():
            row = row / np.abs(rails(row)).max()  # any units fit single precision now
            row = (row - row.mean()).astype(np.complex64, copy=False)
            band = np.arange(-reach, reach + 1)[:size] + centre % count
            spectrum = np.zeros(size, np.complex64)
            whole = _kernels.fft(row, count)
            spectrum[size // 2 - reach :][: band.size] = whole.take(band, mode="wrap")
            white = np.fft.ifftshift(_whiten(spectrum, periods)) * np.float32(size**-0.5)
            rows.append(_kernels.fft(white, size, is_inverse=True))
    leftover_hz = if_hz - centre * sample_rate / count
    mixed = np.array(rows, np.complex64).reshape(-1, size)
    mixed *= _kernels.carrier(-leftover_hz / rate, size)
    return Baseband(signal, mixed, rate, sampled_bandwidth_hz(samples, sample_rate))


def sampled_bandwidth_hz(samples: np.ndarray, sample_rate: float) -> float:
    """The most that fits on either side of a carrier."""
    return sample_rate / (2 if np.iscomplexobj(samples) else 4)


def _whiten(spectrum: np.ndarray, periods: int) -> np.ndarray:
    """Even out the front end's pass band and cut out tones."""
    lines = spectrum.reshape(-1, _SMOOTHING_LINES, periods)
    line_power = power(lines).mean(axis=2) + np.float32(1e-20)
    is_clean = line_power < _TONE_RATIO * np.median(line_power, axis=1, keepdims=True)
    density = line_power.mean(axis=1, where=is_clean, keepdims=True)
    density = np.maximum(density, _DEEPEST_STOP_BAND * np.median(density))
    white = (lines * (is_clean / np.sqrt(density))[..., None]).ravel()
    return white / np.sqrt(power(white).mean() + 1e-20)
