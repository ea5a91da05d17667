"""Spreading codes and their sampled waveforms."""

import numpy as np

from ...core import checks
from . import gps_checks
from .gps import L1CA

MAX_REPLICA_SAMPLES = 1 << 27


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
    stretch = L1CA.stretch(gps_checks.within("doppler_hz", doppler_hz, -limit, limit))
    if bandwidth_hz is not None:
        bandwidth_hz = gps_checks.bandwidth_hz(bandwidth_hz)
    chips = (index * L1CA.chip_rate_hz / sample_rate - delay) * stretch
    return L1CA.waveform(gps_checks.prn(prn), chips, bandwidth_hz)


def phasor(cycles: np.ndarray) -> np.ndarray:
    """exp(2j pi cycles) as complex64. Whole cycles are dropped first, so no precision is lost."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
