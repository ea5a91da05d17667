"""Other satellites, whose codes correlate with the wanted one and can pass for its reflections."""

import math
from collections.abc import Iterable

import numpy as np

from ....arrays.fit import DELAY, PathFit
from ...acquisition.result import Acquisition
from ...signal.codes import phasor
from .model import SatelliteModel

# The C/A codes correlate at up to -21 dB. The margin allows for errors in both powers.
ISOLATION_DB = 15.0
STRONGEST_CROSS_CORRELATION_DBHZ = 34.0  # that of a satellite at 55 dB-Hz


def cn0_dbhz(model: SatelliteModel, fit: PathFit, path: int) -> float:
    """A path's carrier-to-noise density on an average antenna, after the ADC."""
    rate, gain = model.waveform.sample_rate, math.hypot(*fit.rows[path][:DELAY])
    response = float(np.mean(abs(model.white_gains[fit.in_use]) ** 2))
    density = gain**2 * response * rate * model.rails / 4 / fit.noise_factor
    return 10 * math.log10(max(density, 1e-3))


def replicas(
    model: SatelliteModel, satellites: Iterable[Acquisition]
) -> list[tuple[np.ndarray, list[int]]]:
    """Each satellite's code and carrier, and the bounds between which its data bit holds."""
    signal, waveform, found = model.signal, model.waveform, []
    times_s = np.arange(model.count) / waveform.sample_rate
    for each in satellites:
        delay_chips = each.delay_chips % signal.code_length
        chips = (times_s * signal.chip_rate_hz - delay_chips) * signal.stretch(each.doppler_hz)
        code = signal.waveform(each.prn, chips, model.bandwidth_hz)
        carrier = phasor((waveform.if_hz + each.doppler_hz) * times_s)
        found.append((code * carrier, model.bounds(each.delay_chips, each.doppler_hz)))
    return found
