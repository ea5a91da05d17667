"""The Path Estimator block."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.antenna_array import Array, same_size
from ..arrays.search import FALSE_ALARM
from ..arrays.sounding.estimator import PathEstimator
from ..arrays.sounding.result import PulsePath
from ..arrays.sounding.windows import PathWindows
from ..core.quantizer import Quantizers
from .runtime.base import sample_type, setter
from .runtime.windows import WindowBlock, WindowResult, columns


class path_estimator(WindowBlock):
    """Runs `estimate_paths` on each window, with an input for each antenna."""

    def __init__(
        self,
        waveform: ArrayLike,
        array: Array | None = None,
        quantizer: Quantizers = None,
        window: int = 4096,
        *,
        paths: int | None = None,
        max_frequency_offset: float = 0.0,
        false_alarm: float = FALSE_ALARM,
        dtype: DTypeLike = np.complex64,
        sample_rate: float | None = None,
    ) -> None:
        """The outputs are the first path's delay, azimuth and elevation, and the number of paths.

        They are NaN unless the result is trusted. The port ``estimates`` gives a PDU with the
        paths' gains, and each of their fields as a vector. All are optional. Delays count samples
        from the window's start. A pulse may run on into the next window, and is reported once.

        Args:
            window: The samples of each antenna for each estimate, such as the pulses' period.
            sample_rate: For times and overflows. It outranks an ``rx_rate`` tag.
        """
        self._kind, self._options = sample_type(dtype), (paths, max_frequency_offset, false_alarm)
        self._configure(waveform, array, window)
        estimator, window = self._windows.estimator, self._windows.length
        self._quantizer = estimator.check_quantizer(quantizer)
        inputs, outputs = [self._kind] * estimator.antennas, [np.float32] * 4
        super().__init__(inputs, outputs, window, self._windows.tail, sample_rate)

    @setter
    def set_array(self, array: Array) -> None:
        """Another calibration, carrier or shape, with as many antennas."""
        estimator = self._windows.estimator
        self._configure(estimator.waveform, same_size(array, estimator.antennas), self._window)

    @setter
    def set_quantizer(self, quantizer: Quantizers) -> None:
        self._quantizer = self._windows.estimator.check_quantizer(quantizer)

    def _configure(self, waveform: ArrayLike, array: Array | None, window: int) -> None:
        estimator = PathEstimator(waveform, array, *self._options)
        self._windows = PathWindows(estimator, window, self._kind.kind == "c")
        self._carrier_hz = estimator.geometry.array.carrier_hz if estimator.geometry.axes else None

    def _restart(self, offset: int) -> None:
        super()._restart(offset)
        self._windows.forget()

    def _estimate(self, samples: np.ndarray, quantizer: Quantizers) -> WindowResult:
        result = self._windows.estimate(self._start, samples, quantizer)
        paths, first = result.paths, (math.nan,) * 3
        if paths:
            first = paths[0].delay_samples, paths[0].azimuth_deg, paths[0].elevation_deg
        metadata = columns(PulsePath, paths)
        others = {"paths": len(paths), "noise_std": result.noise_std, "std": metadata["gain_std"]}
        gains = metadata["gain"].astype(np.complex64)
        return WindowResult((*first, len(paths)), metadata | others, gains, result.reasons)

    def _blank(self) -> WindowResult:
        metadata = columns(PulsePath, ()) | {"paths": 0, "std": np.empty(0)}
        return WindowResult([math.nan] * 4, metadata, np.empty(0, np.complex64))
