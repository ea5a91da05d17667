"""The coarse search over delay and Doppler, and the odds that a peak is only noise."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import gammaincc

from ._baseband import BANDWIDTH_HZ, PERIOD_SAMPLES, Baseband
from .codes import code_harmonics, phasor
from .signal import L1CA

DOPPLER_STEP_HZ = 0.5 / L1CA.period_s
_DELAYS = 1536  # three quarters of the main lobe's width hold 98% of its power
_LINES = np.fft.fftfreq(_DELAYS, 1 / _DELAYS).astype(int)


class Peak(NamedTuple):
    """The best cell of one PRN. The other cells follow a gamma law with this mean and shape."""

    prn: int
    doppler_hz: float
    delay_chips: float
    power: float
    floor: float
    shape: float
    cells: int

    def false_alarm(self) -> float:
        """A bound on the probability that some cell reaches this power without a satellite."""
        return self.cells * float(gammaincc(self.shape, self.shape * self.power / self.floor))


def search(
    baseband: Baseband, periods: int, prns: Sequence[int], max_doppler_hz: float
) -> list[Peak]:
    """Correlate period by period and add the powers of all periods and antennas.

    In white noise a cell is gamma distributed, with the number of terms as its shape. Antennas
    that share their noise, bursts and other satellites all lower the shape, so it is measured.
    """
    blocks = baseband.samples.reshape(len(baseband.samples), -1, PERIOD_SAMPLES)[:, :periods]
    terms = blocks.shape[0] * periods
    steps = int(max_doppler_hz / DOPPLER_STEP_HZ + 0.5)
    dopplers = DOPPLER_STEP_HZ * np.arange(-steps, steps + 1)
    delay, peak, mean, variance = np.empty((4, len(prns), dopplers.size))
    for column, doppler_hz in enumerate(dopplers):
        spectra = _spectra(blocks, baseband.rate, doppler_hz)
        rows = np.array([_correlation_power(spectra, _matched_filter(prn)) for prn in prns])
        delay[:, column], peak[:, column] = rows.argmax(axis=1), rows.max(axis=1)
        mean[:, column], variance[:, column] = rows.mean(axis=1), rows.var(axis=1)
    mean += 1e-15
    # A tone lifts a whole Doppler row, so each is judged against its own mean. A satellite swells
    # the variance of the rows near its own, which the median ignores.
    shapes = 1 / np.maximum(np.median(variance / mean**2, axis=1), 1 / terms)
    return [
        Peak(
            prn=prns[row],
            doppler_hz=dopplers[column],
            delay_chips=delay[row, column] * L1CA.code_length / _DELAYS,
            power=peak[row, column] / terms,
            floor=mean[row, column] / terms,
            shape=shapes[row],
            cells=_DELAYS * dopplers.size,
        )
        for row, column in enumerate((peak / mean).argmax(axis=1))
    ]


def _spectra(blocks: np.ndarray, rate: float, doppler_hz: float) -> np.ndarray:
    """Each period's spectrum without the Doppler shift, and without the code's drift."""
    carrier = phasor(np.arange(PERIOD_SAMPLES) * (-doppler_hz / rate))
    spectra = fft.fft(blocks * carrier, norm="ortho", overwrite_x=True).take(_LINES, axis=-1)
    drift = PERIOD_SAMPLES / rate / L1CA.period_s * (1 + doppler_hz / L1CA.carrier_hz) - 1
    spectra *= phasor(np.outer(-drift * np.arange(blocks.shape[1]), _LINES))
    return spectra.reshape(-1, _DELAYS)


def _correlation_power(spectra: np.ndarray, matched_filter: np.ndarray) -> np.ndarray:
    rails = fft.ifft(spectra * matched_filter, norm="forward", overwrite_x=True).view(np.float32)
    squares = np.einsum("ij,ij->j", rails, rails)
    return squares[::2] + squares[1::2]


@cache
def _matched_filter(prn: int) -> np.ndarray:
    series = code_harmonics(prn, BANDWIDTH_HZ)[np.abs(_LINES)]
    return np.where(_LINES < 0, series, series.conj()).astype(np.complex64)
