"""Random access to samples, a piece at a time, and the ways to combine such readers."""

import warnings
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from io import BufferedReader
from itertools import accumulate
from pathlib import Path
from typing import Protocol

import numpy as np

from .. import _kernels
from .packing import Packing
from .pipe import Pipe

MAX_CHANNELS = 1024
_PIECE_BYTES = 1 << 18  # stays in the cache between reading and decoding


class Reader(Protocol):
    channels: int
    dtype: np.dtype

    @property
    def length(self) -> int: ...

    def fill(self, start: int, out: np.ndarray) -> None:
        """Write the samples from `start` on into `out`, (channel, time), with contiguous rows."""


def file_size(path: Path) -> int:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist: check the name and the folder")
    if not path.is_file():
        raise ValueError(f"{path} is a folder, a pipe or a device: name a regular file")
    return path.stat().st_size


def warn_truncated(path: Path, spare_bytes: int) -> None:
    if spare_bytes:
        warnings.warn(
            f"{path} ends inside a sample, so the last {spare_bytes} byte(s) are left out: it is "
            "truncated, or the format is wrong",
            stacklevel=2,
        )


@dataclass(frozen=True)
class Extent:
    """`size` bytes of samples from `offset` on, with `skip` other bytes after every `run`."""

    path: Path
    offset: int
    size: int
    run: int = 0
    skip: int = 0

    def open(self) -> BufferedReader:
        return self.path.open("rb")

    def read(self, file: BufferedReader, first: int, into: np.ndarray) -> None:
        """Fill `into` with the bytes from `first` on, as far as there are any."""
        run = self.run if self.skip else self.size
        rest = into[: self.size - first]
        while rest.size:
            runs_before, within = divmod(first, run)
            file.seek(self.offset + first + runs_before * self.skip)
            runs = 0 if within else min(rest.size // run, _PIECE_BYTES // (run + self.skip))
            if runs > 1:  # short runs come many at a time, with what lies between them
                span = np.empty((runs, run + self.skip), np.uint8)
                self._read_exactly(file, span.ravel()[: -self.skip])
                part = rest[: runs * run]
                part.reshape(runs, run)[:] = span[:, :run]
            else:
                part = rest[: run - within]
                self._read_exactly(file, part)
            first, rest = first + part.size, rest[part.size :]

    def _read_exactly(self, file: BufferedReader, into: np.ndarray) -> None:
        if file.readinto(into.data) < into.size:
            raise ValueError(f"{self.path} has shrunk since it was opened: open it again")


class FileReader:
    """Reads, where mapping would swell the process and crash it if the file shrank."""

    def __init__(self, extent: Extent | Pipe, packing: Packing) -> None:
        self.channels, self.dtype = packing.channels, packing.dtype
        if isinstance(extent, Pipe):
            extent.sample_bits = 8 * packing.record_bytes // packing.record_samples
        else:
            extent = replace(extent, path=extent.path.absolute())
        self._extent, self._packing = extent, packing

    @property
    def length(self) -> int:
        return self._extent.size * self._packing.record_samples // self._packing.record_bytes

    def fill(self, start: int, out: np.ndarray) -> None:
        size, samples = self._packing.record_bytes, self._packing.record_samples
        end = start + out.shape[1]
        first, last = start // samples, -(-end // samples)
        buffer = np.empty((max(1, min(last - first, _PIECE_BYTES // size)), size), np.uint8)
        with self._extent.open() as file:
            for record in range(first, last, len(buffer)):
                records = buffer[: last - record]
                self._extent.read(file, record * size, records.ravel())  # type: ignore[arg-type]
                self._decode(records, record * samples - start, out)

    def _decode(self, records: np.ndarray, at: int, out: np.ndarray) -> None:
        """Decode into ``out[:, at:]``. The first and the last record may stick out."""
        count = len(records) * self._packing.record_samples
        target = out[:, max(at, 0) : at + count]
        if target.shape[1] == count:
            self._packing.decode(records, target)
        else:
            whole = np.empty((self.channels, count), self.dtype)
            self._packing.decode(records, whole)
            target[:] = whole[:, max(-at, 0) :][:, : target.shape[1]]


class Stack:
    """The channels of several readers side by side, for as long as all of them last."""

    def __init__(self, readers: Sequence[Reader]) -> None:
        self.channels = sum(reader.channels for reader in readers)
        self.length = min(reader.length for reader in readers)
        self.dtype = readers[0].dtype
        self._readers = readers

    def fill(self, start: int, out: np.ndarray) -> None:
        for reader in self._readers:
            reader.fill(start, out[: reader.channels])
            out = out[reader.channels :]


def planar_reader(extent: Extent, packing: Packing, planes: int) -> Reader:
    """Equal parts of an extent, side by side."""
    size = extent.size // planes
    parts = [Extent(extent.path, extent.offset + k * size, size) for k in range(planes)]
    return Stack([FileReader(part, packing) for part in parts])


class Chain:
    """Several readers one after another."""

    def __init__(self, readers: Sequence[Reader]) -> None:
        self._readers = readers
        self._starts = [0, *accumulate(reader.length for reader in readers)]
        self.channels, self.dtype = readers[0].channels, readers[0].dtype
        self.length = self._starts[-1]

    def fill(self, start: int, out: np.ndarray) -> None:
        while out.size:
            index = bisect_right(self._starts, start) - 1
            count = self._starts[index + 1] - start
            self._readers[index].fill(start - self._starts[index], out[:, :count])
            start, out = start + count, out[:, count:]


class Rewired:
    """Undoes a front end's wiring: swaps the rails if asked, then negates I or Q."""

    def __init__(self, reader: Reader, swap: bool, negate_i: bool, negate_q: bool) -> None:
        self.channels, self.dtype = reader.channels, reader.dtype
        self._reader, self._swap, self._negate_i = reader, swap, negate_i
        self._conjugate = negate_i != negate_q

    @property
    def length(self) -> int:
        return self._reader.length

    def fill(self, start: int, out: np.ndarray) -> None:
        self._reader.fill(start, out)
        for row in out if self._swap else ():
            _kernels.swap_rails(row)
        if self._conjugate:
            np.conjugate(out, out=out)
        if self._negate_i:
            np.negative(out, out=out)
