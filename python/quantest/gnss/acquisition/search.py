"""The parallel code phase search, and the probability that its peak is only noise.

    S(delay, f) = sum over code periods and antennas of |IFFT(FFT(x e^(-2j pi f t)) conj(C))|^2

where x is one period of samples and C the code's spectrum (van Nee and Coenen, Electronics Letters
27, 1991). The threshold is a constant false alarm rate (CFAR) test against the other cells.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc

from ... import _kernels
from ..signal.codes import code_harmonics, phasor
from ..signal.definition import L1CA
from .baseband import BANDWIDTH_HZ, PERIOD_SAMPLES, Baseband

_DOPPLER_STEP_HZ = 2 / 3 / L1CA.period_s
_BATCH_ROWS = 40  # SciPy transforms several rows at once; these still fit the cache
_DELAYS = 1536  # three quarters of the main lobe's width hold 98% of its power
_PEAK_CELLS = 4  # on either side of its top
_NEGLIGIBLE_DRIFT_CHIPS = 0.1
_TINY = 1e-15
_LINES = np.fft.fftfreq(_DELAYS, 1 / _DELAYS).astype(int)


class Peak(NamedTuple):
    """The best cell of one PRN: its power above the others' mean, and its p-value."""

    prn: int
    doppler_hz: float
    delay_chips: float
    power: float
    false_alarm: float


def search(
    baseband: Baseband, periods: int, prns: Sequence[int], max_doppler_hz: float
) -> list[Peak]:
    """The best cell of each PRN."""
    dopplers, terms = doppler_steps(max_doppler_hz), len(baseband.samples) * periods
    best_rows = np.zeros((len(prns), _DELAYS), np.float32)
    best_ratios, best_dopplers = np.zeros((2, len(prns)))
    for doppler_hz, rows in zip(dopplers, grid(baseband, periods, prns, dopplers), strict=True):
        ratios = rows.max(axis=1) / (rows.mean(axis=1) + _TINY)  # a tone lifts a whole row
        won = ratios > best_ratios
        best_rows[won], best_ratios[won], best_dopplers[won] = rows[won], ratios[won], doppler_hz

    peaks = []
    for prn, doppler_hz, row in zip(prns, best_dopplers, best_rows / terms, strict=True):
        cell = int(row.argmax())
        others = np.roll(row, -cell)[_PEAK_CELLS:-_PEAK_CELLS].astype(float) + _TINY
        p_value = _DELAYS * dopplers.size * _tail_probability(row[cell], others, terms)
        delay_chips = cell * L1CA.code_length / _DELAYS
        peaks.append(Peak(prn, doppler_hz, delay_chips, row[cell] - others.mean(), p_value))
    return peaks


def doppler_steps(max_doppler_hz: float) -> np.ndarray:
    steps = int(max_doppler_hz / _DOPPLER_STEP_HZ + 0.5)
    return _DOPPLER_STEP_HZ * np.arange(-steps, steps + 1)


def grid(
    baseband: Baseband, periods: int, prns: Sequence[int], dopplers: np.ndarray
) -> Iterator[np.ndarray]:
    """For each Doppler shift, the powers (PRN, delay) summed over the periods and antennas."""
    blocks = baseband.samples.reshape(len(baseband.samples), -1, PERIOD_SAMPLES)[:, :periods]
    filters = np.array([_matched_filter(prn) for prn in prns])
    for doppler_hz in dopplers:
        yield _correlation_powers(_spectra(blocks, baseband.rate, doppler_hz), filters)


def _tail_probability(value: float, others: np.ndarray, terms: int) -> float:
    """The probability that one more cell like the others reaches this value.

    In white noise a cell is gamma distributed, with the number of terms as its shape. Noise that
    the antennas share, bursts, and whatever repeats each period, such as other satellites, all
    make the tail longer. So a shifted gamma law is fitted to three moments, with white noise as
    the least.
    """
    mean = others.mean()
    std = max(others.std(), mean / math.sqrt(terms))
    centred = (others - mean) / std
    skewness = max(np.mean(centred * centred * centred), 2 * std / mean)
    shape = 4 / skewness**2
    return float(gammaincc(shape, max(shape + math.sqrt(shape) * (value - mean) / std, 0)))


def _spectra(blocks: np.ndarray, rate: float, doppler_hz: float) -> np.ndarray:
    """Each period's spectrum without the Doppler shift, and without the code's drift."""
    carrier = phasor(np.arange(PERIOD_SAMPLES) * (-doppler_hz / rate))
    spectra = fft.fft(blocks * carrier, norm="ortho", overwrite_x=True).take(_LINES, axis=-1)
    drift = PERIOD_SAMPLES / rate / L1CA.period_s * (1 + doppler_hz / L1CA.carrier_hz) - 1
    if abs(drift) * blocks.shape[1] * L1CA.code_length > _NEGLIGIBLE_DRIFT_CHIPS:
        spectra *= phasor(np.outer(-drift * np.arange(blocks.shape[1]), _LINES))
    return spectra.reshape(-1, _DELAYS)


def _correlation_powers(spectra: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """(filter, delay)."""
    step = max(_BATCH_ROWS // len(spectra), 1)
    powers = []
    for first in range(0, len(filters), step):
        products = _kernels.apply_filters(spectra, filters[first : first + step])
        powers.append(_kernels.sum_powers(fft.ifft(products, norm="forward", overwrite_x=True)))
    return np.concatenate(powers)


@cache
def _matched_filter(prn: int) -> np.ndarray:
    series = code_harmonics(prn, BANDWIDTH_HZ)[np.abs(_LINES)]
    return np.where(_LINES < 0, series, series.conj()).astype(np.complex64)
