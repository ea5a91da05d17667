"""Spreading codes and their sampled waveforms."""

from functools import lru_cache

import numpy as np

from ... import _kernels
from ...core import checks
from . import gps_checks
from .definition import L1CA

MAX_REPLICA_SAMPLES = 1 << 27
_POINTS_PER_CYCLE = 64  # of the highest harmonic, in the table of a band-limited code


def ca_code(prn: int) -> np.ndarray:
    """The 1023 chips of a GPS C/A code as float32: +1 for a logical 0 and -1 for a 1.

    >>> ca_code(1)[:10].astype(int).tolist()  # octal 1440 in IS-GPS-200
    [-1, -1, 1, 1, -1, 1, 1, 1, 1, 1]
    """
    return L1CA.code(gps_checks.prn(prn))


def replica(
    prn: int,
    sample_rate: float,
    count: int | None = None,
    *,
    delay_chips: float = 0.0,
    doppler_hz: float = 0.0,
    bandwidth_hz: float | None = None,
) -> np.ndarray:
    """`count` samples (by default one period) of a code, real and with unit power.

    Sample n is the code at chip (n chip_rate / sample_rate - delay_chips) (1 + doppler_hz / L1):
    the Doppler shift stretches the code, and no carrier is applied. The chips are rectangular, or
    have passed an ideal low-pass filter with the one-sided `bandwidth_hz`, the paper's B.

    >>> replica(1, 2.046e6, 6, delay_chips=-1).tolist()
    [-1.0, -1.0, 1.0, 1.0, 1.0, 1.0]
    """
    sample_rate = gps_checks.sample_rate(sample_rate)
    count = round(sample_rate * L1CA.period_s) if count is None else count
    index = np.arange(checks.integer("count", count, 0, MAX_REPLICA_SAMPLES))
    delay = checks.finite("delay_chips", delay_chips) % L1CA.code_length
    limit = gps_checks.MAX_DOPPLER_HZ
    stretch = 1 + gps_checks.within("doppler_hz", doppler_hz, -limit, limit) / L1CA.carrier_hz
    if bandwidth_hz is not None:
        bandwidth_hz = gps_checks.bandwidth_hz(bandwidth_hz)
    chips = (index * L1CA.chip_rate_hz / sample_rate - delay) * stretch
    return code_at(gps_checks.prn(prn), chips, bandwidth_hz)


def code_at(prn: int, chips: np.ndarray, bandwidth_hz: float | None = None) -> np.ndarray:
    """The waveform at any code phases. Band-limited, it is interpolated to within 0.001."""
    table = code_table(prn, bandwidth_hz)
    position = chips * (table.size / L1CA.code_length)
    whole = np.floor(position)
    index = whole.astype(np.intp)
    index -= index // table.size * table.size  # several times faster than %
    before = table.take(index)
    if bandwidth_hz is None:
        return before
    rise = table.take(index + 1, mode="wrap") - before
    return before + rise * (position - whole).astype(np.float32)


def code_run(prn: int, first: float, step: float, count: int, bandwidth_hz: float) -> np.ndarray:
    """A band-limited `code_at` for the chips first + step n, in a fifth of the time."""
    length = L1CA.code_length
    table = code_table(prn, bandwidth_hz)
    return _kernels.sample_table(table, first / length, step / length, count)


def code_harmonics(prn: int, bandwidth_hz: float) -> np.ndarray:
    """The Fourier series c[0], c[1], ... of a low-pass code, scaled to unit power.

    The waveform at chip x is the sum of c[k] exp(2j pi k x / 1023) over all k, with c[-k] the
    conjugate of c[k].
    """
    k = np.arange(int(bandwidth_hz * L1CA.period_s + 1e-9) + 1)
    cycles_per_chip = k / L1CA.code_length
    pulse = np.sinc(cycles_per_chip) * np.exp(-1j * np.pi * cycles_per_chip)
    series = np.fft.fft(L1CA.code(prn).astype(float))[k % L1CA.code_length] * pulse
    return series / np.sqrt(2 * np.vdot(series, series).real - abs(series[0]) ** 2)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2j pi cycles) as complex64. Whole cycles are dropped first, so no precision is lost."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


@lru_cache(maxsize=2 * len(L1CA.prns))
def code_table(prn: int, bandwidth_hz: float | None) -> np.ndarray:
    if bandwidth_hz is None:
        return L1CA.code(prn)
    series = code_harmonics(prn, bandwidth_hz)
    size = _POINTS_PER_CYCLE << (series.size - 2).bit_length()
    return np.fft.irfft(series, size, norm="forward").astype(np.float32)
