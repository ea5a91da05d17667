"""Other satellites, whose codes correlate with the wanted one and can pass for its reflections."""

import math
from collections.abc import Iterable

import numpy as np

from ...acquisition.result import Acquisition
from ...signal.codes import phasor, replica
from .fit import DELAY, PathFit
from .model import PathModel

# The C/A codes correlate at up to -21 dB. The margin allows for errors in both powers.
ISOLATION_DB = 15.0
STRONGEST_LEAK_DBHZ = 34.0  # that of a satellite at 55 dB-Hz


def cn0_dbhz(model: PathModel, fit: PathFit, path: int) -> float:
    """A path's carrier-to-noise density on an average antenna, after the ADC."""
    front_end, gain = model.front_end, math.hypot(*fit.rows[path][:DELAY])
    response = float(np.mean(abs(model.white_gains[fit.in_use]) ** 2))
    density = gain**2 * response * front_end.sample_rate * front_end.rails / 4 / fit.noise_factor
    return 10 * math.log10(max(density, 1e-3))


def replicas(
    model: PathModel, satellites: Iterable[Acquisition]
) -> list[tuple[np.ndarray, list[int]]]:
    """Each satellite's code and carrier, and the bounds between which its data bit holds."""
    rate, found = model.front_end.sample_rate, []
    for each in satellites:
        code = replica(
            each.prn,
            rate,
            model.count,
            delay_chips=each.delay_chips,
            doppler_hz=each.doppler_hz,
            bandwidth_hz=model.bandwidth_hz,
        )
        carrier = phasor((model.front_end.if_hz + each.doppler_hz) / rate * np.arange(model.count))
        bounds = model.bounds(each.delay_chips, each.doppler_hz)
        found.append(((code * carrier).astype(np.complex64), bounds))
    return found
