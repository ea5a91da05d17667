"""The picture of ``quantest inspect --plot``."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from scipy.signal import spectrogram, welch

from ...captures import Capture
from ...captures.survey import FEW_LEVELS, Survey
from .figure import show_or_save

_FFT_SIZE = 1024
_FRAME, _FRAMES = 32, 300  # short, so that a sweep of a few microseconds shows
_MOST_BARS = 256
_MOST_SPECTRA = 8
_LARGEST = 1e15  # misread floats reach values whose squares overflow


def plot(capture: Capture, samples: np.ndarray, pooled: Survey, image: str) -> None:
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    _draw_histogram(left, pooled)
    _draw_spectra(middle, capture, samples)
    _draw_spectrogram(right, capture, samples[0, samples.shape[1] // 2])
    show_or_save(figure, capture, image, "inspect")


def _draw_histogram(axes: Axes, found: Survey) -> None:
    levels, percent = found.levels.astype(float).clip(-_LARGEST, _LARGEST), 100 * found.shares
    if levels.size > _MOST_BARS:
        # Bins of whole steps, or some would hold one level more than their neighbours.
        step = np.median(np.diff(levels)) or 1.0
        width = step * max(np.ceil(np.ptp(levels) / step / _MOST_BARS), 1)
        bins = np.floor((levels - levels[0] + step / 2) / width).astype(int)
        percent = np.bincount(bins, percent)
        levels = levels[0] + (np.arange(percent.size) + 0.5) * width
    spacing = max(np.diff(levels).min(), np.ptp(levels) / _MOST_BARS) if levels.size > 1 else 1.0
    axes.bar(levels, percent, spacing * (0.7 if levels.size <= FEW_LEVELS else 1))
    if levels.size <= FEW_LEVELS:
        axes.set_xticks(levels)
    axes.set(title="Histogram", xlabel="level", ylabel="share of the values (%)")


def _draw_spectra(axes: Axes, capture: Capture, samples: np.ndarray) -> None:
    rate, unit = _rate(capture)
    for number, spans in enumerate(samples[:_MOST_SPECTRA]):
        frequency, density = welch(
            _bounded(spans),
            window="hann",
            nperseg=min(_FFT_SIZE, spans.shape[-1]),
            detrend=False,
            return_onesided=capture.dtype.kind != "c",
        )
        order = np.argsort(frequency)[1:-1]  # a one-sided density halves at its ends
        level_db = 10 * np.log10(np.maximum(density.mean(axis=0, dtype=float), 1e-30))
        axes.plot(rate * frequency[order], level_db[order], linewidth=0.8, label=str(number))
    if capture.channels > 1:
        axes.legend(title="channel", fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    axes.grid(alpha=0.3)
    axes.set(title="Spectrum", xlabel=f"frequency ({unit})", ylabel="power density (dB)")


def _draw_spectrogram(axes: Axes, capture: Capture, span: np.ndarray) -> None:
    rate, unit = _rate(capture)
    part = span[span.size // 2 :][: _FRAME // 4 * _FRAMES]
    axes.set(title="Spectrogram", ylabel=f"frequency ({unit})")
    axes.set_xlabel("time (\N{MICRO SIGN}s)" if capture.has_sample_rate else "samples")
    if part.size < 2 * _FRAME:
        return
    is_real = capture.dtype.kind != "c"
    finite = _bounded(part).astype(float if is_real else complex)
    frequency, time, cells = spectrogram(
        finite, rate, "hann", _FRAME, 3 * _FRAME // 4, 4 * _FRAME, False, is_real
    )
    order = np.argsort(frequency)
    level_db = 10 * np.log10(np.maximum(cells[order], 1e-30))
    floor_db = np.median(level_db)
    mesh = axes.pcolormesh(time, frequency[order], level_db - floor_db, vmin=0, rasterized=True)
    axes.figure.colorbar(mesh, label="dB over the median")


def _bounded(samples: np.ndarray) -> np.ndarray:
    """Zero for NaN and huge samples. Each rail is tested alone, as a magnitude can overflow."""
    is_bounded = (np.abs(samples.real) < _LARGEST) & (np.abs(samples.imag) < _LARGEST)
    return np.where(is_bounded, samples, 0)


def _rate(capture: Capture) -> tuple[float, str]:
    if capture.has_sample_rate:
        return capture.sample_rate / 1e6, "MHz"
    return 1.0, "cycles a sample"
