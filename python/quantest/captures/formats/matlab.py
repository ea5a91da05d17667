"""MATLAB's MAT-files before version 7.3."""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..capture import Capture, StreamChoice, open_streams
from ..packing import sample_dtype
from ..text import parsing
from .npy import time_runs_down

MAX_MAT_VALUES = 1 << 26
_HEADER_BYTES = 128
_COMPRESSED, _COMPLEX_FLAG, _LOGICAL_FLAG = 15, 0x800, 0x200
_NUMERIC_CLASSES = range(6, 16)  # double, single and the integers
_MAX_VARIABLES = 100_000
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    offset: int
    size: int  # as stored, with its tag


def open_mat(path: Path, stream: StreamChoice) -> Capture:
    def open_variable(name: str) -> Capture:
        array = load_mat_variable(path, name, shapes[name])
        reader = _InMemory(array.T if time_runs_down(path, array.shape) else array)
        return Capture(reader, (path,), f"MATLAB variable {name}")

    shapes = mat_variables(path)
    return open_streams(path, {name: partial(open_variable, name) for name in shapes}, stream)


def mat_variables(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the numeric variables, other than scalars."""
    from scipy.io import whosmat  # slow to import

    with parsing(path, "a MATLAB .mat file"), path.open("rb") as file:
        if order := _byte_order(file):
            found = [(each.name, each.shape) for each in _numeric_variables(file, order)]
        else:
            found = [(name, shape) for name, shape, kind in whosmat(path) if kind == "double"]
    return {name: shape for name, shape in found if math.prod(shape) > 1}


def load_mat_variable(path: Path, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """SciPy sees this variable alone, as it fails on strings, dates, tables and other objects."""
    from scipy.io import loadmat

    if math.prod(shape) > MAX_MAT_VALUES:
        raise ValueError(
            f"{name} in {path} has over {MAX_MAT_VALUES:,} values, and such a file can only be "
            "loaded whole: save it with -v7.3"
        )
    with parsing(path, "a MATLAB .mat file"), path.open("rb") as file:
        if not (order := _byte_order(file)):
            return loadmat(path, variable_names=[name])[name]
        variable = {each.name: each for each in _numeric_variables(file, order)}[name]
        matrix = _matrix(file, order, variable.offset, variable.size, 17 * MAX_MAT_VALUES)
        _check_types(matrix, order)
        file.seek(0)
        return loadmat(io.BytesIO(file.read(_HEADER_BYTES) + matrix))[name]


def _byte_order(file: BinaryIO) -> str | None:
    """None for version 4, which has no header and no objects."""
    from scipy.io.matlab import matfile_version

    if matfile_version(file)[0] == 0:
        return None
    return "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"


def _numeric_variables(file: BinaryIO, order: str) -> Iterator[_Variable]:
    offset, end = _HEADER_BYTES, file.seek(0, os.SEEK_END)
    for _ in range(_MAX_VARIABLES):
        if offset == end:
            return
        file.seek(offset)
        size = 8 + struct.unpack(f"{order}4xI", file.read(8))[0]
        if offset + size > end:
            raise ValueError("it ends inside a variable")
        matrix = _matrix(file, order, offset, min(size, 4096), 4096)
        flags = _flags(matrix, order) if len(matrix) > 8 else 0
        if flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG:
            elements = _elements(matrix, order)
            shape = tuple(np.frombuffer(next(elements)[1], f"{order}i4").tolist())
            if name := bytes(next(elements)[1]).decode("latin1"):  # the objects' store has none
                yield _Variable(name, shape, offset, size)
        offset += size
    raise ValueError(f"it has over {_MAX_VARIABLES:,} variables")


def _matrix(file: BinaryIO, order: str, offset: int, size: int, most: int) -> bytes:
    """A variable's element, inflated to `most` bytes at most."""
    file.seek(offset)
    stored = file.read(size)
    if struct.unpack_from(f"{order}I", stored)[0] == _COMPRESSED:
        return zlib.decompressobj().decompress(memoryview(stored)[8:], most)
    return stored


def _flags(matrix: bytes, order: str) -> int:
    return struct.unpack_from(f"{order}I", matrix, 16)[0]


def _elements(matrix: bytes, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the bytes of the shape, the name, the real part and the imaginary part."""
    at = 24
    while True:
        code, size = struct.unpack_from(f"{order}II", matrix, at)
        # A small element fits inside its tag.
        start, size = (at + 4, code >> 16) if code >> 16 else (at + 8, size)
        yield code & 0xFFFF, memoryview(matrix)[start : start + size]
        at = -(-(start + size) // 8) * 8


def _check_types(matrix: bytes, order: str) -> None:
    """SciPy crashes the process on an unknown type code among the elements of a variable."""
    count = 4 if _flags(matrix, order) & _COMPLEX_FLAG else 3
    for code, _ in islice(_elements(matrix, order), count):
        if code not in _ELEMENT_TYPES:
            raise ValueError(f"a variable has an element of unknown type {code}")


class _InMemory:
    def __init__(self, array: np.ndarray) -> None:
        self.channels, self.length = array.shape
        self.dtype = sample_dtype(array.dtype, np.iscomplexobj(array))
        self._array = array

    def fill(self, start: int, out: np.ndarray) -> None:
        out[:] = self._array[:, start : start + out.shape[1]]
