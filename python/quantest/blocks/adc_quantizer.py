"""The ADC Quantizer block."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import DTypeLike

from ..core import checks
from ..core.quantizer import Quantizer, check_quantizer
from ..core.quantizer_design import best_scale
from ..core.rails import rails
from ..simulation.fading import gaussian
from .runtime.agc import Agc
from .runtime.base import MAX_PORTS, sample_type, setter
from .runtime.streams import SyncBlock
from .runtime.tags import ADC_SCALE, Tag


class adc_quantizer(SyncBlock):
    """Replaces each sample by its level: ``quantizer(scale * (input + dither))``."""

    def __init__(
        self,
        quantizer: Quantizer,
        dtype: DTypeLike = np.complex64,
        *,
        num_antennas: int = 1,
        agc: bool = False,
        agc_window: int = 4096,
        dither_std: float = 0.0,
        seed: int = 0,
    ) -> None:
        """A NaN or an infinity comes out as NaN, which spoils its frame in the estimators.

        Args:
            num_antennas: The number of inputs, and of outputs.
            agc: Scale each antenna to the level that suits the quantizer best. Each window begins
                with an ``adc_scale`` tag, which the estimators follow. Otherwise the scale is 1.
            agc_window: The samples between two adjustments.
            dither_std: The RMS of Gaussian dither. It is noise to the estimators, so give them
                ``hypot(noise_std, dither_std)``.
        """
        self._dtype = sample_type(dtype)
        antennas = checks.integer("num_antennas", num_antennas, 1, MAX_PORTS)
        window = checks.integer("agc_window", agc_window, 16, 2**40)
        super().__init__(self._dtype, antennas)
        self._agcs = [Agc(window) for _ in range(antennas)] if agc else []
        seeds = np.random.SeedSequence(checks.seed(seed), spawn_key=[0xADC]).spawn(antennas)
        self._rngs = [np.random.default_rng(own) for own in seeds]
        self.set_quantizer(quantizer)
        self.set_dither_std(dither_std)

    @setter
    def set_quantizer(self, quantizer: Quantizer) -> None:
        self._quantizer = check_quantizer(quantizer)
        if self._agcs:
            num_rails = 2 if self._dtype.kind == "c" else 1
            self._target_rms = np.sqrt(num_rails) / best_scale(quantizer.thresholds)

    @setter
    def set_dither_std(self, dither_std: float) -> None:
        self._dither_std = checks.non_negative("dither_std", dither_std)

    def start(self) -> bool:
        for agc in self._agcs:
            agc.restart()
        return super().start()

    def _transform(
        self, inputs: list[np.ndarray], outputs: list[np.ndarray], tags: list[Tag]
    ) -> list[Tag]:
        for port, (samples, levels) in enumerate(zip(inputs, outputs, strict=True)):
            if self._dither_std:
                dither = gaussian(self._rngs[port], samples.shape, self._dtype)
                samples = samples + self._dither_std * dither
            if self._agcs:
                samples = samples.copy()
                for index, scale in self._agcs[port](samples, self._target_rms):
                    tags.append(Tag(index, ADC_SCALE, pmt.from_double(scale), port=port))
            self._quantizer._kernel.quantize(rails(samples), rails(levels), reject_infinite=True)
        return tags
