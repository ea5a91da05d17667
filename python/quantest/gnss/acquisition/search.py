"""The parallel code phase search, and the probability that its peak is only noise.

    S(delay, f) = sum over code periods and antennas of |IFFT(FFT(x e^(-2j pi f t)) conj(C))|^2

where x is one period of samples and C the code's spectrum (van Nee and Coenen, Electronics Letters
27, 1991). The threshold is a constant false alarm rate (CFAR) test against the other cells.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import _kernels
from ...core.statistics import gamma_tail
from ..signal.definition import Signal
from .baseband import Baseband, period_samples
from .steps import Steps

_STEP_THIRDS = 2  # of the code's line spacing, 1 / period, from one Doppler shift to the next
_PEAK_CELLS = 4  # on either side of its top
_TWIN_STDS, _TWIN_P_VALUE = 8.0, 1e-12  # a second peak: worth a test, and certain
_TINY = 1e-15
_CORRELATION_S = 2e-6 / 2048  # the work for one sample, code and Doppler shift


class Peak(NamedTuple):
    """The best cell of one PRN: its power above the others' mean, and its p-value."""

    prn: int
    doppler_hz: float
    delay_chips: float
    power: float
    p_value: float


def search(
    baseband: Baseband,
    periods: int,
    prns: Sequence[int],
    max_doppler_hz: float,
    centre_hz: float = 0.0,
) -> Steps[list[Peak]]:
    """The best cell of each PRN, within `max_doppler_hz` of the centre."""
    signal, blocks = baseband.signal, _blocks(baseband, periods)
    thirds, terms = _doppler_thirds(signal, max_doppler_hz, centre_hz), len(blocks) * periods
    grid = _kernels.SearchGrid(np.array([_matched_filter(signal, prn) for prn in prns]))
    for third in sorted({each % 3 for each in thirds}):
        grid.load(blocks, third / 3)
        for shift in (each // 3 for each in thirds if each % 3 == third):
            grid.scan(shift, _drift(baseband, shift + third / 3))
            yield blocks.size * len(prns) * _CORRELATION_S

    rows, shifts = grid.best()
    cells, peaks, delays = rows.argmax(axis=1), rows.max(axis=1), rows.shape[1]
    away = np.arange(_PEAK_CELLS * signal.subchips, delays - _PEAK_CELLS * signal.subchips)
    others = np.array(
        [row.take(cell + away, mode="wrap") for row, cell in zip(rows, cells, strict=True)], float
    )
    doppler_hz = shifts * baseband.rate / blocks.shape[2]
    p_values = _tail_probability(peaks, others + _TINY, terms)
    for k in np.flatnonzero(others.max(axis=1) > others.mean(axis=1) + _TWIN_STDS * others.std(1)):
        p_value = _beside_a_twin(peaks[k], others[k], signal, terms)
        pair = np.array([cells[k], cells[k] + away[others[k].argmax()]]) % delays
        if p_value < p_values[k] and _both_last(baseband, periods, prns[k], doppler_hz[k], pair):
            p_values[k] = p_value
    columns = (
        doppler_hz,
        cells * signal.code_length / delays,
        peaks - others.mean(axis=1),
        delays * len(thirds) * p_values,
    )
    return list(map(Peak, prns, *(column.tolist() for column in columns)))


def delay_profile(
    baseband: Baseband, prn: int, doppler_hz: float, periods: int | None = None
) -> np.ndarray:
    """The search's powers over one code period of delays."""
    lines = doppler_hz * period_samples(baseband.signal) / baseband.rate
    grid = _kernels.SearchGrid(_matched_filter(baseband.signal, prn)[None])
    grid.load(_blocks(baseband, periods or baseband.periods), lines)
    grid.scan(0, _drift(baseband, lines))
    return grid.best()[0][0]


def _doppler_thirds(signal: Signal, max_doppler_hz: float, centre_hz: float) -> range:
    most = _STEP_THIRDS * int(3 * max_doppler_hz * signal.period_s / _STEP_THIRDS + 0.5)
    middle = round(3 * centre_hz * signal.period_s)
    return range(middle - most, middle + most + 1, _STEP_THIRDS)


def _blocks(baseband: Baseband, periods: int) -> np.ndarray:
    return baseband.samples.reshape(len(baseband.samples), baseband.periods, -1)[:, :periods]


def _drift(baseband: Baseband, lines: float) -> float:
    """The share of a period that a code gains on each block, at a Doppler shift of these lines."""
    signal = baseband.signal
    block_s = period_samples(signal) / baseband.rate
    return (block_s + lines / signal.carrier_hz) / signal.period_s - 1


def _beside_a_twin(peak: float, others: np.ndarray, signal: Signal, terms: int) -> float:
    """A spoofer's copy of a code makes a second peak, which must not pass for the noise's tail."""
    away = abs(np.arange(others.size) - others.argmax()) > _PEAK_CELLS * signal.subchips
    rest = np.tile(others[away] + _TINY, (2, 1))
    own, twin = _tail_probability(np.array([peak, others.max()]), rest, terms)
    return own if twin < _TWIN_P_VALUE else 1.0


def _both_last(
    baseband: Baseband, periods: int, prn: int, doppler_hz: float, cells: np.ndarray
) -> bool:
    """A loss of samples makes two peaks too, but one follows the other.

    One of those then has twice its mean power in the first half of the time, or none.
    """
    early, whole = (
        delay_profile(baseband, prn, doppler_hz, n) for n in (-(-periods // 2), periods)
    )
    ratios = (early[cells] - early.mean()) / (whole[cells] - whole.mean())
    return bool((abs(ratios - 1) < 0.6).all())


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
    return gamma_tail(np.maximum(shape + np.sqrt(shape) * (values - mean) / std, 0), shape)


@cache
def _matched_filter(signal: Signal, prn: int) -> np.ndarray:
    """The middle three quarters of the baseband's lines, which also sets the step in delay."""
    reach = 3 * period_samples(signal) // 8
    lines = np.arange(-reach, reach)
    series = np.pad(signal.harmonics(prn, signal.main_lobe_hz), (0, reach))[np.abs(lines)]
    return np.where(lines < 0, series, series.conj()).astype(np.complex64)
