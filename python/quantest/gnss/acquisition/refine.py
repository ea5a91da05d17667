"""Fine acquisition: the maximum-likelihood Doppler shift and delay near a coarse peak.

With a free complex gain for each data bit b and antenna a, the log-likelihood in white noise is

    L(delay, f) = sum over a, b of |sum over t in b of x_a(t) c(t - delay) e^(-2j pi f t)|^2 / N_b

for the code c and N_b samples in the bit. The variances are the inverse curvatures of L
(Kay, Fundamentals of Statistical Signal Processing: Estimation Theory, chapters 3 and 7).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...core.rails import power
from ..signal.codes import phasor
from ..signal.definition import Signal
from .baseband import Baseband, period_samples
from .search import Peak

_PARTS = 8  # sums over so many parts of a period still resolve every Doppler error in reach
_SIDE_SUBCHIPS, _MAX_STEP_SUBCHIPS = 1 / 32, 0.4
_MAX_STEPS = 5
_FLANK_SLOPE = 1.4  # of the main lobe's correlation, half a subchip from its peak
_SIDE_LOBE_FALSE_ALARM = 1e-7  # that noise passes for a phase step within a period
_CONVERGED = 4.5  # what a step of three standard deviations adds to the log-likelihood


class Fit(NamedTuple):
    """`power` is that of one period's correlation; the variances are for unit noise power."""

    doppler_hz: float
    delay_chips: float
    power: float
    doppler_variance: float
    delay_variance: float
    peak_width: float
    peak_skew: float
    energy: float


class _CodePhase(NamedTuple):
    """Sample n, of `size`, lies at chip first + step n of a PRN's code."""

    signal: Signal
    prn: int
    first: float
    step: float
    size: int

    def delayed(self, chips: float) -> "_CodePhase":
        return self._replace(first=self.first - chips)

    def code(self) -> np.ndarray:
        """The main lobe's `Signal.waveform`, in a fifth of the time."""
        length = self.signal.code_length
        table = self.signal.table(self.prn, self.signal.main_lobe_hz)
        return _kernels.sample_table(table, self.first / length, self.step / length, self.size)

    def runs(self, chips: float) -> tuple[np.ndarray, np.ndarray]:
        """The code cut into runs of so many chips: their numbers, and their first samples."""
        last = self.first + self.step * (self.size - 1)
        numbers = np.arange(math.floor(self.first / chips), math.floor(last / chips) + 1)
        starts = np.ceil((numbers * chips - self.first) / self.step).astype(int)
        return numbers, np.minimum(np.maximum(starts, 0), self.size - 1)


def fit_satellite(baseband: Baseband, peak: Peak) -> tuple[Fit, np.ndarray]:
    """The likelihood's maximum, with a free gain for each data bit and antenna, and the signal."""
    signal = baseband.signal
    # A subcarrier puts a side peak at each subchip, and the search's grid may favour one.
    sides = np.arange(1 - signal.subchips, signal.subchips) / signal.subchips
    fit, waveform, error_hz = max(
        (_fit_near(baseband, peak._replace(delay_chips=peak.delay_chips + x)) for x in sides),
        key=lambda each: each[0].power,
    )
    if error_hz:  # the peak is a side lobe of a satellite beyond the searched Doppler shifts
        for offset_hz in error_hz, error_hz - math.copysign(_PARTS / signal.period_s, error_hz):
            other = _fit_near(baseband, peak._replace(doppler_hz=fit.doppler_hz + offset_hz))
            if other[0].power > fit.power:
                return other[:2]
    return fit, waveform


