"""From an array's samples to what the kernels fit: antennas aligned, and interference treated.

Samples that need neither stay levels, and are fitted on the quantized likelihood. The others
become the E-step's scores, which hold all that the levels say about a signal far below the noise.
Scores are linear in that signal, so they can be delayed, filtered and mixed.
"""

import math
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...arrays import antenna_array as any_carrier
from ...arrays.digitizer import AdcStatistics, ArraySpan, Rows
from ..interference.stage import Mitigator, Span
from ..signal.codes import phasor
from .antenna_array import Array
from .sampler import ArraySampler


class Conditioner:
    """Takes the successive spans of a stream. Without `nulling`, it never mixes the antennas."""

    def __init__(
        self, sampler: ArraySampler, array: Array, mitigate: bool, nulling: bool = True
    ) -> None:
        self._sampler, self._array, self._nulling = sampler, array, nulling
        self._in_use = np.flatnonzero(array.gains)
        self._has_lags = bool(array.lags_chips.any())
        self._levels: AdcStatistics | None = None
        self._stage = self._new_stage(self._in_use) if mitigate else None
        self._ones = np.ones(len(array))

    def __call__(self, rows: np.ndarray, refresh: bool = True) -> ArraySpan:
        """`refresh` measures the ADCs anew. Bad data raises ValueError."""
        sampler = self._sampler
        data = sampler.digitize(rows)
        if refresh or self._levels is None:
            self._levels = None
            levels = sampler.measure(data)
            self._levels, self._gains = levels, levels.usable(self._array.gains)
            self._score_gains = self._gains * np.sqrt(levels.information)
        if self._has_lags:
            rows = self._aligned(sampler.scores(data, self._levels))
        span = self._treated(rows[self._in_use] if self._in_use.size < len(rows) else rows)
        if span.treated:
            return self._from_treated(span)
        if self._has_lags:
            return self._linear(rows)
        return sampler.load(data, self._levels, self._gains)

    def next_epochs(self, rows: Rows, length: int, refresh: bool) -> ArraySpan:
        """The first `length` samples, or as many whole epochs as can stay levels without a look."""
        stage, sampler, levels = self._stage, self._sampler, self._levels
        if levels and not (refresh or self._has_lags) and (not stage or stage.is_watching):
            with suppress(ValueError):  # bad data is reported when its own epoch comes first
                data = sampler.digitize(rows)
                watched = [rows[self._in_use[0]], rows[self._in_use[-1]]]
                if count := stage.pass_clean(watched, length) if stage else data.shape[1]:
                    return sampler.load(data, levels, self._gains).part(0, count)
        return self(np.array([row[:length] for row in rows]), refresh)

    def without(self, span: ArraySpan, replicas: list[tuple[np.ndarray, list[int]]]) -> ArraySpan:
        """Project each replica out of each antenna, between each two of its bounds."""
        rows = self._scores(span)
        for replica, bounds in replicas:
            for start, stop in pairwise(bounds):
                part = replica[start:stop]
                basis = np.stack([part.real, part.imag]) if np.isrealobj(rows) else part[None]
                weights = rows[:, start:stop] @ basis.conj().T
                rows[:, start:stop] -= weights @ np.linalg.pinv(basis @ basis.conj().T) @ basis
        return self._linear(rows)._replace(whitener=span.whitener, found=span.found)

    def nulled(self, span: ArraySpan, pattern: np.ndarray) -> ArraySpan:
        """Project out of the samples every wave with this signature, which has unit length."""
        rows, pattern = self._scores(span), pattern.astype(np.complex64)
        if np.iscomplexobj(rows):
            rows -= np.outer(pattern, pattern.conj() @ rows)
        else:
            from scipy import fft  # slow to import

            # The half of the spectrum that rfft keeps may hold the signal's mirror image.
            is_mirrored = math.remainder(self._sampler.if_hz, self._sampler.sample_rate) < 0
            kept = pattern.conj() if is_mirrored else pattern
            rows -= fft.irfft(np.outer(kept, kept.conj() @ fft.rfft(rows)), rows.shape[1])
        whitener = np.eye(len(rows), dtype=complex) if span.whitener is None else span.whitener
        whitener = whitener - np.outer(pattern, pattern.conj() @ whitener)
        return self._linear(rows)._replace(whitener=whitener, found=span.found)

    def _scores(self, span: ArraySpan) -> np.ndarray:
        """A copy that is linear in the signal."""
        assert self._levels is not None
        is_raw = span.gains is self._gains
        return self._sampler.scores(span.data, self._levels) if is_raw else span.samples.copy()

    def _new_stage(self, antennas: np.ndarray) -> Mitigator:
        sampler, array, signal = self._sampler, self._array, self._sampler.signal
        quantizers = [sampler.quantizers[m] for m in antennas] if sampler.quantizers else None
        return Mitigator(
            sampler.sample_rate,
            sampler.if_hz,
            None if self._has_lags else quantizers,
            any_carrier.Array(
                array.positions_m[antennas], signal.carrier_hz, array.gains[antennas]
            ),
            signal=signal,
        )

    def _treated(self, rows: np.ndarray) -> Span:
        span = self._stage.process_block(rows) if self._stage else Span(rows)
        if span.whitener is None or self._nulling:
            return span
        each = [
            self._new_stage(self._in_use[[k]]).process_block(row[None]).samples
            for k, row in enumerate(rows)
        ]
        return Span(np.concatenate(each), True, span.found)

    def _from_treated(self, span: Span) -> ArraySpan:
        """Each antenna is scaled to the noise that is left on it."""
        rows, in_use = span.samples, self._in_use
        if in_use.size < len(self._array):
            rows = np.zeros((len(self._array), rows.shape[1]), rows.dtype)
            rows[in_use] = span.samples
        powers = np.array([np.vdot(row, row).real for row in rows], float) / rows.shape[1]
        scales = np.sqrt(self._sampler.rails / np.where(powers > 0, powers, 1))
        whitener = None
        if span.whitener is not None:
            whitener = np.eye(len(rows), dtype=complex)
            whitener[np.ix_(in_use, in_use)] = span.whitener
            whitener *= (scales * (self._gains != 0))[:, None] / np.median(scales[in_use])
        return self._linear(rows * scales[:, None].astype(np.float32))._replace(
            whitener=whitener, found=span.found
        )

    def _linear(self, rows: np.ndarray) -> ArraySpan:
        """`rows` have no offset, and noise of unit variance on a rail."""
        data = np.ascontiguousarray(rows).view(np.float32).reshape(*rows.shape, -1)
        tables = np.tile(np.array([0, 0, 1], np.float32), (len(rows), 1))
        levels = AdcStatistics(self._ones > 0, self._ones, tables)
        return self._sampler.load(data, levels, self._score_gains)

    def _aligned(self, rows: np.ndarray) -> np.ndarray:
        """Advance each antenna's code by its lag, and keep its carrier's phase."""
        from scipy import fft  # slow to import

        rate, count = self._sampler.sample_rate, rows.shape[1]
        carrier, size = math.remainder(self._sampler.if_hz / rate, 1), fft.next_fast_len(count)
        if np.isrealobj(rows):
            forward, inverse, cycles = fft.rfft, fft.irfft, fft.rfftfreq(size) - abs(carrier)
        else:
            forward, inverse = fft.fft, fft.ifft
            cycles = (fft.fftfreq(size) - carrier + 0.5) % 1 - 0.5
        lags = self._array.lags_chips * rate / self._sampler.signal.chip_rate_hz
        for m in np.flatnonzero(lags):
            rows[m] = inverse(forward(rows[m], size) * phasor(cycles * lags[m]), size)[:count]
        return rows
