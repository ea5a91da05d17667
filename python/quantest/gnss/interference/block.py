"""A block of samples on its way through the treatments, and how good it is for GPS."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ... import _kernels
from ..signal.definition import L1CA
from .adc import Adc
from .directions import Directions
from .report import Interference

_COARSE_BIN_HZ = 125e3  # fine enough to follow the code's spectrum
_SPECTRUM_FLOOR = 3e-4  # a sampled replica has no true nulls
TINY = 1e-12  # of a block's power, which starts as 1

Reporter = Callable[[], list[Interference]]


def power_of_two(value: float, least: int, most: int) -> int:
    """The nearest one."""
    return min(max(1 << max(round(math.log2(max(value, 1))), 0), least), most)


@dataclass(frozen=True)
class Band:
    """Where L1 lies in the samples. The methods describe the bins of an FFT of some size."""

    rate: float
    if_hz: float
    is_real: bool

    def from_l1_hz(self, cycles: np.ndarray) -> np.ndarray:
        """For frequencies in cycles a sample. A mirror image counts as its original."""
        carrier = math.remainder(self.if_hz / self.rate, 1)
        if self.is_real:
            return self.rate * (math.copysign(1, carrier) * abs((cycles + 0.5) % 1 - 0.5) - carrier)
        return self.rate * ((cycles - carrier + 0.5) % 1 - 0.5)

    def offsets_hz(self, size: int) -> np.ndarray:
        return _bins(self, size)[0]

    def code_spectrum(self, size: int) -> np.ndarray:
        """The share of a satellite's power in each bin."""
        return _bins(self, size)[1]

    def main_lobe(self, size: int) -> np.ndarray:
        return _bins(self, size)[2]

    def own_side(self, size: int) -> np.ndarray:
        """The bins that hold no mirror image."""
        return _bins(self, size)[3]


@lru_cache(maxsize=64)
def _bins(band: Band, size: int) -> tuple[np.ndarray, ...]:
    cycles = np.fft.fftfreq(size, 1.0)
    offsets_hz = band.from_l1_hz(cycles)
    within_bin_hz = np.linspace(-0.5, 0.5, 9)[:, None] * band.rate / size
    density = (np.sinc((offsets_hz + within_bin_hz) / L1CA.chip_rate_hz) ** 2).mean(axis=0)
    density += _SPECTRUM_FLOOR
    main_lobe = abs(offsets_hz) <= max(L1CA.chip_rate_hz, band.rate / size)
    side = math.copysign(1, math.remainder(band.if_hz / band.rate, 1))
    own_side = (side * cycles > 0) | (not band.is_real)
    return offsets_hz, (density / density.sum()).astype(np.float32), main_lobe, own_side


@dataclass(frozen=True, eq=False)
class Block:
    """Samples (antenna, time) as complex64, even if they are real.

    Attributes:
        frame: The longest FFT frame. A filter tapers half as many samples at either end.
        gain: What the treatments so far have multiplied a weak signal by: one number, or one for
            each sample.
        reporters: One for each treatment. Reports take time, and most blocks need none.
    """

    samples: np.ndarray
    band: Band
    adc: Adc
    directions: Directions
    frame: int
    gain: np.ndarray | float = 1.0
    reporters: tuple[Reporter, ...] = ()
    whitener: np.ndarray | None = None

    @property
    def count(self) -> int:
        return self.samples.shape[1]

    @property
    def is_raw(self) -> bool:
        return not self.reporters

    @property
    def core(self) -> slice:
        """The samples that no filter tapers."""
        return slice(self.frame // 2, self.count - self.frame)

    def treated(self, samples: np.ndarray, gain: np.ndarray | float, reporter: Reporter) -> Block:
        reporters = (*self.reporters, reporter)
        return replace(self, samples=samples, gain=self.gain * gain, reporters=reporters)

    def spectrogram(self, size: int) -> np.ndarray:
        """Power (frame, bin), on average over the antennas."""
        return _kernels.spectrogram(self.samples, size)

    @cached_property
    def analytic(self) -> np.ndarray:
        """The samples, less the mirror image if they are real."""
        if not self.band.is_real:
            return self.samples
        size = min(self.frame, 256)
        return _kernels.weight_cells(self.samples, 2 * self.band.own_side(size).astype("f"))

    @cached_property
    def power(self) -> float:
        return sum(float(np.vdot(row, row).real) for row in self.samples[:, self.core]) / (
            self.samples[:, self.core].size
        )

    @cached_property
    def merit(self) -> float:
        """A satellite's SNR after correlation, up to a constant.

        It is gain^2 / sum_f S(f) P(f), for the code's spectrum S and the block's spectrum P.
        """
        size = power_of_two(self.band.rate / _COARSE_BIN_HZ, 32, self.frame)
        cells = _kernels.spectrogram(self.samples[:, self.core], size)
        noise = float(cells.mean(axis=0) @ self.band.code_spectrum(size))
        gain = self.gain[self.core].mean() if isinstance(self.gain, np.ndarray) else self.gain
        return float(gain) ** 2 / max(noise, TINY**2)

    def located(self, found: Interference, part: Callable[[], np.ndarray]) -> Interference:
        """Add the direction of a part of the samples in which that interference dominates."""
        if not self.directions.are_known:
            return found
        samples = replace(self, samples=part()).analytic
        if self.whitener is not None:
            samples = np.linalg.solve(self.whitener, samples)
        strongest = np.linalg.eigh(samples @ samples.conj().T)[1][:, -1:]
        return self.directions.added(found, self.directions.find(strongest)[0])
