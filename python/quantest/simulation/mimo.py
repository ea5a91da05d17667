"""A streaming MIMO channel with block fading, multipath and noise."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..core import checks


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Real or circular complex white noise of unit power."""
    kind: np.dtype = np.dtype(dtype)
    rail: np.dtype = np.finfo(kind).dtype
    if kind.kind == "f":
        return rng.standard_normal(shape, rail)
    parts = rng.standard_normal((*shape, 2), rail)
    parts *= np.sqrt(0.5)
    return parts.view(kind)[..., 0]


class MimoChannel:
    """The output depends on the seed and the input alone, not on how the input is cut."""

    def __init__(
        self, num_tx: int, num_rx: int, taps: int, block_length: int, seed: int, dtype: np.dtype
    ) -> None:
        self.noise_std = 0.0
        self._shape = (num_rx, num_tx * taps)
        self._taps, self._block_length, self._dtype = taps, block_length, dtype
        self._fading_rng, self._noise_rng = map(
            np.random.default_rng, np.random.SeedSequence(seed).spawn(2)
        )
        self._history = np.zeros((num_tx, taps - 1), dtype)
        self._fixed: np.ndarray | None = None
        self._matrix = np.zeros(self._shape, dtype)
        self._left_in_block = 0

    def restart(self) -> None:
        """Begin a new block, after silence."""
        self._history[:] = 0
        self._left_in_block = 0

    def fix(self, channel: ArrayLike | None) -> None:
        """From the next block on, use this matrix, or Rayleigh fading for None."""
        if channel is None:
            self._fixed = None
            return
        matrix = np.atleast_2d(checks.finite_array("channel", channel))
        num_rx, columns = self._shape
        if matrix.shape not in (self._shape, (num_rx, columns // self._taps, self._taps)):
            raise ValueError(
                f"channel must have the shape (rx, tx * taps) = {self._shape}, not {matrix.shape}"
            )
        if self._dtype.kind == "f" and matrix.imag.any():
            raise ValueError("a complex channel needs complex streams: set dtype to complex64")
        matrix = matrix.real if self._dtype.kind == "f" else matrix
        self._fixed = matrix.reshape(self._shape).astype(self._dtype)

    def __call__(self, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rx, time) for (tx, time), and the matrices of the blocks that begin meanwhile."""
        count = sent.shape[1]
        extended = np.concatenate([self._history, sent], axis=1)
        self._history = extended[:, count:].copy()
        windows = np.lib.stride_tricks.sliding_window_view(extended, count, axis=1)[:, ::-1]

        received = (
            self.noise_std * gaussian(self._noise_rng, (count, self._shape[0]), self._dtype).T
        )
        matrices, start = [], 0
        while start < count:
            if not self._left_in_block:
                faded = gaussian(self._fading_rng, self._shape, self._dtype)
                self._matrix = faded if self._fixed is None else self._fixed
                self._left_in_block = self._block_length
                matrices.append(self._matrix)
            stop = start + min(self._left_in_block, count - start, 4096)
            delayed = windows[..., start:stop].reshape(self._shape[1], -1)
            with np.errstate(invalid="ignore", over="ignore"):  # bad samples pass on as such
                # Double precision hides the order of BLAS's sums, which varies with the length.
                received[:, start:stop] += (
                    self._matrix.astype(np.result_type(self._dtype, np.float64)) @ delayed
                )
            self._left_in_block -= stop - start
            start = stop
        return received, np.reshape(matrices, (-1, *self._shape))
