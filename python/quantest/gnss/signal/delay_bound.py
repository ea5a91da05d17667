"""The Cramer-Rao bound on the delay of one path at one antenna."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.information import rail_information, variances
from ...core.quantizer import Quantizer
from . import gps_checks
from .gps import L1CA

_ON_A_RAIL = np.cos((np.arange(8) + 0.5) * np.pi / 8)  # of a carrier, over half of its turn
_MAX_WORK = 1 << 26  # SNRs times samples times cells


def delay_crb(
    snr_db: ArrayLike,
    bits: int | Quantizer | None = None,
    *,
    bandwidth_hz: float = 1.023e6,
    sample_rate: float | None = None,
    duration_s: float = 1e-3,
    prn: int = 1,
) -> np.ndarray:
    """The least variance of an unbiased estimate of the delay, in chips^2, for each SNR.

    `snr_db` is that of a complex sample, C/N0 / sample_rate, and the noise is white. The ADC has
    `bits` bits and the best uniform step, or is a Quantizer with thresholds in rail standard
    deviations, or None for no quantization. The code has passed an ideal low-pass filter with the
    one-sided `bandwidth_hz`; `sample_rate` is twice that by default. Gain and Doppler shift are
    unknown too, and the carrier's phase takes all values. At low SNR the bound is
    1 / (2 N SNR rho_Q mean(code'^2)) for N samples. A chip is 293.05 m.

    >>> round(293.05 * float(delay_crb(-20, bits=1)) ** 0.5, 1)
    27.3
    """
    snr = 10 ** (np.clip(checks.real_array("snr_db", snr_db), -300, 300) / 10)
    bandwidth_hz = gps_checks.bandwidth_hz(bandwidth_hz)
    default_rate = max(2 * bandwidth_hz, L1CA.chip_rate_hz)
    sample_rate = gps_checks.sample_rate(default_rate if sample_rate is None else sample_rate)
    periods = gps_checks.within("duration_s", duration_s, L1CA.period_s, 1e6) / L1CA.period_s
    quantizer = bits if bits is None or isinstance(bits, Quantizer) else Quantizer.optimal(bits)
    count = round(sample_rate * L1CA.period_s)
    if snr.size * count * (quantizer.levels.size if quantizer else 1) > _MAX_WORK:
        raise ValueError(
            "too many SNRs, samples and cells for one call: give fewer SNRs, or bits=None for an "
            "ADC of over 8 bits"
        )

    chips = np.arange(count) * L1CA.chip_rate_hz / sample_rate
    step = L1CA.chip_rate_hz / bandwidth_hz / 64
    late, code, early = L1CA.waveform(
        gps_checks.prn(prn), np.add.outer([-step, 0, step], chips), bandwidth_hz
    )
    # Averaged over the carrier's phase, only the gain's magnitude couples with the delay.
    gradient = np.array([(late - early) / (2 * step), code], float)
    bound = np.empty(snr.shape)
    for index, ratio in np.ndenumerate(snr):
        signal = np.sqrt(2 * ratio) * np.outer(_ON_A_RAIL, code)
        kept = np.average(rail_information(quantizer, signal, 1.0)[..., 0, 0], 0, _ON_A_RAIL**2)
        bound[index] = variances((gradient * kept) @ gradient.T)[0] / (2 * ratio * periods)
    return bound[()]
