"""The search for a pulse's paths, over all delays and frequency offsets."""

import math

import numpy as np

from ...core.rails import power
from ..fit import DELAY, PathFit
from ..search import LEAST_POWER_SHARE, MAX_CANDIDATES, PathSearch
from .pulse import MARGIN, Pulse, PulseModel, are_near

_SCANNED_SHARE = 0.96  # of the pulse's energy; the rest of its band is left out of the scan
_STEP_RADIANS = 0.9  # RMS, between two delays: half a sample for a pulse that fills the band
# A pulse that an end of the span cuts is fitted too, lest its side lobes pass for paths. Its power
# counts less, so that a whole one wins where a waveform repeats.
_PARTIAL_WEIGHT = 0.5
_LEAST_OVERLAP = 0.02  # of its energy
_DYNAMIC_RANGE = 1e-5  # a fainter path may be an error in a strong one's interpolation
_MAX_SCAN_VALUES = 1 << 32


class MatchedFilter:
    """A pulse's correlation at every delay at which it overlaps the span, by FFT.

    Frequency offsets are whole bins, so one forward transform serves them all.
    """

    def __init__(self, pulse: Pulse, max_frequency_offset: float, antennas: int) -> None:
        from scipy import fft  # slow to import

        self._size = size = pulse.series.size
        rising = np.fft.fftshift(np.arange(size))
        shares = np.cumsum(power(pulse.series[rising])) / power(pulse.series).sum()
        first, last = np.searchsorted(shares, [(1 - _SCANNED_SHARE) / 2, (1 + _SCANNED_SHARE) / 2])
        wanted = max(last + 1 - first, math.ceil(size * pulse.bandwidth / _STEP_RADIANS), 16)
        self._points = fft.next_fast_len(int(wanted))
        first = min(max((first + last + 1 - self._points) // 2, 0), max(size - self._points, 0))
        self._band = rising[first : first + self._points]
        self._taps = pulse.series[self._band].conj().astype(np.complex64)

        delays = np.arange(self._points) * (size / self._points)
        self._delays = np.where(delays > pulse.count + MARGIN, delays - size, delays)
        is_whole = abs(self._delays - (room := (pulse.count - pulse.length) / 2)) <= room + MARGIN
        partial = _PARTIAL_WEIGHT / np.maximum(pulse.share_within(self._delays), _LEAST_OVERLAP)
        self._weights = np.where(is_whole, 1, partial).astype(np.float32)
        step = max(int(size / (2 * pulse.waveform.duty * pulse.count)), 1)
        reach = round(max_frequency_offset * size / step)
        self._shifts = np.arange(-reach, reach + 1) * step
        if self._shifts.size * antennas * self._points > _MAX_SCAN_VALUES:
            raise ValueError(
                f"the search is too large: {self._shifts.size:,} frequencies, {self._points:,} "
                f"delays and {antennas} antennas make over {_MAX_SCAN_VALUES:,} values. Lower "
                "max_frequency_offset, or give fewer samples"
            )

    def __call__(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The strongest cells (cell, antenna), and the delay and frequency offset of each."""
        from scipy import fft

        spectra, cells, places = fft.fft(rows, self._size), [], []
        for shift in self._shifts.tolist():
            product = spectra.take(self._band + shift, axis=1, mode="wrap")
            product *= self._taps
            matched = fft.ifft(product, self._points, norm="forward", overwrite_x=True)
            parts = matched.view(np.float32)
            squares = np.einsum("mt,mt->t", parts, parts)
            powers = (squares[::2] + squares[1::2]) * self._weights
            best = np.argpartition(powers, -min(MAX_CANDIDATES, powers.size))[-MAX_CANDIDATES:]
            cells.append((matched[:, best] * np.sqrt(self._weights[best])).T)
            places.append(np.column_stack([self._delays[best], np.full(best.size, shift)]))
        return np.vstack(cells), np.vstack(places) / [1, self._size]


class PulseSearch(PathSearch):
    """Finds the paths of a pulse anywhere within a span."""

    model: PulseModel

    def __init__(
        self,
        model: PulseModel,
        matched_filter: MatchedFilter,
        max_frequency_offset: float,
        false_alarm: float,
    ) -> None:
        pulse, self._filter = model.pulse, matched_filter
        delay_width = (pulse.count - pulse.length + 2 * MARGIN) * pulse.bandwidth
        super().__init__(model, delay_width, max_frequency_offset, false_alarm)

    def find(self, paths: int | None, most: int) -> PathFit | None:
        """So many paths, or up to `most` that pass the test: None if no path does."""
        self.model.measure_noise(0)
        start, peak = self._next_path(None)
        least = self.threshold(self.false_alarm)
        if not paths and not self._is_candidate(peak, least):
            return None
        fit = self.grow(start, paths, most)
        fit = self.model.fit_and_measure_noise(fit.parameters)  # a rejected path moved the noise
        return fit if paths or max(fit.llrs) > least else None

    def _correlate(self, fit: PathFit | None) -> tuple[np.ndarray, np.ndarray]:
        model = self.model
        scales = ((model.gains != 0) / math.sqrt(model.noise_factor)).astype(np.float32)
        cells, places = self._filter(model.residual(fit) * scales[:, None])
        return cells, places * [model.waveform.chip_rate_hz, 1]

    def _are_resolved(self, larger: PathFit) -> bool:
        """Paths with one delay count as two only if the antennas then agree with them."""
        if any(larger.coincident) and (larger.misfit().inflation > 1 or not self._can_part(larger)):
            return False
        powers = np.sum(larger.parameters[:, :DELAY] ** 2, axis=1)
        shares = np.where(are_near(larger), LEAST_POWER_SHARE, _DYNAMIC_RANGE)
        return bool((powers > (shares * powers).max(axis=1)).all())

    def _can_part(self, fit: PathFit) -> bool:
        """Whether the coincident paths leave antennas over, by which wrong gains would show."""
        waves = 1 + sum(fit.coincident)
        return bool(fit.in_use.sum() > waves * (1 + self.model.geometry.axes / 2) + 1)

    def _exceeds_pattern_errors(self, fit: PathFit, least: float) -> bool:
        return not are_near(fit)[-1, :-1].any() or super()._exceeds_pattern_errors(fit, least)
