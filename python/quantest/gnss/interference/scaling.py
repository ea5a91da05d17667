"""From samples to a block that the treatments can work on, and back."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays.geometry import Geometry
from ...core.quantizer import Quantizer, find_cells
from ...core.rails import rails
from .measurement.adc import Adc, midpoints
from .measurement.band import Band
from .measurement.block import Block, power_of_two

Quantizers = Quantizer | Sequence[Quantizer] | None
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
        flat = rails(values)
        if not -_MAX_SAMPLE < flat.min() <= flat.max() < _MAX_SAMPLE:
            self._bad = ~(abs(flat) < _MAX_SAMPLE).reshape(*values.shape, -1).all(axis=2)
            values = _filled_in(values, self._bad)
        offsets = values.mean(axis=1, keepdims=True)
        samples = (values - offsets).astype(np.complex64, copy=False)
        flat = rails(samples)
        peak = max(float(flat.max()), -float(flat.min()), 1e-30)
        flat *= np.float32(1 / peak)  # so that squares neither overflow nor vanish
        rms = math.sqrt(float(np.vdot(flat, flat)) / samples.size) or 1.0
        flat *= np.float32(1 / rms)
        self._unit = peak * rms
        first_rails = rails(values[0]).reshape(values.shape[1], -1)
        adc = Adc(first_rails, first, complex(offsets[0, 0]), self._unit)
        frame = power_of_two(values.shape[1] / FRAMES / 1.4, LEAST_FRAME, frame)
        self.block = Block(samples, band, adc, geometry, frame)

    def output(self, block: Block, wanted: slice) -> np.ndarray:
        """Noise keeps its level. A coarse ADC's units say nothing of that, so its power is kept."""
        samples, scale = block.samples[:, wanted], self._unit
        if self._has_quantizer:
            scale = _SCORE_STD * math.sqrt(2 - block.band.is_real)
        if not block.is_raw and (self._has_quantizer or block.adc.is_coarse):
            scale /= math.sqrt(block.power) or 1.0
        samples = (samples.real if block.band.is_real else samples) * np.float32(scale)
        if self._bad is not None:
            samples[self._bad[:, wanted]] = np.nan
        return samples


def _voltages(rows: np.ndarray, quantizer: Quantizers) -> tuple[np.ndarray, Quantizer | None]:
    """Single-precision samples, with NaN for an invalid level, and the first antenna's ADC."""
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(rows, np.complex64 if np.iscomplexobj(rows) else np.float32)
    if quantizer is None:
        return values, None
    each = [quantizer] * len(rows) if isinstance(quantizer, Quantizer) else quantizer
    voltages = np.empty_like(values)
    for row, adc, out in zip(values, each, rails(voltages), strict=True):
        midpoints(adc).take(find_cells(adc, row, strict=False), out=out, mode="wrap")
    return voltages, each[0]


def _filled_in(values: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Each bad sample takes the last good one's value, which is one of the ADC's levels."""
    last = np.maximum.accumulate(
        np.where(bad, bad.argmin(axis=1)[:, None], np.arange(bad.shape[1])), axis=1
    )
    return np.where(bad.all(axis=1, keepdims=True), 0, np.take_along_axis(values, last, axis=1))
