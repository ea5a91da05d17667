"""The 1-Bit Estimator block."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core import checks
from ..core.models.pilots import delay_pilots
from ..estimators.channel.model import contradicts_agc
from ..estimators.channel.reasons import Cause
from ..estimators.channel.result import flagged
from ..estimators.onebit import SignCounter, pack_signs
from ..link.alignment import PilotMatcher
from ..link.framing import Cut, Framing
from .runtime.base import sample_type, setter
from .runtime.frames import MAX_FRAME_SAMPLES, FrameBlock


class onebit_estimator(FrameBlock):
    """Runs `estimate_onebit` on the pilots at the start of each frame."""

    def __init__(
        self,
        pilots: ArrayLike,
        noise_std: float,
        num_rx: int = 1,
        frame_length: int | None = None,
        start_tag: str | None = None,
        dtype: DTypeLike = np.complex64,
        *,
        packed: bool = False,
        taps: int = 1,
        start_offset: int = 0,
        sample_rate: float | None = None,
        score_tests: bool | None = None,
    ) -> None:
        """The ports and the framing are those of `channel_estimator`.

        An AGC upstream changes no sign, so `noise_std` and the channel are in the units before it.

        Args:
            packed: The inputs are bytes of eight signs, most significant first and 1 for
                positive; I and Q alternate if `dtype` is complex. Frames must start on a byte.
                `frame_length` and `start_offset` still count samples, while a PDU's offset counts
                bytes.
            score_tests: As for `estimate_onebit`.
        """
        item, delayed = sample_type(dtype), delay_pilots(pilots, taps)
        coefficients, length = delayed.shape
        is_complex = item.kind == "c"
        score_tests = not packed if score_tests is None else score_tests
        self._counter, self._packed = SignCounter(delayed, is_complex, score_tests), packed
        self._samples_per_item = (4 if is_complex else 8) if packed else 1
        if frame_length is not None:
            checks.integer("frame_length", frame_length, length, MAX_FRAME_SAMPLES)
        framing = Framing(
            _PackedMatcher(delayed, int(taps), self._samples_per_item)
            if packed
            else PilotMatcher(delayed, int(taps)),
            self._counter.row_bytes if packed else length,
            self._items("frame_length", frame_length or length),
            start_tag,
            self._items("start_offset", start_offset),
        )
        super().__init__(
            np.uint8 if packed else item, item, (num_rx, coefficients), framing, sample_rate
        )
        self.set_noise_std(noise_std)

    @setter
    def set_noise_std(self, noise_std: float) -> None:
        self._noise_std = checks.positive("noise_std", noise_std)

    def _items(self, name: str, samples: int) -> int:
        if checks.finite(name, samples) % self._samples_per_item:
            raise ValueError(
                f"{name} must be a whole multiple of {self._samples_per_item} samples, not "
                f"{samples}, so that frames start on an input item"
            )
        return samples // self._samples_per_item

    def _estimate(self, cut: Cut) -> None:
        samples = cut.stacked()
        if self._packed:
            estimate = self._counter.estimate(samples, self._noise_std)
            return self._give(cut, estimate, np.zeros(len(samples), bool))
        signs, valid = pack_signs(samples)
        estimate = self._counter.estimate(signs, self._noise_std)
        if (gains := self._gains.over(cut.starts + samples.shape[-1] - 1, 1)) is not None:
            rail_noise = self._noise_std / np.sqrt(2 if samples.dtype.kind == "c" else 1)
            estimate = flagged(estimate, Cause.NOISE, contradicts_agc(rail_noise, gains))
        self._give(cut, estimate, ~valid.all(1))


class _PackedMatcher(PilotMatcher):
    """Finds the pilots in bytes."""

    def __init__(self, pilots: np.ndarray, taps: int, samples_per_byte: int) -> None:
        super().__init__(np.pad(pilots, ((0, 0), (0, -pilots.shape[1] % samples_per_byte))), taps)
        self._samples_per_byte = samples_per_byte

    def find_start(self, period: np.ndarray, likely: int, grid_confirmed: bool) -> int | None:
        start = super().find_start(
            self._unpack(period), likely * self._samples_per_byte, grid_confirmed
        )
        if start is None or start % self._samples_per_byte:
            return None
        return start // self._samples_per_byte

    def prefers_later(self, overlap: np.ndarray) -> bool | None:
        return super().prefers_later(self._unpack(overlap))

    def _unpack(self, packed: np.ndarray) -> np.ndarray:
        signs = 2.0 * np.unpackbits(np.ascontiguousarray(packed), axis=-1) - 1
        return signs.view(complex) if self._samples_per_byte == 4 else signs
