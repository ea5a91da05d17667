"""The correlations of one snapshot: with all delays of a code, or closely around one.

A delay is the time from the first sample to a start of the code, as the snapshot's middle sees it.
The code slides by under 0.02 chip to either side of the middle, which is left out.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...arrays.antenna_array import SPEED_OF_LIGHT_M_S
from ...core.rails import power
from ..acquisition.baseband import period_samples, to_baseband
from ..signal.codes import phasor
from ..signal.definition import Signal
from ..signal.gps import L1CA
from ..signal.names import SatelliteName
from ..signal.systems import signal_and_number
from .likelihood import TYPICAL_NOISE_RATIO, log_ratio, log_sum_exp

_BAND = replace(L1CA, subchips=2)  # wide enough for every signal, in whole milliseconds
_MS = period_samples(_BAND)
RATE = 1000.0 * _MS
SAMPLE_M = SPEED_OF_LIGHT_M_S / RATE
_SHORTLIST, _CANDIDATES = 256, 48
_COARSE_STEP_HZ = 500  # loses 0.2 dB at most over a millisecond
DOPPLER_STEP_HZ = 20
MIRROR_HZ = 80.0  # nearer to 0 Hz than this, a carrier runs into its mirror image
_LAGS = np.arange(-10, 11)
WINDOW_M = np.arange(-300, 301, 2.5)
_CACHED_CODES = 48  # more than a sky holds


class Candidates(NamedTuple):
    """A satellite's likeliest delays, and the log of its likelihood ratio's mean over all."""

    delay_m: np.ndarray
    std_m: np.ndarray
    probability: np.ndarray
    log_mean_ratio: float


class Correlator:
    """The samples are divided by the root of their spectrum. That stands in for the front end's
    response, so the noise is then white and the plain code is nearly the matched filter."""

    def __init__(self, samples: np.ndarray, sample_rate: float) -> None:
        """The samples are real, with the carrier near 0 Hz, and last whole milliseconds."""
        (self._samples,) = to_baseband(samples[None], sample_rate, 0.0, _BAND).samples
        self.duration_s = self._samples.size / RATE

    def doppler_profile(self, name: SatelliteName, doppler_hz: np.ndarray) -> np.ndarray:
        """The log of the ratio's mean over all delays of a C/A code, at each Doppler shift."""
        profile = []
        for part in np.array_split(doppler_hz, math.ceil(np.ptp(doppler_hz) / _COARSE_STEP_HZ)):
            periods = _all_delays(name, self._wiped(part.mean()))
            shortlist = periods[..., _highest_peaks(periods, _SHORTLIST // 4)]
            turns = phasor(np.outer(np.arange(periods.shape[1]) / 1000, part.mean() - part))
            ratios = log_ratio(L1CA, shortlist[..., None] * turns[:, None]).reshape(-1, part.size)
            profile.append(log_sum_exp(ratios, axis=0) - math.log(L1CA.code_length * 2))
        return np.logaddexp(np.concatenate(profile), math.log(TYPICAL_NOISE_RATIO))

    def candidates(self, name: SatelliteName, doppler_hz: float) -> Candidates:
        signal = signal_and_number(name)[0]
        periods = _all_delays(name, self._wiped(doppler_hz, is_exact=True))
        cells = _highest_peaks(periods, _SHORTLIST)
        cells = cells[np.argsort(-log_ratio(signal, periods[..., cells]))[:_CANDIDATES]]
        around = periods.take(np.add.outer([-1, 0, 1], cells), axis=2, mode="wrap")
        early, top, late = ratios = log_ratio(signal, around).reshape(3, -1)
        bend = np.maximum(2 * top - early - late, 1.0)
        masses, size = log_sum_exp(ratios, axis=0), periods.shape[2]
        total = float(np.logaddexp(log_sum_exp(masses), math.log(TYPICAL_NOISE_RATIO * size)))
        return Candidates(
            (cells + np.clip((late - early) / (2 * bend), -1, 1)) * SAMPLE_M,
            SAMPLE_M / np.sqrt(bend),
            np.exp(masses - total),
            total - math.log(size),
        )

    def window(self, name: SatelliteName, delay_m: float, doppler_hz: float) -> "Window":
        codes, wiped = _codes(name), self._wiped(doppler_hz, is_exact=True)
        period, lag = codes.shape[1], round(delay_m / SAMPLE_M)
        edges = np.clip(np.arange(lag % _MS - _MS, wiped.size + _MS, _MS), 0, wiped.size)
        index = np.arange(-_LAGS[-1], wiped.size + _LAGS[-1]) - lag
        parts = np.zeros((len(codes), edges.size - 1, _LAGS.size), np.complex64)
        for own, code in zip(parts, codes.take(index % period, axis=1).astype("F"), strict=True):
            for part, start, stop in zip(own, edges, edges[1:], strict=False):
                if stop > start:
                    replica = code[start : stop + _LAGS.size - 1]
                    part[:] = np.correlate(replica, wiped[start:stop])[::-1].conj()
        middles = (edges[:-1] + edges[1:]) / 2
        numbers = ((middles - lag % period) // period + 1).astype(int)
        count = -(-wiped.size // period) + 1
        return Window(
            signal_and_number(name)[0],
            parts,
            middles / RATE,
            (np.arange(count)[:, None] == numbers).astype(np.float32),
            delay_m / SAMPLE_M - lag,
        )

    def _wiped(self, doppler_hz: float, is_exact: bool = False) -> np.ndarray:
        """Without the carrier, and scaled so that a whole correlation has unit noise power.

        Near 0 Hz the carrier's cosine and sine differ in energy. If the frequency is exact, and
        will not be turned further, each is scaled by its own.
        """
        size = self._samples.size
        doppler_hz = math.copysign(max(abs(doppler_hz), 1.0), doppler_hz)
        carrier = _kernels.carrier(-doppler_hz / RATE, size)
        carrier *= carrier[size // 2].conj()
        image = float(np.sinc(2 * doppler_hz * self.duration_s)) * is_exact
        carrier.real *= (size * (1 + image)) ** -0.5
        carrier.imag *= (size * (1 - image)) ** -0.5
        return self._samples * carrier


class Window(NamedTuple):
    """Correlations (component, millisecond, lag) around a predicted delay and Doppler shift.

    `periods` (code period, millisecond) says which belong together, and the predicted delay lies
    `fraction` of a sample after the middle lag.
    """

    signal: Signal
    parts: np.ndarray
    times_s: np.ndarray
    periods: np.ndarray
    fraction: float

    def over_delay(self, doppler_error_hz: float) -> np.ndarray:
        """The log-likelihood ratio at each of `WINDOW_M`."""
        sums = self.periods * phasor(-doppler_error_hz * self.times_s) @ self.parts
        return log_ratio(self.signal, sums @ self._interpolator(WINDOW_M))

    def over_doppler(self, errors_hz: np.ndarray) -> np.ndarray:
        """The same at the predicted delay."""
        prompt = self.parts @ self._interpolator(np.zeros(1))
        turns = phasor(-np.outer(self.times_s, errors_hz))
        return log_ratio(self.signal, self.periods @ (prompt * turns))

    def _interpolator(self, offsets_m: np.ndarray) -> np.ndarray:
        """Lanczos's. The codes have little power near half the sample rate."""
        apart = _LAGS[:, None] - self.fraction - offsets_m / SAMPLE_M
        reach = _LAGS[-1] - WINDOW_M[-1] / SAMPLE_M
        return (np.sinc(apart) * np.sinc(apart / reach) * (abs(apart) < reach)).astype("F")


def _all_delays(name: SatelliteName, wiped: np.ndarray) -> np.ndarray:
    """(component, code period, delay). The first and the last period are cut short."""
    period = _codes(name).shape[1]
    spectrum = _kernels.fft(wiped, size := wiped.size + period)
    filters = _matched_filters(name, size)
    periods = np.zeros((len(filters), -(-size // period), period), np.complex64)
    for own, matched in zip(periods, filters, strict=True):
        own.ravel()[:size] = _kernels.fft(spectrum * matched, size, True)
    return periods


def _highest_peaks(periods: np.ndarray, count: int) -> np.ndarray:
    """The delays at which the sum of the pieces' powers has its highest local maxima."""
    total = power(periods).sum(axis=(0, 1))
    total *= (total >= np.roll(total, 1)) & (total > np.roll(total, -1))
    return np.argpartition(-total, count)[:count]


@lru_cache(maxsize=_CACHED_CODES)
def _codes(name: SatelliteName) -> np.ndarray:
    """(component, sample): one period, band-limited."""
    signal, number = signal_and_number(name)
    series = [each.harmonics(number, _BAND.main_lobe_hz) for each, _ in signal.components]
    return np.fft.irfft(series, round(signal.period_s * RATE), norm="forward").astype(np.float32)


@lru_cache(maxsize=_CACHED_CODES)
def _matched_filters(name: SatelliteName, size: int) -> list[np.ndarray]:
    """Their output starts one period before the first sample."""
    pad = size - _codes(name).shape[1], 0
    return [_kernels.fft((np.pad(c, pad) / size).astype("F"), size).conj() for c in _codes(name)]
