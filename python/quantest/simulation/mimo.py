"""A streaming MIMO channel with block fading, multipath, noise and a radio's faults."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from .fading import Fading, Scattering, gaussian

MAX_DELAY = 1 << 16


def check_frequency_offset(value: float) -> float:
    if abs(checks.finite("frequency_offset", value)) > 0.5:
        raise ValueError(
            f"frequency_offset is in cycles a sample, so from -0.5 to 0.5, not {value!r}: divide "
            "hertz by the sample rate"
        )
    return float(value)


def impair(
    signal: np.ndarray, phase: ArrayLike, dc_offset: ArrayLike, iq_image: ArrayLike
) -> np.ndarray:
    """x + iq_image conj(x) + dc_offset, where x is the signal turned by `phase` radians."""
    turned = signal * np.exp(1j * np.asarray(phase))
    return turned + iq_image * turned.conj() + dc_offset


class MimoChannel:
    """The output depends on the seed and the input alone, not on how the input is cut."""

    def __init__(
        self,
        num_tx: int,
        num_rx: int,
        taps: int,
        block_length: int,
        seed: int,
        dtype: np.dtype,
        delays: ArrayLike = 0,
        scattering: Scattering | None = None,
    ) -> None:
        self.noise_std = 0.0
        self._shape = (num_rx, num_tx * taps)
        self._taps, self._block_length, self._dtype = taps, block_length, dtype
        fading_rng, self._noise_rng = map(
            np.random.default_rng, np.random.SeedSequence(seed).spawn(2)
        )
        self.fading = Fading(fading_rng, (num_rx, num_tx, taps), dtype, scattering or Scattering())
        lags = _check_delays(delays, num_tx)[:, None] + np.arange(taps)
        self._lags = np.arange(num_tx).repeat(taps), lags.ravel()  # of each column
        self._history = np.zeros((num_tx, lags.max()), dtype)
        self._fixed: np.ndarray | None = None
        self._matrix = np.zeros(self._shape, dtype)
        self._left_in_block = 0
        self._dc_offset = self._iq_image = np.zeros((num_rx, 1))
        # The carrier's phase is `_cycles + _frequency * _age`, so rounding does not pile up.
        # There is one carrier, or one for each transmitter.
        self._frequency, self._age = np.zeros((1, 1)), 0
        self._cycles: np.ndarray = np.zeros((1, 1))

    def restart(self) -> None:
        """Begin a new block, after silence."""
        self._history[:] = 0
        self._left_in_block = 0

    def fix(self, channel: ArrayLike | None) -> None:
        """From the next block on, use this matrix, or fading for None."""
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

    def set_frequency_offset(self, cycles_per_sample: ArrayLike) -> None:
        """One value, or one for each transmitter. The phases run on without a jump."""
        given = checks.real_array("frequency_offset", cycles_per_sample)
        _check_count("frequency_offset", given, len(self._history), "transmitters")
        frequency = np.array([[check_frequency_offset(value)] for value in given.ravel().tolist()])
        self._refuse_if_real("frequency_offset", frequency)
        if (frequency != self._frequency).any():
            self._cycles = (self._cycles + self._frequency * self._age) % 1
            self._frequency, self._age = frequency, 0

    def set_dc_offset(self, dc_offset: ArrayLike) -> None:
        values = self._for_each_antenna("dc_offset", dc_offset)
        self._refuse_if_real("a complex dc_offset", values.imag)
        self._dc_offset = values

    def set_iq_image(self, iq_image: ArrayLike) -> None:
        values = self._for_each_antenna("iq_image", iq_image)
        self._refuse_if_real("iq_image", values)
        self._iq_image = values

    def _for_each_antenna(self, name: str, values: ArrayLike) -> np.ndarray:
        array = checks.finite_array(name, values)
        _check_count(name, array, self._shape[0], "receivers")
        return array.reshape(-1, 1).copy()

    def _refuse_if_real(self, name: str, values: ArrayLike) -> None:
        if self._dtype.kind == "f" and np.any(values):
            raise ValueError(f"{name} needs complex streams: set dtype to complex64")

    def _phase(self, ahead: ArrayLike) -> np.ndarray:
        """(carrier, time) in radians, so many samples from now."""
        return 2 * np.pi * ((self._cycles + self._frequency * np.add(self._age, ahead)) % 1)

    def _by_column(self, phase: np.ndarray) -> np.ndarray:
        return np.exp(1j * phase).repeat(self._shape[1] // len(phase), axis=0)

    def _through_link(self, delayed: np.ndarray) -> np.ndarray:
        """`delayed` has a row for each column of the matrix."""
        # Double precision hides the order of BLAS's sums, which varies with the length.
        matrix = self._matrix.astype(np.result_type(self._dtype, np.float64))
        if self._frequency.any() or self._cycles.any():
            delayed = delayed * self._by_column(self._phase(np.arange(delayed.shape[1])))
        signal = matrix @ delayed
        if self._iq_image.any():
            signal = impair(signal, 0.0, self._dc_offset, self._iq_image)
        elif self._dc_offset.any():
            signal += self._dc_offset.real if self._dtype.kind == "f" else self._dc_offset
        self._age += signal.shape[1]
        return signal

    def __call__(self, sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rx, time) for (tx, time), and the matrices of the blocks that begin meanwhile.

        Each matrix has the carriers' phases in the middle of its block.
        """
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
                faded = self.fading()
                self._matrix = faded if self._fixed is None else self._fixed
                self._left_in_block = self._block_length
                middle = self._phase((self._block_length - 1) / 2)
                matrices.append(
                    self._matrix * self._by_column(middle).T if middle.any() else self._matrix
                )
            stop = start + min(self._left_in_block, count - start, 4096)
            with np.errstate(invalid="ignore", over="ignore"):  # bad samples pass on as such
                received[:, start:stop] += self._through_link(windows[..., start:stop][self._lags])
            self._left_in_block -= stop - start
            start = stop
        return received, np.array(matrices, self._dtype).reshape(-1, *self._shape)


def _check_count(name: str, values: np.ndarray, count: int, noun: str) -> None:
    if values.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"{name} must be one value or one for each of the {count} {noun}, not of shape "
            f"{values.shape}"
        )


def _check_delays(delays: ArrayLike, num_tx: int) -> np.ndarray:
    values = checks.real_array("delays", delays)
    _check_count("delays", values, num_tx, "transmitters")
    if ((values % 1 != 0) | (values < 0) | (values > MAX_DELAY)).any():
        raise ValueError(
            f"delays must be whole samples from 0 to {MAX_DELAY:,}: for a fraction of one, give a "
            "channel with several taps"
        )
    return np.broadcast_to(values, num_tx).astype(int)
