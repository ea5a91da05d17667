"""The Direction Finder block."""

from __future__ import annotations

import math

import numpy as np

from ..arrays.antenna_array import Array, same_size
from ..arrays.directions.covariance import LEAST_SAMPLES, MAX_WINDOW_VALUES
from ..arrays.directions.estimator import DirectionFinder
from ..arrays.directions.report import SPECTRUM_POINTS
from ..arrays.directions.result import Source
from ..arrays.search import FALSE_ALARM
from ..core import checks
from ..core.quantizer import Quantizers, check_quantizers
from .runtime.base import setter
from .runtime.windows import WindowBlock, WindowResult, columns


class direction_finder(WindowBlock):
    """Runs `estimate_directions` on each window, with a complex input for each antenna."""

    def __init__(
        self,
        array: Array,
        quantizer: Quantizers = None,
        sources: int | None = None,
        window: int = 65536,
        *,
        on_horizon: bool = False,
        false_alarm: float = FALSE_ALARM,
        sample_rate: float | None = None,
    ) -> None:
        """The outputs are the strongest source's azimuth and elevation, the number of sources, and
        the spectrum, a vector of 1,024 values at `spectrum_deg`.

        The first three are NaN unless the result is trusted. The port ``estimates`` gives a PDU
        with the spectrum, and each field of the sources as a vector. All are optional.

        Args:
            window: The samples of each antenna for each estimate.
            sample_rate: For times and overflows. It outranks an ``rx_rate`` tag.
        """
        self._options = on_horizon, false_alarm
        self._configure(array, sources)
        antennas = len(self._finder.array)
        self._quantizer = check_quantizers(quantizer, antennas)
        window = checks.integer("window", window, LEAST_SAMPLES, MAX_WINDOW_VALUES // antennas)
        outputs = [np.dtype((np.float32, shape)) for shape in ((), (), (), (SPECTRUM_POINTS,))]
        super().__init__([np.complex64] * antennas, outputs, window, 0, sample_rate)

    @property
    def spectrum_deg(self) -> np.ndarray:
        """The angle of each value in the spectrum."""
        return self._finder.spectrum_deg

    @setter
    def set_array(self, array: Array) -> None:
        """Another calibration, carrier or shape, with as many antennas."""
        self._configure(same_size(array, len(self._finder.array)), self._sources)

    @setter
    def set_quantizer(self, quantizer: Quantizers) -> None:
        self._quantizer = check_quantizers(quantizer, len(self._finder.array))

    @setter
    def set_sources(self, sources: int | None) -> None:
        self._configure(self._finder.array, sources)

    def _configure(self, array: Array, sources: int | None) -> None:
        self._finder = DirectionFinder(array, sources, *self._options)
        self._sources, self._carrier_hz = sources, self._finder.array.carrier_hz

    def _estimate(self, samples: np.ndarray, quantizer: Quantizers) -> WindowResult:
        result = self._finder.estimate(self._finder.measure(samples, quantizer))
        sources, angles = result.sources, (math.nan, math.nan)
        if sources:
            angles = sources[0].azimuth_deg, sources[0].elevation_deg
        metadata = columns(Source, sources) | {
            "sources": len(sources),
            "echo_of": np.array([-1 if s.echo_of is None else s.echo_of for s in sources], "i"),
        }
        spectrum = result.spectrum.astype(np.float32)
        return WindowResult((*angles, len(sources), spectrum), metadata, spectrum, result.reasons)

    def _blank(self) -> WindowResult:
        spectrum = np.full(SPECTRUM_POINTS, np.nan, np.float32)
        metadata = columns(Source, ()) | {"sources": 0, "echo_of": np.empty(0, "i")}
        flat = np.zeros_like(spectrum)  # a NaN would stay in a Vector Sink's average for ever
        return WindowResult((*[math.nan] * 3, flat), metadata, spectrum)
