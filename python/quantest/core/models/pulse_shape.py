"""Root-raised-cosine pulses behind a channel, as the stock Constellation Modulator sends them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .pilots import MAX_COEFFICIENTS, MAX_PILOT_VALUES, as_pilots

MAX_SAMPLES_PER_SYMBOL, MAX_SHAPED_TAPS = 32, 64
_MARGIN = 1.5  # symbols on both sides of the taps, for the filters' tails and an inexact start
_LEAST_POWER = 3e-4  # of a basis function, over that of the strongest


@dataclass(frozen=True)
class PulseShape:
    """The response of a link is what one symbol adds to each sample.

    It is a sum of pulses whose peaks lie anywhere within `taps` symbols of the frame's start. Such
    sums nearly fill a space of about ``taps * (1 + excess_bw)`` dimensions and a few more, however
    many samples a symbol has. Its `basis` is their Karhunen-Loeve expansion.
    """

    samples_per_symbol: int
    excess_bw: float
    taps: int
    unused_pilots: ClassVar = 3  # at the end, where the pulses of the payload rise

    @classmethod
    def of(cls, samples_per_symbol: int, excess_bw: float, taps: int) -> PulseShape | None:
        """Checks the arguments. At one sample a symbol there is no pulse."""
        count = checks.integer("samples_per_symbol", samples_per_symbol, 1, MAX_SAMPLES_PER_SYMBOL)
        if not 0 < checks.finite("excess_bw", excess_bw) <= 1:
            raise ValueError(
                f"excess_bw is the modulator's roll-off, above 0 and up to 1, not {excess_bw!r}"
            )
        if count == 1:
            return None
        return cls(count, float(excess_bw), checks.integer("taps", taps, 1, MAX_SHAPED_TAPS))

    @property
    def lead(self) -> int:
        """The symbols by which a response reaches beyond the taps, on either side."""
        return math.ceil(_MARGIN + min(1 + 1.1 / self.excess_bw, 10))

    def spectrum(self, length: int) -> np.ndarray:
        """The pulse's DFT. Symbols of unit power give samples of unit power."""
        rate = np.abs(np.fft.fftfreq(length, 1 / self.samples_per_symbol))
        roll_off = ((rate - 0.5) / self.excess_bw + 0.5).clip(0, 1)
        return self.samples_per_symbol * np.cos(np.pi / 2 * roll_off)

    def pulse(self, times: np.ndarray) -> np.ndarray:
        """Its value at these whole numbers of samples from its peak."""
        return np.fft.ifft(self.spectrum(512 * self.samples_per_symbol)).real[times]

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthogonal rows of equal energy, which begin `lead` symbols before the start.

        Coefficients of unit power give as much power as so many taps of unit power would.
        """
        step, lead, taps = self.samples_per_symbol, self.lead, self.taps
        times = np.arange(-lead * step, (taps + lead) * step)
        outside = np.maximum(-times, times + 1 - taps * step).clip(0) / (_MARGIN * step)
        profile = (1 - outside).clip(0) / math.sqrt(step)
        pulses = profile[:, None] * self.pulse(times - times[:, None])
        _, sizes, rows = np.linalg.svd(pulses[profile > 0], full_matrices=False)
        rows = rows[sizes**2 > _LEAST_POWER * sizes[0] ** 2]
        return math.sqrt(taps * step / len(rows)) * rows

    @cached_property
    def middle_path(self) -> np.ndarray:
        """The coefficients of a lone pulse in the middle of the taps."""
        length = self.basis.shape[1]
        return self.basis @ self.pulse(np.arange(length) - length // 2) / (self.basis**2).sum(1)

    @property
    def least_skip(self) -> int:
        """The pilots whose samples still hold the echoes of what was sent before them."""
        return self.taps + 1

    def skipped_samples(self, skip: int) -> int:
        """For a user who leaves out so many pilots."""
        return max(skip, self.least_skip) * self.samples_per_symbol

    def regressors(self, pilots: ArrayLike) -> np.ndarray:
        """The pilots through each row of the basis, (..., tx * rows, samples from the start)."""
        pilots, step = as_pilots(pilots, batched=True), self.samples_per_symbol
        *batch, num_tx, length = pilots.shape
        count, used = num_tx * len(self.basis), length - self.unused_pilots
        if used - self.least_skip < 2 * count:
            raise ValueError(
                f"{length} pilots are too few for {self.taps} taps of shaped pulses: use "
                f"{2 * count + self.least_skip + self.unused_pilots} or more, or fewer taps"
            )
        if count > MAX_COEFFICIENTS or math.prod(batch) * count * length * step > MAX_PILOT_VALUES:
            raise ValueError(
                f"the shaped pilots pass the limit of {MAX_COEFFICIENTS} coefficients and "
                f"{MAX_PILOT_VALUES:,} values: use fewer transmitters, taps or pilots"
            )
        phases = self.basis.reshape(len(self.basis), -1, step)
        shaped = np.zeros(
            (*batch, num_tx, len(phases), length + phases.shape[1], step), pilots.dtype
        )
        for delay in range(phases.shape[1]):
            shaped[..., delay : delay + length, :] += (
                pilots[..., None, :, None] * phases[:, None, delay]
            )
        return shaped[..., self.lead : self.lead + used, :].reshape(*batch, count, used * step)

    def turn_to_middle(self, frequency: np.ndarray, skipped: int) -> np.ndarray:
        """What turns a fit from the middle of its samples to that of the pilots, (frame, 1, 1)."""
        samples = (self.unused_pilots * self.samples_per_symbol - skipped) / 2
        return np.exp(2j * np.pi * samples * frequency)[:, None, None]

    def response_size(self, coefficients: int) -> int:
        """What `within_taps` makes of so many."""
        return coefficients // len(self.basis) * self.taps * self.samples_per_symbol

    def within_taps(
        self, coefficients: np.ndarray, std: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From (..., tx * rows) to the response within the taps, (..., tx * samples), and its std.

        The rows are orthogonal, so the errors of their coefficients are nearly uncorrelated.
        """
        first = self.lead * self.samples_per_symbol
        rows, batch = self.basis[:, first:-first], coefficients.shape[:-1]
        response = coefficients.reshape(*batch, -1, len(rows)) @ rows
        variance = std.reshape(*batch, -1, len(rows)) ** 2 @ rows**2
        return response.reshape(*batch, -1), np.sqrt(variance).reshape(*batch, -1)
