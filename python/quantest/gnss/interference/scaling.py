"""From samples to a block that the treatments can work on, and back."""

import math

import numpy as np

from ... import _kernels
from ...arrays.digitizer import Quantizers
from ...arrays.geometry import Geometry
from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer
from ...core.rails import rails
from .measurement.adc import Adc
from .measurement.band import Band
from .measurement.block import Block, power_of_two

FRAMES = 16  # the longest FFT frames in a block, without overlap
LEAST_FRAME = 64
_SCORE_STD = 0.9  # about that of a rail of the tracker's level weights
_MAX_SAMPLE = 1e30


class BlockInput:
    """Turns samples into a `block` of unit power without a DC offset, and a block back."""

    def __init__(
        self,
        rows: np.ndarray,
        band: Band,
        quantizer: Quantizers,
        geometry: Geometry | None,
        frame: int,
    ) -> None:
        values, first = _voltages(rows, quantizer)
        self._has_quantizer, self._bad = first is not None, None
        by_rail = rails(values).reshape(*values.shape, -1)
        samples, offsets, self._unit = _kernels.normalize(by_rail)
        if not self._unit * values.size + abs(offsets).max() < _MAX_SAMPLE:
            self._bad = ~(abs(by_rail) < _MAX_SAMPLE).all(axis=2)
            by_rail = rails(_filled_in(values, self._bad)).reshape(by_rail.shape)
            samples, offsets, self._unit = _kernels.normalize(by_rail)
        adc = Adc(by_rail[0], first, complex(offsets[0]), self._unit)
        frame = power_of_two(values.shape[1] / FRAMES / 1.4, LEAST_FRAME, frame)
        self.block = Block(samples, band, adc, geometry, frame)

    def output(self, block: Block, wanted: slice) -> np.ndarray:
        """Scale the block in place, so that noise keeps its level.

        A coarse ADC's units say nothing of that, so its power is kept.
        """
        scale = self._unit
        if self._has_quantizer:
            scale = _SCORE_STD * math.sqrt(2 - block.band.is_real)
        if not block.is_raw and (self._has_quantizer or block.adc.is_coarse):
            scale /= math.sqrt(block.power) or 1.0
        samples = block.samples.real.copy() if block.band.is_real else block.samples
        flat = rails(samples)
        flat *= np.float32(scale)
        if self._bad is not None:
            samples[self._bad] = np.nan
        return samples[:, wanted]


def _voltages(rows: np.ndarray, quantizer: Quantizers) -> tuple[np.ndarray, Quantizer | None]:
    """Single-precision samples, with NaN for an invalid level, and the first antenna's ADC."""
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(rows, np.complex64 if np.iscomplexobj(rows) else np.float32)
    if quantizer is None:
        return values, None
    each = [quantizer] * len(rows) if isinstance(quantizer, Quantizer) else quantizer
    voltages = [ObservedCells(row, adc).midpoints() for row, adc in zip(values, each, strict=True)]
    return np.stack(voltages), each[0]


def _filled_in(values: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Each bad sample takes the last good one's value, which is one of the ADC's levels."""
    last = np.maximum.accumulate(
        np.where(bad, bad.argmin(axis=1)[:, None], np.arange(bad.shape[1])), axis=1
    )
    return np.where(bad.all(axis=1, keepdims=True), 0, np.take_along_axis(values, last, axis=1))
