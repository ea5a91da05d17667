"""Arrays saved by NumPy."""

import math
import warnings
from pathlib import Path

import numpy as np

from ..capture import Capture
from ..packing import Words
from ..readers import MAX_CHANNELS, Extent, file_size, planar_reader
from ..text import parsing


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
