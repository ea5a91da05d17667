"""Arrays saved by NumPy and MATLAB."""

import math
import os
import struct
import warnings
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from ..capture import Capture, StreamChoice, open_streams
from ..packing import Words, sample_dtype
from ..readers import MAX_CHANNELS, Extent, file_size, planar_reader
from ..text import parsing

MAX_MAT_VALUES = 1 << 26
MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_MAT_COMPRESSED, _MAT_COMPLEX_FLAG = 15, 0x800
_MAT_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def time_runs_down(path: Path, shape: tuple[int, ...]) -> bool:
    """Rows are channels, unless the array is one column or has too many rows for that."""
    if len(shape) != 2:
        raise ValueError(f"{path} holds an array of shape {shape}: save it as (channels, samples)")
    if min(shape) > MAX_CHANNELS:
        raise ValueError(f"{path} has the shape {shape}: over {MAX_CHANNELS} channels either way")
    if min(shape) < 1:
        raise ValueError(f"{path} holds an empty array, of shape {shape}")
    return shape[1] == 1 or shape[0] > MAX_CHANNELS


def open_npy(path: Path) -> Capture:
    with parsing(path, "a NumPy .npy file"), path.open("rb") as file:
        formats = np.lib.format
        is_first_version = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        shape, by_columns, value = read(file)
        offset = file.tell()
    if value.char not in "bBhHiIlLqQefdFD":
        raise ValueError(f"{path} holds values of type {value}: save integers, floats or complex")
    shape = (1, *shape) if len(shape) == 1 else shape
    down = time_runs_down(path, shape)
    rails, channels = 1 + (value.kind == "c"), shape[down]
    rail = np.dtype(f"{value.str[0]}f{value.itemsize // 2}") if rails == 2 else value
    planes = channels if down == by_columns else 1
    size, present = math.prod(shape) * value.itemsize, file_size(path) - offset
    if present < size:
        problem = f"{path} is truncated: it has {present:,} of its array's {size:,} bytes"
        if planes > 1:
            raise ValueError(f"{problem}, and so lacks part of its last channels")
        warnings.warn(problem, stacklevel=2)
        size = present
    reader = planar_reader(
        Extent(path, offset, size), Words(rail, channels // planes, rails), planes
    )
    return Capture(reader, (path,), f"NumPy {value.name}")


def open_mat(path: Path, stream: StreamChoice) -> Capture:
    def open_variable(name: str) -> Capture:
        array = load_mat_variable(path, name, shapes[name])
        reader = _InMemory(array.T if time_runs_down(path, array.shape) else array)
        return Capture(reader, (path,), f"MATLAB variable {name}")

    shapes = mat_variables(path)
    return open_streams(path, {name: partial(open_variable, name) for name in shapes}, stream)


def mat_variables(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the numeric variables, other than scalars, in a MAT-file before version 7.3."""
    from scipy.io import whosmat  # slow to import

    with parsing(path, "a MATLAB .mat file"):
        found = whosmat(path)
    return {n: shape for n, shape, kind in found if kind in MATLAB_NUMBERS and math.prod(shape) > 1}


def load_mat_variable(path: Path, name: str, shape: tuple[int, ...]) -> np.ndarray:
    from scipy.io import loadmat

    if math.prod(shape) > MAX_MAT_VALUES:
        raise ValueError(
            f"{name} in {path} has over {MAX_MAT_VALUES:,} values, and such a file can only be "
            "loaded whole: save it with -v7.3"
        )
    with parsing(path, "a MATLAB .mat file"):
        _check_mat_types(path, name)
        return loadmat(path, variable_names=[name])[name]


def _check_mat_types(path: Path, name: str) -> None:
    """SciPy crashes the process on an unknown type code among the elements of a variable."""
    from scipy.io.matlab import matfile_version, whosmat

    if matfile_version(path)[0] == 0:  # version 4 has no elements
        return
    with path.open("rb") as file:
        order, size = "<" if file.read(128).endswith(b"IM") else ">", 0
        for _ in range(1 + [found[0] for found in whosmat(path)].index(name)):
            file.seek(size, os.SEEK_CUR)
            code, size = struct.unpack(f"{order}II", tag := file.read(8))
        body = file.read(min(size, file_size(path)))
    most_bytes = 17 * MAX_MAT_VALUES
    variable = (
        zlib.decompressobj().decompress(body, most_bytes) if code == _MAT_COMPRESSED else tag + body
    )
    is_complex = bool(struct.unpack_from(f"{order}I", variable, 16)[0] & _MAT_COMPLEX_FLAG)
    at = 24
    for _ in range(3 + is_complex):  # shape, name, real part, imaginary part
        code, size = struct.unpack_from(f"{order}II", variable, at)
        if code & 0xFFFF not in _MAT_ELEMENT_TYPES:
            raise ValueError(f"{name} has an element of unknown type {code & 0xFFFF}")
        at += 8 if code >> 16 else 8 + -(-size // 8) * 8  # a small element fits inside its tag


class _InMemory:
    def __init__(self, array: np.ndarray) -> None:
        self.channels, self.length = array.shape
        self.dtype = sample_dtype(array.dtype, np.iscomplexobj(array))
        self._array = array

    def fill(self, start: int, out: np.ndarray) -> None:
        out[:] = self._array[:, start : start + out.shape[1]]
