"""Where the channel's taps must lie for the HT part of a packet.

A transmitter with several antennas shifts their signals by up to 600 ns there, and may steer them.
"""

from functools import cache

import numpy as np

from .high_throughput import LONG_TONES
from .layouts import ht_model
from .standard import CP_LENGTH, FFT_LENGTH

_SHIFTS = np.arange(-CP_LENGTH, CP_LENGTH + 1)
_EDGE_TAPS = 4  # a path between two samples spills over this many on each side
_FALSE_ALARM = 1e-3  # for each delay
_SIDE_LOBES = 1e-3  # of the Hann window, in power


def tap_shift(samples: np.ndarray, lead: int, frequency_offset: float) -> int:
    """By how much to move the start, so that the taps hold the power delay profile.

    `samples` are (rx, one period of HT-LTF), from `lead` samples before the end of its prefix.
    """
    rows = np.where(np.isfinite(samples), samples, 0).astype(complex)
    rows -= rows.mean(axis=1, keepdims=True)
    rows *= np.exp(-2j * np.pi * frequency_offset * np.arange(FFT_LENGTH))
    profile = np.roll((np.abs(rows @ _matched_filter()) ** 2).sum(axis=0), -lead)
    floor = max(np.median(profile) * -np.log2(_FALSE_ALARM), _SIDE_LOBES * profile.max())
    echoes = np.maximum(profile - floor, 0)
    return int(_SHIFTS[(_costs() @ echoes).argmin()]) if echoes.any() else 0


@cache
def _matched_filter() -> np.ndarray:
    """(time, delay)."""
    carriers = np.arange(len(LONG_TONES)) - len(LONG_TONES) // 2
    dft = np.exp(-2j * np.pi * np.outer(np.arange(FFT_LENGTH), carriers) / FFT_LENGTH)
    return dft * LONG_TONES * np.hanning(len(carriers) + 2)[1:-1] @ dft.conj().T


@cache
def _costs() -> np.ndarray:
    """(shift, delay): 1 outside the taps, and well inside them only enough to centre the paths."""
    taps = ht_model(CP_LENGTH).taps
    tap = (np.arange(FFT_LENGTH) - _SHIFTS[:, None] + taps // 4) % FFT_LENGTH
    off_centre = np.abs(tap - (taps - 1) / 2)
    near_edge = np.clip((off_centre - taps / 2) / _EDGE_TAPS + 1, 0, 1)
    return near_edge**2 + 1e-4 * (off_centre / taps) ** 2
