"""A block of samples on its way through the treatments, and the SNR that it gives a satellite."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .... import _kernels
from ....arrays.geometry import Geometry
from ..report import Interference
from .adc import Adc
from .band import Band
from .directions import find_directions

_COARSE_BIN_HZ = 125e3  # fine enough to follow the code's spectrum
TINY = 1e-12  # of a block's power, which starts as 1

Reporter = Callable[[], list[Interference]]


def power_of_two(value: float, least: int, most: int) -> int:
    """The nearest one."""
    return min(max(1 << max(round(math.log2(max(value, 1))), 0), least), most)


@dataclass(frozen=True, eq=False)
class Block:
    """Samples (antenna, time) as complex64, even if they are real.

    Attributes:
        geometry: That of an array that can tell directions apart.
        frame: The longest FFT frame. A filter tapers half as many samples at either end.
        gain: What the treatments so far have multiplied a weak signal by: one number, or one for
            each sample.
        reporters: One for each treatment. Reports take time, and most blocks need none.
    """

    samples: np.ndarray
    band: Band
    adc: Adc
    geometry: Geometry | None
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

    @property
    def mean_gain(self) -> float:
        return float(
            self.gain[self.core].mean() if isinstance(self.gain, np.ndarray) else self.gain
        )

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
        return _kernels.weight_cells(self.samples, 2 * self.band.bins(size).own_side.astype("f"))

    @cached_property
    def power(self) -> float:
        return sum(float(np.vdot(row, row).real) for row in self.samples[:, self.core]) / (
            self.samples[:, self.core].size
        )

    @cached_property
    def snr(self) -> float:
        """A satellite's SNR after correlation, up to a constant.

        It is gain^2 / sum_f S(f) P(f), for the code's spectrum S and the block's spectrum P.
        """
        size = power_of_two(self.band.rate / _COARSE_BIN_HZ, 32, self.frame)
        density = _kernels.spectrogram(self.samples[:, self.core], size, averaged=True)
        noise = float(density @ self.band.bins(size).code_spectrum)
        return self.mean_gain**2 / max(noise, TINY**2)

    def located(self, found: Interference, part: Callable[[], np.ndarray]) -> Interference:
        """Add the direction of a part of the samples in which that interference dominates."""
        if self.geometry is None:
            return found
        samples = replace(self, samples=part()).analytic
        if self.whitener is not None:
            samples = np.linalg.solve(self.whitener, samples)
        strongest = np.linalg.eigh(samples @ samples.conj().T)[1][:, -1:]
        return replace(found, **find_directions(self.geometry, strongest)[0])
