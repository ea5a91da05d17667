"""The parallel code phase search, and the probability that its peak is only noise.

    S(delay, f) = sum over code periods and antennas of |IFFT(FFT(x e^(-2j pi f t)) conj(C))|^2

where x is one period of samples and C the code's spectrum (van Nee and Coenen, Electronics Letters
27, 1991). The threshold is a constant false alarm rate (CFAR) test against the other cells.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc

from ... import _kernels
from ..signal.codes import code_harmonics
from ..signal.definition import L1CA
from .baseband import BANDWIDTH_HZ, PERIOD_SAMPLES, Baseband
from .steps import Steps

_STEP_THIRDS = 2  # of the code's line spacing, 1 kHz, from one Doppler shift to the next
_DELAYS = _kernels.SearchGrid.DELAYS
_LINES = np.arange(_DELAYS) - _DELAYS // 2
_PEAK_CELLS = 4  # on either side of its top
_TINY = 1e-15
_CORRELATION_S = 2e-6  # the work for one period, code and Doppler shift


class Peak(NamedTuple):
    """The best cell of one PRN: its power above the others' mean, and its p-value."""

    prn: int
    doppler_hz: float
    delay_chips: float
    power: float
    false_alarm: float


def search(
    baseband: Baseband, periods: int, prns: Sequence[int], max_doppler_hz: float
) -> Steps[list[Peak]]:
    """The best cell of each PRN."""
    thirds, blocks = _doppler_thirds(max_doppler_hz), _blocks(baseband, periods)
    terms = len(blocks) * periods
    grid = _kernels.SearchGrid(np.array([_matched_filter(prn) for prn in prns]))
    for third in sorted({each % 3 for each in thirds}):
        grid.load(blocks, third / 3)
        for shift in (each // 3 for each in thirds if each % 3 == third):
            grid.scan(shift, _drift(baseband, shift + third / 3))
            yield terms * len(prns) * _CORRELATION_S

    rows, shifts = grid.best()
    cells, peaks = rows.argmax(axis=1), rows.max(axis=1)
    away = np.arange(_PEAK_CELLS, _DELAYS - _PEAK_CELLS)
    others = np.array(
        [row.take(cell + away, mode="wrap") for row, cell in zip(rows, cells, strict=True)], float
    )
    columns = (
        shifts * baseband.rate / PERIOD_SAMPLES,
        cells * L1CA.code_length / _DELAYS,
        peaks - others.mean(axis=1),
        _DELAYS * len(thirds) * _tail_probability(peaks, others + _TINY, terms),
    )
    return list(map(Peak, prns, *(column.tolist() for column in columns)))


def work_s(periods: int, max_doppler_hz: float) -> float:
    """What the steps of a search for one PRN on one antenna add up to."""
    return periods * len(_doppler_thirds(max_doppler_hz)) * _CORRELATION_S


def delay_profile(baseband: Baseband, prn: int, doppler_hz: float) -> np.ndarray:
    """The search's powers over one code period of delays."""
    lines = doppler_hz * PERIOD_SAMPLES / baseband.rate
    grid = _kernels.SearchGrid(_matched_filter(prn)[None])
    grid.load(_blocks(baseband, baseband.periods), lines)
    grid.scan(0, _drift(baseband, lines))
    return grid.best()[0][0]


def _doppler_thirds(max_doppler_hz: float) -> range:
    most = _STEP_THIRDS * int(3 * max_doppler_hz * L1CA.period_s / _STEP_THIRDS + 0.5)
    return range(-most, most + 1, _STEP_THIRDS)


def _blocks(baseband: Baseband, periods: int) -> np.ndarray:
    return baseband.samples.reshape(len(baseband.samples), -1, PERIOD_SAMPLES)[:, :periods]


def _drift(baseband: Baseband, lines: float) -> float:
    """The share of a period that a code gains on each block, at a Doppler shift of these lines."""
    block_s = PERIOD_SAMPLES / baseband.rate
    return (block_s + lines / L1CA.carrier_hz) / L1CA.period_s - 1


def _tail_probability(values: np.ndarray, others: np.ndarray, terms: int) -> np.ndarray:
    """For each row, the probability that one more cell like the others reaches its value.

    In white noise a cell is gamma distributed, with the number of terms as its shape. Noise that
    the antennas share, bursts, and whatever repeats each period, such as other satellites, all
    make the tail longer. So a shifted gamma law is fitted to three moments, with white noise as
    the least.
    """
    mean = others.mean(axis=1)
    centred = others - mean[:, None]
    squares = centred * centred
    std = np.sqrt(np.maximum(squares.mean(axis=1), mean**2 / terms))
    skewness = np.maximum((squares * centred).mean(axis=1) / std**3, 2 * std / mean)
    shape = 4 / skewness**2
    return gammaincc(shape, np.maximum(shape + np.sqrt(shape) * (values - mean) / std, 0))


@cache
def _matched_filter(prn: int) -> np.ndarray:
    series = code_harmonics(prn, BANDWIDTH_HZ)[np.abs(_LINES)]
    return np.where(_LINES < 0, series, series.conj()).astype(np.complex64)