def _fit_near(baseband: Baseband, peak: Peak) -> tuple[Fit, np.ndarray, float]:
    """The nearest maximum, its signal, and the Doppler shift that it may have missed, or 0."""
    signal, size, rate = baseband.signal, baseband.samples.shape[1], baseband.rate
    stretch = signal.stretch(peak.doppler_hz)
    step = signal.chip_rate_hz / rate * stretch
    chips = _CodePhase(signal, peak.prn, -peak.delay_chips * stretch, step, size)
    wiped = baseband.samples * _kernels.carrier(-peak.doppler_hz / rate, size)
    _, period_starts = chips.runs(signal.code_length)
    rough_shift, code, _ = _best_delay(wiped, chips, period_starts, 1)
    chips = chips.delayed(rough_shift)

    offset_hz, bit_starts = _doppler_and_bits(wiped * code, chips, rate)
    # The code's rate follows, about the middle, which is where the delay has been matched.
    faster = signal.chip_rate_hz / rate * offset_hz / signal.carrier_hz
    chips = chips._replace(step=step + faster).delayed(pivot := faster * size / 2)
    carrier = _kernels.carrier((peak.doppler_hz + offset_hz) / rate, size)
    wiped = baseband.samples * carrier.conj()
    fine_shift, code, curvature = _best_delay(wiped, chips, bit_starts, _MAX_STEPS)

    lengths = np.diff(bit_starts, append=size)
    despread = wiped * code
    gains = np.add.reduceat(despread, bit_starts, axis=1) / lengths.astype(np.float32)
    energies = power(gains).sum(axis=0) * lengths + 1e-20
    spread = (2 * np.pi * lengths / rate) ** 2 / 12
    width, skew = _peak_shape(wiped, code, bit_starts, gains, energies.sum())
    fit = Fit(
        doppler_hz=float(peak.doppler_hz + offset_hz),
        delay_chips=float(peak.delay_chips + rough_shift + pivot + fine_shift),
        power=float((energies.sum() - gains.size) / wiped.size * period_samples(signal)),
        doppler_variance=float(0.5 / (energies @ spread)),
        delay_variance=float(0.5 / (energies.sum() * curvature)),
        peak_width=width - _side_lobe(signal, peak.prn) / 2,
        peak_skew=skew,
        energy=float(energies.sum()),
    )
    error_hz, is_significant = _frequency_error_hz(despread, signal)
    is_at_the_edge = abs(offset_hz) * signal.period_s > 0.8
    waveform = np.repeat(gains, lengths, axis=1) * (code * carrier)
    return fit, waveform, error_hz if is_significant or is_at_the_edge else 0.0


def _peak_shape(
    wiped: np.ndarray, code: np.ndarray, starts: np.ndarray, gains: np.ndarray, energy: float
) -> tuple[float, float]:
    """The width, and the skew in subchips. A sample of the baseband is half a subchip."""
    early, late = (
        np.vdot(gains, np.add.reduceat(wiped * np.roll(code, n), starts, axis=1)) / (2 * energy)
        for n in (-1, 1)
    )
    return float((early + late).real), float((early - late).imag) / _FLANK_SLOPE


@lru_cache(maxsize=256)
def _side_lobe(signal: Signal, prn: int) -> float:
    """The code's autocorrelation at one chip, which is 1/16 off zero for some of GPS."""
    chips = signal.code(prn).astype(float)
    return float(chips @ np.roll(chips, 1)) / chips.size / signal.subchips


def _frequency_error_hz(despread: np.ndarray, signal: Signal) -> tuple[float, bool]:
    """From the phase step between parts of a period; and whether it is large and significant."""
    length = period_samples(signal) // _PARTS
    parts = despread.reshape(len(despread), -1, length).sum(axis=2)
    turn = np.vdot(parts[:, :-1], parts[:, 1:]) / length
    error_hz = float(np.angle(turn)) / (2 * np.pi) * _PARTS / signal.period_s
    is_significant = abs(turn - abs(turn)) ** 2 > -math.log(_SIDE_LOBE_FALSE_ALARM) * parts.size
    return error_hz, is_significant and abs(error_hz) * signal.period_s > 1 / 3


