"""Interference that is correlated between the antennas, and the whitener that nulls it."""

from __future__ import annotations

import math

import numpy as np

from ... import _kernels
from ..digitizer import ArraySpan
from .receivers import Receivers, as_rails

# Of the largest eigenvalue over the most that noise gives it. A weaker interferer costs under 3 dB,
# and the deviations allow for it.
_LEAST_EXCESS = 2.0
_SAMPLES_PER_ANTENNA = 10  # with fewer, the whitener's own error costs over 0.5 dB


class WhitenedReceivers:
    """Stands in for `Receivers`, with the ADC's likelihood linearized about a signal."""

    def __init__(self, values: np.ndarray, whitener: np.ndarray, span: ArraySpan) -> None:
        self._whitener = whitener.astype(np.complex64)
        self._data = as_rails(self._whitener @ values, 2)
        ones = np.ones(len(values))
        tables = np.outer(ones, [0, 0, 1]).astype(np.float32)
        loaded = _kernels.ArraySamples(self._data, tables, ones, False)
        self.span = ArraySpan(self._data, loaded, span.gains, ones, span.gain_unit, whitener)

    @classmethod
    def if_needed(
        cls, receivers: Receivers, signal: np.ndarray | None, replicas: np.ndarray
    ) -> WhitenedReceivers | None:
        """None if the noise of these complex samples is near enough to white.

        `signal` is that of the paths so far. Their `replicas` are projected out of each antenna,
        so that errors in the array's gains do not pass for interference.
        """
        span, (noise, information) = receivers.span, receivers.e_step(signal)
        used, count = np.flatnonzero(span.gains), noise.shape[1]
        if not 1 < used.size <= count / _SAMPLES_PER_ANTENNA:
            return None
        values = noise.view(np.complex64)[..., 0] / information.astype(np.float32)[:, None]
        rest = values[used] * np.sqrt(information[used, None] / (2 * count))
        along = rest @ np.linalg.qr(replicas.T)[0].conj() if len(replicas) else rest[:, :0]
        powers, axes = np.linalg.eigh(rest @ rest.conj().T - along @ along.conj().T)
        marchenko_pastur = (1 + math.sqrt(used.size / count)) ** 2
        if powers[-1] <= _LEAST_EXCESS * marchenko_pastur * np.median(powers[:-1]):
            return None
        whitener = np.zeros((len(values), len(values)), complex)
        root = axes / np.sqrt(np.maximum(powers, 1e-8 * powers[-1])) @ axes.conj().T
        whitener[np.ix_(used, used)] = root * np.sqrt(information[used])
        return cls(values if signal is None else values + signal, whitener, span)

    def e_step(self, signal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        expected = 0 if signal is None else as_rails(self._whitener @ signal, 2)
        return self._data - expected, self.span.information

    def refit(self, signal: np.ndarray) -> bool:
        return False
