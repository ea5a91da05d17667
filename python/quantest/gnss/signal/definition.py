"""What defines a navigation signal. Each system's file makes one, and the receivers take it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ...arrays.antenna_array import SPEED_OF_LIGHT_M_S

_POINTS_PER_CYCLE = 64  # of the highest harmonic, in the table of a band-limited code


@dataclass(frozen=True, eq=False)
class Signal:
    """A signal with one periodic code a satellite. Delays are in chips of that code.

    Attributes:
        system: RINEX's letter. The satellites of one system share a time scale.
        periods_per_bit: The code periods over which the sign is constant.
        code: Gives a PRN's chips, as float32 +-1.
        subchips: The modulation, as parts of alternating sign in a chip: 1 is BPSK, and 2 is the
            binary offset carrier BOC(1,1).
        data_code, data_gain: Where `code` is a pilot, the code of the data component beside it,
            and its complex amplitude against the pilot's. Each has signs of its own.
    """

    system: str
    carrier_hz: float
    chip_rate_hz: float
    code_length: int
    periods_per_bit: int
    prns: range
    code: Callable[[int], np.ndarray] = field(repr=False)
    subchips: int = 1
    data_code: Callable[[int], np.ndarray] | None = field(default=None, repr=False)
    data_gain: complex = 0

    @cached_property
    def components(self) -> tuple[tuple["Signal", complex], ...]:
        """This signal and any data component, with amplitudes whose powers add up to 1."""
        if self.data_code is None:
            return ((self, 1),)
        data = replace(self, code=self.data_code, data_code=None, data_gain=0)
        pilot = (1 + abs(self.data_gain) ** 2) ** -0.5
        return (self, pilot), (data, pilot * self.data_gain)

    @cached_property
    def period_s(self) -> float:
        return self.code_length / self.chip_rate_hz

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def chip_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.chip_rate_hz

    @property
    def main_lobe_hz(self) -> float:
        """From the carrier to the null beyond the spectrum's peak: the rate of the subchips."""
        return self.subchips * self.chip_rate_hz

    def stretch(self, doppler_hz: Any) -> Any:
        """How many times faster the code runs at this Doppler shift."""
        return 1 + doppler_hz / self.carrier_hz

    def density(self, offset_hz: np.ndarray) -> np.ndarray:
        """The power spectral density of a random code, over the chip's duration."""
        cycles = offset_hz / self.main_lobe_hz
        parts = 1  # the spectrum of a chip's alternating signs
        for k in range(1, self.subchips):
            parts = parts + np.exp(2j * np.pi * k * (cycles + 0.5))
        return (np.sinc(cycles) * (abs(parts) / self.subchips)) ** 2

    def harmonics(self, prn: int, bandwidth_hz: float) -> np.ndarray:
        """The Fourier series c[0], c[1], ... of a low-pass code, scaled to unit power.

        The waveform at chip x is the sum of c[k] exp(2j pi k x / code_length) over all k, with
        c[-k] the conjugate of c[k].
        """
        signs = self.table(prn, None).astype(float)
        k = np.arange(int(bandwidth_hz * self.period_s + 1e-9) + 1)
        pulse = np.sinc(k / signs.size) * np.exp(-1j * np.pi * k / signs.size)
        series = np.fft.fft(signs)[k % signs.size] * pulse
        return series / np.sqrt(2 * np.vdot(series, series).real - abs(series[0]) ** 2)

    @lru_cache(maxsize=64)  # noqa: B019 (signals last as long as the process)
    def table(self, prn: int, bandwidth_hz: float | None) -> np.ndarray:
        """One period: its subchips or, if band-limited, a power of two of close samples."""
        if bandwidth_hz is None:
            return np.outer(self.code(prn), (-1) ** np.arange(self.subchips)).astype("f").ravel()
        series = self.harmonics(prn, bandwidth_hz)
        size = _POINTS_PER_CYCLE << (series.size - 2).bit_length()
        return np.fft.irfft(series, size, norm="forward").astype(np.float32)

    def waveform(
        self, prn: int, chips: np.ndarray, bandwidth_hz: float | None = None
    ) -> np.ndarray:
        """The modulated code at any phases. Band-limited, it is interpolated to within 0.001."""
        table = self.table(prn, bandwidth_hz)
        position = chips * (table.size / self.code_length)
        whole = np.floor(position)
        index = whole.astype(np.intp)
        index -= index // table.size * table.size  # several times faster than %
        before = table.take(index)
        if bandwidth_hz is None:
            return before
        rise = table.take(index + 1, mode="wrap") - before
        return before + rise * (position - whole).astype(np.float32)
