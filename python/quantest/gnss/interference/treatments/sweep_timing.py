"""When the sweeps of a jammer come, from the samples' instantaneous frequency.

The product d[n] = x[n + 1] conj(x[n]) has that frequency as its angle. It repeats with the sweeps,
whatever their phases are.
"""

import numpy as np

from ...._kernels import SweepTiming
from ....core.rails import power

_EXAMINED = 1 << 14
_LEAST_PERIOD, LEAST_SWEEPS = 16, 12
_LEAST_AUTOCORRELATION = 0.12  # of the products' variance, one period later
_FOLD_BINS = 64


def lag_products(analytic: np.ndarray) -> np.ndarray:
    return analytic[1:] * analytic[:-1].conj()


def fold(timing: SweepTiming, analytic: np.ndarray) -> np.ndarray:
    """The mean product in equal parts of a sweep."""
    centres, products = timing.centres(analytic), lag_products(analytic)
    ends = np.r_[centres[0] - timing.period, centres, centres[-1] + timing.period]
    place = np.interp(np.arange(products.size) + 0.5, ends, np.arange(ends.size) + 0.5) % 1
    bins = min(_FOLD_BINS, int(timing.period))
    index = (place * bins).astype(int)
    sums = np.bincount(index, products.real, bins) + 1j * np.bincount(index, products.imag, bins)
    return sums / np.maximum(np.bincount(index, minlength=bins), 1)


def find_timing(analytic: np.ndarray) -> SweepTiming | None:
    """None unless the products repeat."""
    from scipy import fft  # slow to import

    part = lag_products(analytic[: _EXAMINED + 1])
    part -= part.mean()
    spectrum = power(fft.fft(part, 2 * _EXAMINED))
    correlation = fft.ifft(spectrum).real[: (analytic.size - 1) // LEAST_SWEEPS]
    later = np.where(np.minimum.accumulate(correlation) < 0, correlation, 0)
    if later.max() <= _LEAST_AUTOCORRELATION * correlation[0]:
        return None
    first = int(np.argmax(later > 0.7 * later.max()))
    lag = first + int(later[first : first + first // 2 + 1].argmax())
    if lag < _LEAST_PERIOD:
        return None
    near = np.arange(round(spectrum.size / (lag + 1.5)), round(spectrum.size / (lag - 1.5)) + 1)
    lines = np.r_[near, -near]
    line = lines[spectrum[lines].argmax()]
    timing = SweepTiming(spectrum.size / abs(line), int(np.sign(line)))

    # A sweep ends where its frequency jumps, or in the middle of its time out of the band.
    folded = fold(timing, analytic)
    if is_pulsed(folded):
        turn = np.exp(2j * np.pi * (np.arange(folded.size) + 0.5) / folded.size)
        timing.reset = float(np.angle(-(power(folded) @ turn)) / (2 * np.pi))
    else:
        steps = folded * np.roll(folded, 1).conj()
        jumps = power(steps / np.median(abs(steps)) - np.exp(1j * np.median(np.angle(steps))))
        around = jumps.argmax() + np.arange(-2, 3)
        timing.reset = float(
            np.average(around, weights=jumps.take(around, mode="wrap")) / folded.size
        )
    return timing


def is_pulsed(folded: np.ndarray) -> bool:
    """Whether the sweep spends a part of its time outside the band."""
    return bool(np.quantile(abs(folded), 0.15) < 0.3 * abs(folded).max())
