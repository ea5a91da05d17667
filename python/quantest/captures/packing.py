"""How the bytes of a record, the unit that repeats through a file, turn into samples."""

from typing import Protocol

import numpy as np

from .. import _kernels

MAX_FIELD_BITS = 16


class Packing(Protocol):
    record_bytes: int
    record_samples: int  # of each channel
    channels: int
    dtype: np.dtype

    def decode(self, records: np.ndarray, out: np.ndarray) -> None:
        """Turn bytes, (record, byte), into samples, (channel, time), with contiguous rows."""


def sample_dtype(value: np.dtype, is_complex: bool) -> np.dtype:
    """Single precision where that holds every value of this type, else double."""
    if np.can_cast(value, np.complex64):
        return np.dtype(np.complex64 if is_complex else np.float32)
    return np.dtype(np.complex128 if is_complex else np.float64)


class Words:
    """Values of a machine type, channel after channel, less `centre`.

    `byte_index` picks and orders the bytes of a record that holds other things too.
    """

    def __init__(
        self,
        value: np.dtype,
        channels: int,
        rails: int,
        centre: float = 0.0,
        byte_index: np.ndarray | None = None,
        record_bytes: int | None = None,
    ) -> None:
        sample_bytes = channels * rails * value.itemsize
        self.record_bytes = record_bytes or sample_bytes
        self.record_samples = 1 if byte_index is None else byte_index.size // sample_bytes
        self.channels = channels
        self.dtype = sample_dtype(value, rails == 2)
        self._value, self._centre, self._byte_index = value, centre, byte_index

    def decode(self, records: np.ndarray, out: np.ndarray) -> None:
        if self._byte_index is not None:
            records = records.take(self._byte_index, axis=1)
        words = records.view(self._value)
        rails = out.real.dtype
        if self.channels == 1:
            out.view(rails)[0] = words.ravel()
        else:  # moving whole samples is quicker than moving I and Q apart
            out[:] = words.astype(rails).view(out.dtype).reshape(-1, self.channels).T
        if self._centre:
            out.view(rails)[:] -= self._centre


class Fields:
    """Codes of 1 to 16 bits, each standing for ``levels[code]``.

    Bit positions count from the top bit of the record, once its bytes are put in `byte_order`.
    `first_bits` is (channel, time, rail): where each code of a record starts.
    """

    def __init__(self, byte_order: np.ndarray, first_bits: np.ndarray, levels: np.ndarray) -> None:
        self.record_bytes = byte_order.size
        self.channels, self.record_samples, rails = first_bits.shape
        self._levels = levels.astype(np.float32)
        self.dtype = sample_dtype(self._levels.dtype, rails == 2)
        bits = levels.size.bit_length() - 1
        last_byte, last_bit = np.divmod(first_bits.reshape(self.channels, -1, 1) + bits - 1, 8)
        window = byte_order[np.maximum(last_byte - [2, 1, 0], 0)]
        self._fields = np.concatenate([window, 7 - last_bit], axis=-1).astype(np.int32)

    def decode(self, records: np.ndarray, out: np.ndarray) -> None:
        for fields, row in zip(self._fields, out, strict=True):
            _kernels.unpack(records, fields, self._levels, row.view(np.float32))


def code_levels(encoding: str, bits: int) -> np.ndarray:
    """The value of each code, under an encoding named as in the ION standard.

    OB is offset binary, TC two's complement, OG offset Gray code, SM sign then magnitude and MS
    magnitude then sign. A final A adjusts the values to the odd integers, symmetric about zero.

    >>> code_levels("TC", 2).tolist(), code_levels("TCA", 2).tolist()
    ([0, 1, -2, -1], [1, 3, -3, -1])
    """
    code, half = np.arange(2**bits), 2 ** (bits - 1)
    sign = np.ones_like(code)
    match encoding[:2]:
        case "OB":
            value = code - half
        case "TC":
            value = (code ^ half) - half
        case "OG":
            value = np.argsort(code ^ (code >> 1)) - half
        case "SM":
            value, sign = code % half, 1 - 2 * (code // half)
        case _:
            value, sign = code // 2, 1 - 2 * (code % 2)
    return sign * (2 * value + 1 if encoding.endswith("A") else value)