def _best_delay(
    wiped: np.ndarray, chips: _CodePhase, starts: np.ndarray, steps: int
) -> tuple[float, np.ndarray, float]:
    """Newton's method on the logarithm of the power, which is nearly a parabola in the delay.

    The sums between `starts` are coherent. Returns the shift, the code after it, and the power of
    the code's slope. That is the parabola's curvature, unless whitening has sharpened the peak of
    a signal near or above the noise. So any further step measures the curvature.
    """
    shift = step = last_gradient = 0.0
    side, most = (x / chips.signal.subchips for x in (_SIDE_SUBCHIPS, _MAX_STEP_SUBCHIPS))
    for _ in range(steps):
        early, late = chips.delayed(shift - side).code(), chips.delayed(shift + side).code()
        slope = (late - early) / np.float32(2 * side)
        curvature = float(slope @ slope) / slope.size
        before, after = (
            float(power(np.add.reduceat(wiped * code, starts, axis=1)).sum())
            for code in (early, late)
        )
        gradient = (after - before) / (after + before + 1e-20) / (2 * side)
        measured = max((last_gradient - gradient) / step, curvature / 2) if step else curvature
        step = min(max(gradient / measured, -most), most)
        shift, last_gradient = shift + step, gradient
        energy = (before + after) / 2 * starts.size / chips.size
        if energy * curvature * step**2 < _CONVERGED:
            break
    return shift, (early + late) / 2 + step * slope, curvature


def _doppler_and_bits(
    despread: np.ndarray, chips: _CodePhase, rate: float
) -> tuple[float, np.ndarray]:
    """The Doppler error, and the samples at which data bits start, that explain the most power."""
    signal = chips.signal
    range_hz = 1 / signal.period_s  # a bit flip in a lone period moves the coarse peak this far
    part, starts = chips.runs(signal.code_length / _PARTS)
    ends = np.append(starts[1:], chips.size)
    period = part // _PARTS
    steps = 4 * min(chips.size // period_samples(signal), signal.periods_per_bit)
    offsets_hz = np.linspace(-range_hz, range_hz, 2 * steps + 1)
    turns = phasor(np.outer(-offsets_hz, (starts + ends) / (2 * rate)))
    parts = np.add.reduceat(despread, starts, axis=1)[:, None] * turns
    firsts = _run_starts(period)
    sums, starts = np.add.reduceat(parts, firsts, axis=2), starts[firsts]

    # Each place of the edges cuts the periods into bits, some of which are empty.
    bits = np.arange(signal.periods_per_bit)
    cuts = bits[:, None] + bits.size * np.arange(-1, starts.size // bits.size + 2)
    cuts = np.minimum(np.maximum(cuts, 0), starts.size)
    bounds = np.append(starts, chips.size)[cuts]
    lengths = np.diff(bounds)
    totals = np.concatenate([np.zeros_like(sums[..., :1]), sums.cumsum(axis=2)], axis=2)
    energies = sum(power(np.diff(antenna[:, cuts])) for antenna in totals) / np.maximum(lengths, 1)
    # A bit's gains must explain more than noise would: its mean, and six deviations.
    penalty = (len(despread) + 6 * len(despread) ** 0.5) * np.count_nonzero(lengths, axis=1)
    scores = (energies.sum(axis=2) - penalty).T
    best = scores[:, 1:-1].argmax(axis=1) + 1
    below, top, above = (scores[bits, best + side] for side in (-1, 0, 1))
    vertex = np.clip(0.5 * (above - below) / np.maximum(2 * top - below - above, 1e-20), -1, 1)
    edge = np.argmax(top + vertex * (above - below) / 4)
    offset_hz = offsets_hz[best[edge]] + vertex[edge] * range_hz / steps
    return offset_hz, bounds[edge, :-1][lengths[edge] > 0]


def _run_starts(labels: np.ndarray) -> np.ndarray:
    """Where each run of equal labels starts."""
    return np.append(0, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
