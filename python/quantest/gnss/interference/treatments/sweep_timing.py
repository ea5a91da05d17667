"""When the sweeps of a jammer come, from the samples' instantaneous frequency.

The product d[n] = x[n + 1] conj(x[n]) has that frequency as its angle. It repeats with the sweeps,
whatever their phases are.
"""

from dataclasses import dataclass

import numpy as np

from ....core.rails import power
from ...signal.codes import phasor

_EXAMINED = 1 << 14
_LEAST_PERIOD, LEAST_SWEEPS = 16, 12
_LEAST_REPEAT = 0.12  # of the products' variance, one period later
_SMOOTHING = np.hanning(7)[1:-1]  # over sweeps
_FOLD_BINS = 64


@dataclass
class Timing:
    """The period in samples, and the harmonic of it whose phase shows where a sweep is.

    That phase, in cycles, is `reset` where one sweep gives way to the next.
    """

    period: float
    harmonic: int
    reset: float = 0.0

    def centres(self, products: np.ndarray) -> np.ndarray:
        """Of every sweep that has a sample in the block."""
        count, step = products.size, round(self.period)
        count -= count % step
        turns = phasor(np.arange(step) * (-self.harmonic / self.period))
        starts = np.arange(0, count, step)
        sums = (products[:count] - products.mean()).reshape(-1, step) @ turns
        sums = np.convolve(
            sums * phasor(starts * (-self.harmonic / self.period)), _SMOOTHING, "same"
        )
        times = starts + step / 2
        cycles = times / self.period + self.harmonic * np.unwrap(np.angle(sums)) / (2 * np.pi)
        cycles = np.maximum.accumulate(cycles - self.reset - 0.5)
        self.period = float(
            np.clip(np.ptp(times) / max(np.ptp(cycles), 1), 0.9 * self.period, 1.1 * self.period)
        )
        beyond = np.array([-4.0, 4.0])
        times = np.insert(times, [0, times.size], times[[0, -1]] + beyond * self.period)
        cycles = np.insert(cycles, [0, cycles.size], cycles[[0, -1]] + beyond)
        first, last = np.interp([0, products.size], times, cycles).round()
        return np.interp(np.arange(first, last + 1), cycles, times)

    def fold(self, products: np.ndarray) -> np.ndarray:
        """The mean product in equal parts of a sweep."""
        centres = self.centres(products)
        ends = np.r_[centres[0] - self.period, centres, centres[-1] + self.period]
        place = np.interp(np.arange(products.size) + 0.5, ends, np.arange(ends.size) + 0.5) % 1
        bins = min(_FOLD_BINS, int(self.period))
        index = (place * bins).astype(int)
        sums = np.bincount(index, products.real, bins) + 1j * np.bincount(
            index, products.imag, bins
        )
        return sums / np.maximum(np.bincount(index, minlength=bins), 1)


def find_timing(products: np.ndarray) -> Timing | None:
    """None unless the products repeat."""
    from scipy import fft  # slow to import

    part = products[:_EXAMINED] - products[:_EXAMINED].mean()
    spectrum = power(fft.fft(part, 2 * _EXAMINED))
    repeats = fft.ifft(spectrum).real[: products.size // LEAST_SWEEPS]
    later = np.where(np.minimum.accumulate(repeats) < 0, repeats, 0)
    if later.max() <= _LEAST_REPEAT * repeats[0]:
        return None
    first = int(np.argmax(later > 0.7 * later.max()))
    lag = first + int(later[first : first + first // 2 + 1].argmax())
    if lag < _LEAST_PERIOD:
        return None
    near = np.arange(round(spectrum.size / (lag + 1.5)), round(spectrum.size / (lag - 1.5)) + 1)
    lines = np.r_[near, -near]
    line = lines[spectrum[lines].argmax()]
    timing = Timing(spectrum.size / abs(line), int(np.sign(line)))

    # A sweep ends where its frequency jumps, or in the middle of its time out of the band.
    folded = timing.fold(products)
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
