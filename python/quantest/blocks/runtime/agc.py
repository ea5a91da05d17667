"""Automatic gain control ahead of the ADC, and its record in ``adc_scale`` tags."""

from bisect import bisect_right

import numpy as np

from .tags import ADC_SCALE, Tag, positive_number

_FIRST_WINDOW = 32  # windows double from here, so that the gain settles quickly
_HYSTERESIS_DB = 1.0  # a frame with one gain is solved faster
_STEP_DB = 0.25
_RANGE_DB = 300.0


class Agc:
    """One antenna's gain, set at the end of each window from the power within it."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._length = min(_FIRST_WINDOW, window)
        self._filled, self._energy, self._gain_db = 0, 0.0, 0.0

    def restart(self) -> None:
        """Begin a window now, so that the scale is announced again."""
        self._filled, self._energy = 0, 0.0

    def __call__(self, samples: np.ndarray, target_rms: float) -> list[tuple[int, float]]:
        """Scale the samples in place; return the index and the scale of each window that begins."""
        begun, start = [], 0
        while start < len(samples):
            scale = float(np.float32(10 ** (self._gain_db / 20)))
            if not self._filled:
                begun.append((start, scale))
            part = samples[start : start + self._length - self._filled]
            values = part.view(np.float32).astype(np.float64)
            with np.errstate(invalid="ignore", over="ignore"):
                self._energy += float(values @ values)
                part *= scale
            start += len(part)
            self._filled += len(part)
            if self._filled == self._length:
                self._adjust(target_rms)
        return begun

    def _adjust(self, target_rms: float) -> None:
        if 0 < self._energy < np.inf:  # silence and bad samples leave the gain alone
            wanted_db = 10 * np.log10(target_rms**2 * self._length / self._energy)
            if abs(wanted_db - self._gain_db) > _HYSTERESIS_DB:
                self._gain_db = _STEP_DB * round(
                    np.clip(wanted_db, -_RANGE_DB, _RANGE_DB) / _STEP_DB
                )
        self._length = min(2 * self._length, self._window)
        self.restart()


class GainRecord:
    """The scale of each input over time, for an estimator behind an AGC."""

    def __init__(self, ports: int) -> None:
        self._offsets: list[list[int]] = [[0] for _ in range(ports)]
        self._scales = [[1.0] for _ in range(ports)]

    def update(self, tags: list[Tag]) -> None:
        for tag in tags:
            if tag.key != ADC_SCALE:
                continue
            offsets, scales = self._offsets[tag.port], self._scales[tag.port]
            scale = positive_number(tag.value)
            if scale is None:  # spoil this sample, then carry on as before
                offsets += [tag.offset, tag.offset + 1]
                scales += [np.nan, scales[-1]]
            elif scale != scales[-1]:
                offsets.append(max(tag.offset, offsets[-1]))
                scales.append(scale)

    def over(self, starts: np.ndarray, length: int) -> np.ndarray | None:
        """The scales of these spans, (span, input, time), or None if there was never an AGC."""
        if all(scales == [1.0] for scales in self._scales):
            return None
        times = starts[:, None] + np.arange(length)
        tracks = zip(self._offsets, self._scales, strict=True)
        return np.stack(
            [np.array(scales)[np.searchsorted(at, times, "right") - 1] for at, scales in tracks],
            axis=1,
        )

    def is_steady(self, starts: np.ndarray, length: int) -> bool:
        """Whether no scale changes within one of these spans, whose starts rise."""
        changes = np.array([offset for offsets in self._offsets for offset in offsets[1:]], int)
        begun, ended = np.searchsorted(starts, [changes - 1, changes - length], "right")
        return bool((begun == ended).all())

    def forget(self, before: float) -> None:
        """Drop the history up to an offset; infinity keeps just the present scales."""
        for offsets, scales in zip(self._offsets, self._scales, strict=True):
            stale = max(bisect_right(offsets, before) - 1, 0)
            del offsets[:stale], scales[:stale]
            offsets[0] = 0
