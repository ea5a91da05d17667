"""The front end of the search for shaped pulses."""

from __future__ import annotations

import numpy as np

from ..core.models.pulse_shape import PulseShape

_REACH = 4  # symbols on either side of the pulse's peak


class MatchedFilter:
    """Filters a stream with the pulse, and keeps two samples a symbol, as two rows an antenna.

    Each row is an ordinary link at one sample a symbol. Its noise is white whether or not a
    receive filter has already taken away what lies outside the signal's band.
    """

    def __init__(self, shape: PulseShape, num_rx: int) -> None:
        step = self._step = shape.samples_per_symbol
        times = np.arange(-_REACH * step, (_REACH + 1) * step)
        pair = shape.pulse(times - np.array([[0], [step // 2]])) / step
        self._weights = pair.reshape(2, -1, step).transpose(1, 0, 2).astype(np.complex64)
        self._num_rx = num_rx
        self.reset(0)

    def reset(self, lead: int) -> None:
        """Begin a stream. Output number `lead` lies at its first sample."""
        self._held = np.zeros((self._num_rx, (lead + _REACH) * self._step), np.complex64)

    def feed(self, samples: np.ndarray) -> np.ndarray:
        """From (rx, n) to (2 rx, symbols)."""
        held, span = (
            np.concatenate([self._held, samples], 1, dtype=np.complex64),
            len(self._weights),
        )
        count = max(held.shape[1] // self._step - span + 1, 0)
        self._held = held[:, count * self._step :].copy()
        filtered = np.zeros((self._num_rx, 2, count), np.complex64)
        if count:
            symbols = held[:, : (count + span - 1) * self._step].reshape(
                self._num_rx, -1, self._step
            )
            with np.errstate(invalid="ignore", over="ignore"):
                for delay, weights in enumerate(self._weights):
                    filtered += weights @ symbols[:, delay : delay + count].swapaxes(1, 2)
        return filtered.reshape(2 * self._num_rx, count)

    def flush(self, symbols: int) -> np.ndarray:
        """The rest, and so many symbols beyond the end."""
        return self.feed(
            np.zeros((self._num_rx, (symbols + _REACH + 1) * self._step), np.complex64)
        )
