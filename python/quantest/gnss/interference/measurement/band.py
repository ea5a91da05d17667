"""Where the navigation signal lies in the spectrum of the samples."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...signal.definition import Signal

_SPECTRUM_FLOOR = 3e-4  # a sampled replica has no true nulls


class Bins(NamedTuple):
    """The bins of an FFT.

    Attributes:
        offsets_hz: From the carrier.
        code_spectrum: The share of a satellite's power in each.
        main_lobe, own_side: Masks of those in the code's main lobe, and without a mirror image.
    """

    offsets_hz: np.ndarray
    code_spectrum: np.ndarray
    main_lobe: np.ndarray
    own_side: np.ndarray


@dataclass(frozen=True)
class Band:
    signal: Signal
    rate: float
    if_hz: float
    is_real: bool

    def from_carrier_hz(self, cycles: np.ndarray) -> np.ndarray:
        """For frequencies in cycles a sample. A mirror image counts as its original."""
        carrier = math.remainder(self.if_hz / self.rate, 1)
        if self.is_real:
            return self.rate * (math.copysign(1, carrier) * abs((cycles + 0.5) % 1 - 0.5) - carrier)
        return self.rate * ((cycles - carrier + 0.5) % 1 - 0.5)

    @lru_cache(maxsize=64)  # noqa: B019 (a band is four numbers)
    def bins(self, size: int) -> Bins:
        cycles = np.fft.fftfreq(size, 1.0)
        offsets_hz = self.from_carrier_hz(cycles)
        within_bin_hz = np.linspace(-0.5, 0.5, 9)[:, None] * self.rate / size
        density = self.signal.density(offsets_hz + within_bin_hz).mean(axis=0) + _SPECTRUM_FLOOR
        main_lobe = abs(offsets_hz) <= max(self.signal.main_lobe_hz, self.rate / size)
        side = math.copysign(1, math.remainder(self.if_hz / self.rate, 1))
        own_side = (side * cycles > 0) | (not self.is_real)
        return Bins(offsets_hz, (density / density.sum()).astype(np.float32), main_lobe, own_side)
