"""Each satellite's amplitudes over the antennas, which need no calibration."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....arrays.digitizer import ArraySpan
from ....arrays.fit import DELAY, DIRECTION
from ...acquisition.result import Acquisition
from ..antenna_array import Array, geometry_at
from ..sampler import ArraySampler
from .model import FitOptions, SatelliteModel
from .search import SatelliteSearch, initial_estimate, spatial_signature

LAG_CHIPS = np.linspace(-2, 2, 17)
_MIN_LLR = 5.0  # of a satellite on each antenna, for phases good to 20 degrees


class Signature(NamedTuple):
    prn: int
    lags: np.ndarray  # (lag, antenna) in noise deviations, at each of LAG_CHIPS

    @property
    def amplitudes(self) -> np.ndarray:
        return self.lags[LAG_CHIPS.size // 2]


def amplitudes_of(signatures: Iterable[Signature]) -> np.ndarray:
    return np.array([each.amplitudes for each in signatures])


def measure_signature(
    sampler: ArraySampler, span: ArraySpan, satellite: Acquisition, options: FitOptions
) -> Signature | None:
    """None if the satellite is too weak."""
    prn, delay_chips, doppler_hz = initial_estimate(satellite, sampler.signal)
    live = span.gains != 0
    point = geometry_at(Array(np.zeros((live.size, 3))), sampler.signal)
    model = SatelliteModel(sampler, point, prn, options)
    model.attach(span)
    model.measure_noise(doppler_hz)
    # With its own pattern for gains, the array is one antenna that points at the satellite.
    pattern = spatial_signature(model, delay_chips, doppler_hz)
    model.attach(span._replace(gains=pattern / np.sqrt(span.information), whitener=None))
    fit = SatelliteSearch(model).find(delay_chips, doppler_hz, paths=1)
    if fit.llrs[0] <= _MIN_LLR * live.sum():
        return None
    delay_chips, doppler_hz = fit.parameters[0, DELAY:DIRECTION]
    lags = model.correlate(delay_chips + LAG_CHIPS, doppler_hz, fit, subtract=False)[0]
    return Signature(prn, lags.sum(axis=0) * live)
