"""One satellite's code as the waveform of a path fit."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....arrays.geometry import Geometry
from ....arrays.model import Doppler, PathModel
from ....arrays.waveform import Waveform, b_spline
from ...signal import gps_checks
from ...signal.definition import Signal
from ..sampler import ArraySampler

_MAX_LOBES = 16  # of bandwidth, which hold 99.4% of a BPSK code's power


class FitOptions(NamedTuple):
    """The arguments of `estimate_paths` with these names."""

    bandwidth_hz: float | None = None
    common_doppler: bool = False
    mitigate: bool = True


class SatelliteModel(PathModel):
    """Where the options give no bandwidth, `measure_noise` takes it from the samples."""

    def __init__(
        self,
        sampler: ArraySampler,
        geometry: Geometry,
        prn: int,
        options: FitOptions,
        is_tracking: bool = False,
    ) -> None:
        self.signal, self.prn = sampler.signal, gps_checks.prn(prn, sampler.signal)
        self._sampler, self._given_hz = sampler, options.bandwidth_hz
        start_hz = self.signal.main_lobe_hz if self._given_hz is None else self._given_hz
        doppler = Doppler.COMMON if options.common_doppler else Doppler.EACH
        super().__init__(self._band_limit(start_hz), geometry, doppler, is_tracking)

    def _set_noise(self, frequencies: np.ndarray, density: np.ndarray) -> None:
        if self._given_hz is None:
            edge_hz = _noise_bandwidth_hz(frequencies, density, self.signal.main_lobe_hz)
            self._set_waveform(self._band_limit(min(edge_hz, self._sampler.widest_bandwidth_hz)))
        super()._set_noise(frequencies, density)

    def _band_limit(self, bandwidth_hz: float) -> Waveform:
        signal, widest_hz = self.signal, _MAX_LOBES * self.signal.main_lobe_hz
        self.bandwidth_hz = edge_hz = min(gps_checks.bandwidth_hz(bandwidth_hz), widest_hz)
        return Waveform(
            _spline(signal, self.prn, edge_hz),
            signal.code_length,
            signal.chip_rate_hz,
            self._sampler.sample_rate,
            lambda offset_hz: signal.density(offset_hz) * (abs(offset_hz) <= edge_hz),
            self._sampler.if_hz,
            signal.carrier_hz,
            signal.periods_per_bit,
        )


@lru_cache(maxsize=32)
def _spline(signal: Signal, prn: int, bandwidth_hz: float) -> np.ndarray:
    series = signal.harmonics(prn, bandwidth_hz)
    upper = b_spline(series, np.arange(series.size), signal.code_length * signal.subchips)
    return (2 * upper.real - series[0].real).astype(np.float32)


def _noise_bandwidth_hz(frequencies: np.ndarray, density: np.ndarray, lobe_hz: float) -> float:
    """Half the width over which the noise keeps a third of the power that it has near the carrier.

    The receiver's filter shapes signal and noise alike. The floor is the code's main lobe.
    """
    band = (np.abs(frequencies) / (lobe_hz / 8)).astype(int)
    means = np.bincount(band, density) / np.bincount(band)
    faded = np.flatnonzero(means < np.median(means[:8]) / 3)
    return max(faded[0], 8) * lobe_hz / 8 if faded.size else math.inf
