"""Telling a strong satellite from a jammer."""

import math

import numpy as np

from ....core.rails import power
from .block import Block

_LONGEST_S = 4e-3
_LEAST_AUTOCORRELATION, _PEAK_RATIO = 0.05, 2.5
_LINE_RATIO = 40.0


def is_satellite(block: Block, samples: np.ndarray) -> bool:
    """Whether a satellite dominates these samples, as it may in a simulation or in an array's beam.

    A satellite repeats after one code period and no sooner, and its square is a tone.
    """
    from scipy import fft  # slow to import

    signal = block.band.signal
    period = round(block.band.rate * signal.period_s)
    chips = math.ceil(8 * block.band.rate / signal.chip_rate_hz)
    samples = samples[: round(block.band.rate * _LONGEST_S)].astype(np.complex64)
    size = fft.next_fast_len(samples.size + period + chips)
    if samples.size > 1.5 * period:
        correlation = abs(fft.ifft(power(fft.fft(samples, size)))[: period + 2])
        others = correlation[chips : period - chips].max()
        overlap = 1 - period / samples.size
        if correlation[-3:].max() / overlap < max(
            _LEAST_AUTOCORRELATION * correlation[0], _PEAK_RATIO * others
        ):
            return False
    elif abs(fft.ifft(power(fft.fft(samples, size)))[chips : samples.size // 2]).max() > 0.15 * (
        np.vdot(samples, samples).real
    ):
        return False
    squares = power(fft.fft(samples * samples, size))
    return bool(squares.max() > _LINE_RATIO * squares.mean())
