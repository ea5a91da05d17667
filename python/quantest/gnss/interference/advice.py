"""How many bits, and what gain, would suit a front end under some interference."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.adc_finder import find_levels
from ...core.quantizer import MAX_BITS, Quantizer
from ...core.rails import power
from .report import Interference

_PULSED_DUTY, _PULSED_CONTRAST = 0.6, 4.0
_TOLERATED_DB = 1.0
_MOST_BITS = 8  # for which the step is optimized; each further bit gives 5.5 dB
_WINDOW = 16
_LEAST_NOISE_STEPS = 0.5


def advise_adc(found: Sequence[Interference], samples: np.ndarray) -> str | None:
    """For one channel's samples. None if the interference is too weak to matter to the ADC.

    An ADC of efficiency e adds the distortion (1 / e - 1) (J + N), which no filter takes out.
    Pulses are blanked instead, so it does not matter how they are distorted.
    """
    flat = samples.ravel()[: samples.size // _WINDOW * _WINDOW].astype(complex) - samples.mean()
    windows = power(flat).reshape(-1, _WINDOW).mean(axis=1)
    quiet = float(np.quantile(windows, 0.25))
    steady = [each for each in found if not each.duty < _PULSED_DUTY]
    if windows.mean() > _PULSED_CONTRAST * quiet:
        steady = []
    ratio = sum(10 ** (each.power_db / 10) for each in steady)
    levels = find_levels([samples], 2**MAX_BITS)
    step = math.nan if levels is None or levels.size < 3 else float(np.diff(levels).min())
    rail_count = 1 + np.iscomplexobj(samples)
    if ratio > 1:
        bits, rms_steps = _bits_needed(ratio)
        now = math.sqrt(float(np.var(samples)) / rail_count) / step
        return (
            f"against this interference, {bits} bits keep the ADC's loss under {_TOLERATED_DB:g} "
            f"dB, with the gain set so that a rail's RMS is {rms_steps:.2g} steps or more"
            + (f" (it is {now:.3g})" if now < 1e4 else "")
        )
    if len(steady) == len(found):
        return None
    noise_steps = math.sqrt(quiet / rail_count) / step
    verdict = "keep the gain" if not noise_steps < _LEAST_NOISE_STEPS else "raise the gain"
    return (
        f"the interference comes in pulses, which may as well clip: {verdict}. 2 or 3 bits "
        "will do, with the noise between the pulses at one step or more"
        + (f" (it is at {noise_steps:.2g})" if noise_steps < 1e4 else "")
    )


def _bits_needed(ratio: float) -> tuple[int, float]:
    """For the jammer's power over the noise. Also the RMS, in steps, that suits those bits."""
    allowed = (10 ** (_TOLERATED_DB / 10) - 1) / (1 + ratio)
    for bits in range(2, _MOST_BITS + 1):
        adc = Quantizer.optimal(bits)
        if (distortion := 1 / adc.efficiency() - 1) <= allowed:
            break
    more = max(math.ceil(10 * math.log10(distortion / allowed) / 5.5), 0)
    return bits + more, 1.9**more / float(np.diff(adc.thresholds)[0])
