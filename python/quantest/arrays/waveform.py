"""A known, band-limited waveform, which the path fit can delay by any amount."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import _kernels

_KNOTS_PER_CYCLE = 8  # of the highest harmonic: the spline is then good to 0.1%


@dataclass(frozen=True, eq=False)
class Waveform:
    """A waveform as a receiver samples it. Delays count in chips, of about 1 / bandwidth.

    Attributes:
        spline: One period, as `b_spline` gives it. It has unit mean power over the samples.
        density: Its power spectral density, in any unit, at offsets from its carrier.
        carrier_hz: A Doppler shift stretches the waveform by its ratio to this.
        periods_per_bit: Unknown data may change its sign so often. Zero is a pulse sent once.
        duty: The share of the samples in which it is on.
        scale: The spline over the waveform to which gains refer.
    """

    spline: np.ndarray
    length_chips: float
    chip_rate_hz: float
    sample_rate: float
    density: Callable[[np.ndarray], np.ndarray]
    if_hz: float = 0.0
    carrier_hz: float = math.inf
    periods_per_bit: int = 0
    duty: float = 1.0
    scale: float = 1.0

    @cached_property
    def kernel(self) -> _kernels.Waveform:
        parts = [self.spline.real, self.spline.imag][: 1 + np.iscomplexobj(self.spline)]
        rates = self.chip_rate_hz, self.sample_rate, self.if_hz, self.carrier_hz
        return _kernels.Waveform(
            np.array(parts, np.float32), self.length_chips, *rates, self.duty, self.periods_per_bit
        )

    @property
    def radians_per_chip(self) -> float:
        """By which a delay turns the carrier. That of a pulse is a part of it, and moves along."""
        return 0.0 if self.periods_per_bit else math.tau * self.if_hz / self.chip_rate_hz

    def wrap(self, delay_chips: float) -> float:
        """Into the first period. The second pass catches a tiny negative delay, which rounds up."""
        length = self.length_chips
        return delay_chips % length % length if self.periods_per_bit else delay_chips


def b_spline(series: np.ndarray, harmonics: np.ndarray, least_cycles: int = 1) -> np.ndarray:
    """The coefficients of the cubic B-spline through sum_k series[k] exp(2j pi harmonics[k] x)."""
    knots = _KNOTS_PER_CYCLE * max(abs(harmonics).max(), least_cycles)
    spectrum = np.zeros(knots, complex)
    spectrum[harmonics] = 3 * series / (2 + np.cos(2 * np.pi * harmonics / knots))
    return np.fft.ifft(spectrum, norm="forward")


def rms_bandwidth(frequencies: np.ndarray, density: np.ndarray) -> float:
    """The RMS rate at which a delay turns the phase, in radians for a unit of delay."""
    return 2 * math.pi * math.sqrt(density @ frequencies**2 / density.sum())
