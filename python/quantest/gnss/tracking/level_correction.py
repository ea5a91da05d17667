"""The tracker's correction of its input: the levels' weights, the DC offset and the ADC's loss."""

from statistics import median

import numpy as np

from ...core.cells import ObservedCells
from ...core.quantizer import Quantizer, check_quantizer
from ...core.rails import rails
from ..signal.definition import Signal
from .level_weights import LevelWeights

_MAX_SAMPLE = 1e30  # sums of such samples still fit single precision
_OFFSET_PARTS = 20


class LevelCorrection:
    """Samples that the interference stage has treated need none of this."""

    def __init__(
        self, quantizer: Quantizer | None, sample_rate: float, if_hz: float, signal: Signal
    ) -> None:
        self.quantizer = None if quantizer is None else check_quantizer(quantizer)
        self._band = sample_rate, if_hz, signal
        self._level_weights: LevelWeights | None = None
        self.dc_offset, self.adc_loss_db = 0j, 0.0

    def weighted(self, samples: np.ndarray) -> np.ndarray:
        if not (self.quantizer and self._level_weights):
            return samples
        cells = ObservedCells(samples, self.quantizer).indices
        return self._level_weights.weights.take(cells).view(samples.dtype)

    def measure(self, samples: np.ndarray) -> np.ndarray:
        """Renew everything from a few milliseconds, and return them weighted and finite."""
        samples = np.ascontiguousarray(samples)
        if self.quantizer:
            cells = ObservedCells(samples, self.quantizer).indices
            self._level_weights = LevelWeights(cells, self.quantizer.levels.size)
        samples = without_bad_values(self.weighted(samples))
        parts = samples[: samples.size - samples.size % _OFFSET_PARTS].reshape(_OFFSET_PARTS, -1)
        means = parts.mean(axis=1)
        # The median ignores a glitch.
        self.dc_offset = complex(median(means.real.tolist()), median(means.imag.tolist()))
        if self._level_weights:
            self.adc_loss_db = self._level_weights.loss_db(samples, *self._band)
        return samples


def without_bad_values(samples: np.ndarray) -> np.ndarray:
    values = rails(samples)
    if -_MAX_SAMPLE < values.min() <= values.max() < _MAX_SAMPLE:
        return samples
    return np.where(abs(values) < _MAX_SAMPLE, values, 0).view(samples.dtype)
