"""The paper's array experiment: a direct signal and one reflection on eight antennas."""

import math
from typing import NamedTuple

import numpy as np

from ...core import checks
from ...core.quantizer import Quantizer
from ...gnss.acquisition.result import Acquisition
from ...gnss.array.antenna_array import Array
from ...gnss.array.bound import array_crb
from ...gnss.array.paths.estimator import Path, estimate_paths
from ...gnss.signal.codes import replica
from ...gnss.signal.gps import L1CA

SIGNAL, PRN, SAMPLE_RATE, BANDWIDTH_HZ = L1CA, 1, 2.046e6, 1.023e6
ARRAY = Array.ula(8)
PATHS = (  # in noise of unit power
    Path(10 ** (-22.8 / 20), 0.0, azimuth_deg=-30),
    Path(10 ** (-27.8 / 20), 0.3, azimuth_deg=62),
)
_START_ERRORS = 0.25, 100.0  # chips, which is half a sample, and hertz
# A path is on a wrong peak once it is half a chip off, or outside the half-power beam.
_LOBE_CHIPS, _LOBE_SINE = 0.5, 0.886 / len(ARRAY)


class Trial(NamedTuple):
    """Each error is a pair: the direct path's, then the reflection's."""

    delay_error_m: np.ndarray
    azimuth_error_deg: np.ndarray
    wrong_peak: bool


def trial(bits: int | None, seed: int) -> Trial:
    """Estimate both paths from one code period and a rough start. None is unquantized.

    A seed gives the same noise and start for any number of bits.
    """
    random = np.random.default_rng(checks.seed(seed))
    signal = sum(
        path.gain
        * ARRAY.steering(path.azimuth_deg)[:, None]
        * replica(PRN, SAMPLE_RATE, delay_chips=path.delay_chips, bandwidth_hz=BANDWIDTH_HZ)
        for path in PATHS
    ) * np.exp(2j * np.pi * random.random())
    samples = signal + random.normal(0, math.sqrt(0.5), (*signal.shape, 2)) @ [1, 1j]
    delay_chips, doppler_hz = random.choice([-1, 1], 2) * _START_ERRORS
    start = Acquisition(PRN, doppler_hz, delay_chips, math.nan)
    quantizer = _quantizer(bits)
    received = quantizer(samples) if quantizer else samples
    found = estimate_paths(
        received, SAMPLE_RATE, ARRAY, start, 2, quantizer, 1.0, bandwidth_hz=BANDWIDTH_HZ
    ).paths

    pairs = list(zip(found, PATHS, strict=True))
    chips = np.array(
        [math.remainder(a.delay_chips - b.delay_chips, SIGNAL.code_length) for a, b in pairs]
    )
    azimuths = np.array([(a.azimuth_deg, b.azimuth_deg) for a, b in pairs])
    sines = np.diff(np.sin(np.radians(azimuths)))
    wrong_peak = np.abs(chips).max() > _LOBE_CHIPS or np.abs(sines).max() > _LOBE_SINE
    return Trial(chips * SIGNAL.chip_m, azimuths[:, 0] - azimuths[:, 1], bool(wrong_peak))


def root_bound(bits: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The root Cramer-Rao bound of both delays in metres, and of both azimuths in degrees."""
    bound = array_crb(
        PATHS, SAMPLE_RATE, ARRAY, _quantizer(bits), prn=PRN, bandwidth_hz=BANDWIDTH_HZ
    )
    return np.sqrt(bound["delay_chips"]) * SIGNAL.chip_m, np.sqrt(bound["azimuth_deg"])


def _quantizer(bits: int | None) -> Quantizer | None:
    return None if bits is None else Quantizer.optimal(bits, rail_std=math.sqrt(0.5))
